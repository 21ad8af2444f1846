"""Reading pandapower's JSON files and Excel workbooks, of version 1 and later.

pandapower's own readers import and call whatever a file names. So the files are parsed here, as data alone, and
pandapower only brings the tables up to its current format.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import __format_version__
from pandapower.convert_format import convert_format
from pandapower.create import create_empty_network

from gridsec.adapters.files.text import read_text, refuse_foreign_parts
from gridsec.adapters.files.workbook import Sheet, read_sheets
from gridsec.adapters.net.in_service import BUS_COLUMNS, DC_TABLES, OPTIONAL_TABLES, describe, numbers
from gridsec.errors import GridsecError, raise_problems
from gridsec.grid.check import check_size
from gridsec.grid.schema import MACHINE_COLUMNS
from gridsec.notes import Caution, Note
from gridsec.runtime.settings import quiet

_USED_TABLES = (
    *("bus", *BUS_COLUMNS, *DC_TABLES),
    *("trafo_characteristic_table", "shunt_characteristic_table", "bus_geodata", "res_bus"),
)
"""The tables that bear on the grid. Controllers, costs, measurements and standard types do not."""

_PARAMETERS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version", "user_pf_options", "OPF_converged")
_ON_OFF_COLUMNS = ("in_service", "closed")
_TRUTH_WORDS = {"true": True, "false": False}

_CLASSES_BY_PACKAGE = {
    "pandapower": r"[A-Z]\w*|pandapowerNet|function|method",
    "pandas": r"DataFrame|Series|\w*Index|Timestamp|Timedelta",
    "numpy": r"(u?int|float|complex|longlong)c?\d*|bool_?|str_|array|ndarray",
    "builtins": r"complex|tuple|set|frozenset|list|dict|int|float|bool|str",
    "networkx": r"\w*Graph",
    "geopandas": r"GeoDataFrame|GeoSeries",
    "shapely": r"[A-Z]\w*",
    "geojson": r"[A-Z]\w*",
}
"""What pandapower itself writes into a file."""


def read_json(path: Path) -> tuple[Any, list[Note]]:
    """Return the net in a JSON file, and the notes on it."""
    content = _parse_json(read_text(path), path)
    _refuse_foreign_code(content, path)
    # Version 2.0 holds the net as a JSON text inside the JSON.
    while isinstance(content, dict) and content.get("_class") == "pandapowerNet":
        inner = content.get("_object")
        content = _parse_json(inner, path) if isinstance(inner, str) else inner
    if not isinstance(content, dict):
        content = {}
    # pandapower 1 and 2 may carry such keys too, but always have a table of lines.
    if "line" not in content:
        refuse_foreign_parts(path, content["mpc"] if isinstance(content.get("mpc"), dict) else content)
    if isinstance(content.get("network"), dict) and "caseid" in content["network"]:
        raise GridsecError(f"{path} is a PSS/E case in JSON; give it a name that ends in .rawx")
    tables = {}
    for name in _USED_TABLES:
        if name in content:
            try:
                tables[name] = _json_table(content[name])
            except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
                raise GridsecError(
                    f"{path} is not a pandapower net, or its table {name!r} is damaged ({error}); "
                    "save the net again with pandapower.to_json"
                ) from error
    return _net_from_tables(tables, _json_parameters(content), path)


def _parse_json(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not text.lstrip().startswith(("{", "[")):
            raise GridsecError(f"{path} is not JSON; check that it is the right file, and not encrypted") from error
        raise GridsecError(
            f"{path} is cut off or damaged at line {error.lineno}, column {error.colno} ({error.msg}); "
            "save or copy it again"
        ) from error
    except (ValueError, RecursionError) as error:
        raise GridsecError(f"{path} is not a pandapower net ({error}); check that it is the right file") from error


def _json_table(stored: Any) -> pd.DataFrame:
    """Return a table from any of the forms in which pandapower has stored one."""
    if isinstance(stored, str):
        stored = json.loads(stored)
    if "_object" in stored:
        inner = stored["_object"]
        stored = json.loads(inner) if isinstance(inner, str) else inner
    if stored.get("type") == "FeatureCollection":
        rows = {int(feature["id"]): feature["properties"] for feature in stored["features"]}
        return pd.DataFrame.from_dict(rows, orient="index", dtype=object)
    if isinstance(stored.get("data"), list):
        if any(len(row) != len(stored["columns"]) for row in stored["data"]):
            raise ValueError("a row does not fit the columns")
        frame = pd.DataFrame(stored["data"], index=stored["index"], columns=stored["columns"], dtype=object)
        return frame.set_axis(frame.index.infer_objects())
    # Version 1 maps each column to its cells, with the index as text.
    columns = {name: {int(index): cell for index, cell in cells.items()} for name, cells in stored.items()}
    return pd.DataFrame(columns, dtype=object).sort_index()


def _json_parameters(content: dict[str, Any]) -> dict[str, Any]:
    """Return the net's settings, such as f_hz. Version 1 keeps them in a table of their own."""
    old = content.get("parameters")
    old = old.get("parameter", old.get("parameters")) if isinstance(old, dict) else None
    given = content | (old if isinstance(old, dict) else {})
    return {key: _scalar(value) for key, value in given.items()}


def _scalar(value: Any) -> Any:
    """Return the value of a numpy scalar, which pandapower wraps, and sometimes writes as text."""
    if not isinstance(value, dict):
        return value
    if value.get("_module") != "numpy":
        return {
            key: _scalar(item) if isinstance(item, dict) and "_module" in item else item for key, item in value.items()
        }
    inner = value.get("_object")
    try:
        return json.loads(inner.lower()) if isinstance(inner, str) else inner
    except (ValueError, RecursionError):
        return inner


def read_excel(path: Path) -> tuple[Any, list[Note]]:
    """Return the net in a workbook, and the notes on it. Each table is a sheet, with its index in column A."""
    sheets = read_sheets(path)
    _refuse_foreign_code([sheet.rows for sheet in sheets.values()], path)
    refuse_foreign_parts(path, sheets)
    # Excel takes "Load" and "load" for one name.
    sheets = {name.strip().lower(): sheet for name, sheet in sheets.items()} | sheets
    if "bus" in sheets and "parameters" not in sheets:
        raise GridsecError(
            f"{path} has no sheet 'parameters', so its version and units are unknown; save it with pandapower.to_excel"
        )
    used = {name: sheets[name] for name in (*_USED_TABLES, "parameters", "user_pf_options") if name in sheets}
    raise_problems(str(path), [problem for sheet in used.values() for problem in sheet.problems])
    notes: list[Note] = []
    tables = {name: _sheet_table(sheet, path, notes) for name, sheet in used.items()}
    parameters = _settings(tables.pop("parameters", pd.DataFrame()))
    parameters["user_pf_options"] = _settings(tables.pop("user_pf_options", pd.DataFrame()))
    net, more_notes = _net_from_tables(tables, parameters, path)
    return net, notes + more_notes


def _sheet_table(sheet: Sheet, path: Path, notes: list[Note]) -> pd.DataFrame:
    """Return a sheet as a table, and add to the notes what the user may not expect of it."""
    filled = sheet.filled_rows()
    if not filled:
        return pd.DataFrame()
    header, *below = filled
    names = _column_names(sheet.rows[header], f"{path}: the sheet {sheet.name!r}")
    sheet.spread_merged_cells(header, names)
    # People hide the many columns that they do not edit, but may hide a row to be rid of it.
    notes += sheet.hidden_parts(below, {}, str(path))
    read = {0, *names}
    unnamed = set()
    for i in below:
        unnamed |= {j + 1 for j, cell in enumerate(sheet.rows[i]) if cell is not None and j not in read}
    if unnamed:
        notes.append(
            Caution(
                "column_without_header",
                "On the sheet {sheet!r} of {file}, the values in column {columns} have no header, and are passed over",
                advice="give them one if they should count.",
                sheet=sheet.name,
                file=str(path),
                columns=sorted(unnamed),
            )
        )
    width = len(sheet.rows[header])
    body = [sheet.rows[i] + [None] * (width - len(sheet.rows[i])) for i in below]
    body = [row for row in body if any(row[j] is not None for j in read)]
    columns = {name: [row[j] if name == "name" else _truth_value(row[j]) for row in body] for j, name in names.items()}
    index = [int(row[0]) if isinstance(row[0], str) and row[0].strip().isdecimal() else row[0] for row in body]
    return pd.DataFrame(columns, index=pd.Index(index), dtype=object)


def _column_names(header: list[Any], subject: str) -> dict[int, str]:
    """Return the names of the columns beside the index, by their positions."""
    names: dict[int, str] = {}
    for j, title in enumerate(header):
        if j and title is not None:
            name = str(title).strip()
            # A machine column that was typed as "H_s" must not pass for a column of the user's own.
            name = name.lower() if name.lower() in MACHINE_COLUMNS else name
            if name in names.values():
                raise GridsecError(f"{subject} has the column {name!r} twice; remove one")
            names[j] = name
    return names


def _truth_value(cell: Any) -> Any:
    """Return a typed "true" or "false" as a truth value, and any other cell as it is."""
    return _TRUTH_WORDS.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell


def _settings(table: pd.DataFrame) -> dict[Any, Any]:
    """Return the settings on a sheet. Version 1 lists them down one column, and later versions along one row."""
    if list(table.columns) in (["parameter"], ["parameters"]):
        settings = table.iloc[:, 0].to_dict()
    else:
        settings = table.iloc[0].to_dict() if len(table) else {}
    return {key: value for key, value in settings.items() if value is not None}


def _refuse_foreign_code(content: Any, path: Path) -> None:
    """Refuse a file that names code outside pandapower's needs, however deep in nested JSON texts."""
    pending = [content]
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending += item
        elif isinstance(item, dict):
            if "_module" in item:
                _check_class(str(item["_module"]), str(item.get("_class")), path)
            pending += item.values()
        elif isinstance(item, str) and ("_module" in item or "\\u" in item):
            try:
                pending.append(json.loads(item))
            except (ValueError, RecursionError):
                continue


def _check_class(module: str, name: str, path: Path) -> None:
    allowed = _CLASSES_BY_PACKAGE.get(module.partition(".")[0])
    if allowed is None or not re.fullmatch(allowed, name):
        raise GridsecError(
            f"{path} names {name!r} of the module {module!r}, which a pandapower net does not need, so it is refused. "
            "If you trust the file, load it with pandapower and pass the net, or save it without that object."
        )


def _net_from_tables(
    tables: Mapping[str, pd.DataFrame], parameters: Mapping[str, Any], path: Path
) -> tuple[Any, list[Note]]:
    """Return the net in pandapower's current format, and the notes on it."""
    if "bus" not in tables:
        raise GridsecError(f"{path} is not a pandapower net, as it has no table 'bus'; check that it is the right file")
    check_size(len(tables["bus"]), str(path))
    _check_version(parameters, path)
    try:
        with quiet():
            net = create_empty_network(add_stdtypes=False)
            unknown = [name for name in OPTIONAL_TABLES if name not in net]
            _fill(net, {name: frame for name, frame in tables.items() if name not in unknown}, parameters, path)
            notes = _switch_off_curves(net)
    except GridsecError:
        raise
    except Exception as error:  # pandapower's converter can raise anything on tables that it does not expect.
        raise GridsecError(
            f"{path} cannot be read as a net of pandapower version {parameters.get('version')} "
            f"({type(error).__name__}: {error}); open it in pandapower and save it again"
        ) from error
    dropped = [name for name in unknown if len(tables.get(name, ()))]
    if dropped:
        notes.append(
            Caution(
                "converter_tables_left_out",
                "The converters in {tables} are left out",
                advice="enter them as vsc to keep them.",
                tables=dropped,
            )
        )
    if "f_hz" not in parameters:
        notes.append(
            Note(
                "file_frequency_default",
                "The file gives no frequency, so it is {hz:g} Hz",
                advice="set f_hz in the file to change it.",
                hz=float(net.f_hz),
            )
        )
    return net, notes


def _check_version(parameters: Mapping[str, Any], path: Path) -> None:
    """Refuse a newer format. Before 3.5, pandapower takes it for its own, and passes over its unknown columns."""

    def parts(version: Any) -> list[int]:
        return [int(part) for part in re.findall(r"\d{1,9}", str(version))[:3]]

    stored = min(parameters.get("version"), parameters.get("format_version"), key=parts)
    if parts(stored) > parts(__format_version__):
        raise GridsecError(
            f"{path}: its format version {stored} is newer than that of your pandapower, {__format_version__}; "
            "update pandapower"
        )


def _fill(net: Any, tables: Mapping[str, pd.DataFrame], parameters: Mapping[str, Any], path: Path) -> None:
    """Put the file's tables and settings into an empty net, and convert it to pandapower's current format."""
    blank = {name: net[name].copy() for name in _USED_TABLES if name in net}
    net.update({key: parameters[key] for key in _PARAMETERS if key in parameters})
    filled = {name: _typed(frame, blank.get(name)) for name, frame in tables.items() if len(frame)}
    raise_problems(str(path), [problem for name, frame in filled.items() for problem in _on_off_problems(name, frame)])
    coordinates = _coordinates(filled.get("bus", blank["bus"]), filled.pop("bus_geodata", None))
    # Coordinates bypass the converter, which stops at one that it dislikes.
    net.update({name: frame.assign(geo=None) if "geo" in frame else frame for name, frame in filled.items()})
    for name in {"gen", "sgen"} - filled.keys():
        # The converter of version 1 reads these columns even where a table is empty.
        net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    convert_format(net)
    net.update({name: frame for name, frame in blank.items() if not len(net[name])})
    net["bus"]["geo"] = coordinates


def _typed(frame: pd.DataFrame, blank: pd.DataFrame | None) -> pd.DataFrame:
    """Give columns pandapower's types where nothing is lost by it. Any other is left for the net's checks to name."""
    columns = {}
    for name, column in frame.items():
        column = column.astype(object).where(column.notna(), None)
        if blank is None or name not in blank:
            column = column.astype(float) if column.isna().all() else column.infer_objects()
        elif blank[name].dtype.kind != "O":
            values = numbers(frame, str(name))
            if np.array_equal(np.isnan(values), column.isna()):  # Each cell is a number or empty.
                column = _numeric_column(pd.Series(values, index=frame.index, name=name), blank[name].dtype.kind)
        columns[name] = column
    return pd.DataFrame(columns, index=frame.index)


def _numeric_column(column: pd.Series, kind: str) -> pd.Series:
    """Return numbers as truth values or integers, if numpy's ``kind`` of type asks for that and all of them fit."""
    if kind == "b":
        if column.name not in _ON_OFF_COLUMNS:
            column = pd.Series(np.nan_to_num(column), index=column.index)
        if column.isin((0, 1)).all():
            return column.astype(bool)
    if kind in "iu" and (column % 1 == 0).all():
        return column.astype(np.int64)
    return column


def _on_off_problems(table: str, frame: pd.DataFrame) -> list[str]:
    """Name each on/off cell that is neither. pandapower's converter would take any text or gap for True."""
    return [
        f"{describe(table, frame, row)} has {column} = {frame[column].iloc[row]}; give True or False"
        for column in _ON_OFF_COLUMNS
        if column in frame
        for row in np.flatnonzero(~np.isin(numbers(frame, column), (0, 1)))
    ]


def _coordinates(bus: pd.DataFrame, geodata: pd.DataFrame | None) -> pd.Series:
    """Return each bus's GeoJSON, which was a table of its own before version 3."""
    if geodata is None or ("geo" in bus and bus["geo"].notna().any()):
        return bus["geo"] if "geo" in bus else pd.Series(None, index=bus.index, dtype=object)
    pairs = zip(numbers(geodata, "x"), numbers(geodata, "y"), strict=True)
    points = dict(zip(geodata.index, pairs, strict=True))
    texts = [json.dumps({"type": "Point", "coordinates": points[i]}) if i in points else None for i in bus.index]
    return pd.Series(texts, index=bus.index, dtype=object)


def _switch_off_curves(net: Any) -> list[Note]:
    """Switch off the characteristic curves, and return a caution if any counted. They are objects, and not data."""
    curves = [("trafo", "tap_dependent_impedance"), ("trafo3w", "tap_dependent_impedance")]
    if isinstance(net.user_pf_options, dict) and net.user_pf_options.get("enforce_q_lims"):
        curves += [("gen", "reactive_capability_curve"), ("sgen", "reactive_capability_curve")]
    lost = []
    for table, column in curves:
        rows = np.flatnonzero(numbers(net[table], column) == 1)
        if len(rows):
            lost += [describe(table, net[table], row) for row in rows]
            net[table][column] = False
    if not lost:
        return []
    return [
        Caution(
            "curves_not_read",
            "Fixed values stand in for the characteristic curves of {elements}",
            advice="load the file with pandapower and pass the net to use them.",
            elements=lost,
        )
    ]

"""The JSON form of a PSS/E case, rewritten as the records of a ``.raw`` file so that both are read alike."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.fields import Line
from gridsec.adapters.files.psse.layouts import TEXTS, layouts
from gridsec.adapters.files.psse.sections import SECTIONS, Raw, Record, read_header
from gridsec.errors import GridsecError

VERSIONS = (35, 36)

_TABLES = {
    "bus": "bus",
    "load": "load",
    "fixed shunt": "fixshunt",
    "generator": "generator",
    "branch": "acline",
    "system switching device": "sysswd",
    "transformer": "transformer",
    "two-terminal dc": "twotermdc",
    "vsc dc": "vscdc",
    "multi-terminal dc": "ntermdc",
    "facts device": "facts",
    "switched shunt": "swshunt",
    "induction machine": "indmach",
    "gne device": "gne",
}
_FIELDS = {
    "I": "ibus",
    "J": "jbus",
    "FAR": "jbus",
    "K": "kbus",
    "ID": "loadid machid shntid imid",
    "R": "rpu",
    "X": "xpu",
    "B": "bpu",
    "RATE": "rate1",
    "STAT": "stat mode",
    **{f"RATE{k}": f"wdg{k}rate1" for k in "123"},
    **{f"{name}{i}{j}": f"{name.lower()}{i}_{j}" for name in ("R", "X", "SBASE") for i, j in ("12", "23", "31")},
    **{
        f"{name}_{end}": f"{key}{end.lower()}"
        for name, key in (("IBUS", "ip"), ("NB", "nb"), ("RC", "rc"))
        for end in "RI"
    },
}
"""The names that a field may have here, where it is not simply that of the ``.raw`` file in small letters."""

_TEXT_OR_MARK = re.compile(r'"(?:[^"\\]|\\.)*+"|[\[\n]')


def split_rawx(text: str, findings: Findings) -> Raw:
    """The records of a file, each with the line on which its row starts."""
    subject = findings.subject
    try:
        content = json.loads(text, strict=False)
        lines = dict(zip(map(id, _lists(content)), _lines_of_lists(text), strict=False))
    except json.JSONDecodeError as error:
        raise GridsecError(
            f"{subject} is no JSON, or is cut off or damaged at line {error.lineno} ({error.msg}); save it again"
        ) from error
    except (ValueError, RecursionError) as error:
        raise GridsecError(f"{subject} is not a PSS/E .rawx file ({error}); check the file") from error
    network = content.get("network") if isinstance(content, dict) else None
    if not (isinstance(network, dict) and "caseid" in network):
        raise GridsecError(f"{subject} is not a PSS/E .rawx file, as it has no network with a caseid; check the file")

    def rows(name: str) -> list[tuple[int, dict[str, Any]]]:
        return _rows(network.get(name), lines, f"{subject}: the table {name}")

    number, case = next(iter(rows("caseid")), (1, {}))
    header = [_field(case.get(name)) for name in ("ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq")]
    version, base_mva, frequency_hz = read_header(Line(number, header, ""), findings)
    if version not in VERSIONS:
        raise GridsecError(f"{subject} is of PSS/E version {version or 'unknown'}; save the .rawx as version 35 or 36")
    records: dict[str, list[Record]] = {section: [] for section in SECTIONS}
    for section, name in _TABLES.items():
        specs = [(layout.suffix, layout.positions()) for layout in layouts(version)[section]]
        records[section] = [[_line(number, row, *spec) for spec in specs] for number, row in rows(name)]
    records["impedance correction"] = _correction_tables(rows("impcor"))
    records["substation"] = [[Line(number, ["1"], "")] for number, _ in rows("sub")]
    return Raw(version, base_mva, frequency_hz, records)


def _lists(item: Any) -> Iterator[list]:
    """Every list, in the order of the text."""
    if isinstance(item, list):
        yield item
    for part in item.values() if isinstance(item, dict) else item if isinstance(item, list) else ():
        if isinstance(part, list | dict):
            yield from _lists(part)


def _lines_of_lists(text: str) -> Iterator[int]:
    number = 1
    for token in _TEXT_OR_MARK.finditer(text):
        number += token[0].count("\n")
        if token[0] == "[":
            yield number


def _rows(table: Any, lines: dict[int, int], subject: str) -> list[tuple[int, dict[str, Any]]]:
    if table is None:
        return []
    fields, data = (table.get("fields"), table.get("data")) if isinstance(table, dict) else (None, None)
    if not (isinstance(fields, list) and isinstance(data, list)):
        raise GridsecError(f"{subject} lacks its fields or its data; save the file again")
    # A table of one row may be written without its outer brackets.
    rows = data if all(isinstance(row, list) for row in data) else [data]
    names = [str(name).lower() for name in fields]
    for row in rows:
        if len(row) > len(names):
            raise GridsecError(f"{subject} has more values than fields on line {lines[id(row)]}; correct the row")
    return [(lines[id(row)], dict(zip(names, row, strict=False))) for row in rows if row]


def _field(value: Any, is_text: bool = False) -> str:
    return "" if value is None else f"'{value}'" if is_text else str(value).strip()


def _line(number: int, row: dict[str, Any], suffix: str, positions: dict[str, int]) -> Line:
    fields = [""] * (max(positions.values()) + 1)
    for name, position in positions.items():
        keys = _FIELDS.get(name + suffix, (name + suffix).lower()).split()
        fields[position] = _field(next((row[key] for key in keys if key in row), None), name in TEXTS)
    return Line(number, fields, "")


def _correction_tables(points: list[tuple[int, dict[str, Any]]]) -> list[Record]:
    """Here each point is a row of its own."""
    tables: dict[str, Record] = defaultdict(list)
    for number, point in points:
        key = _field(point.get("itable"))
        values = [_field(point.get(name)) for name in ("tap", "refact", "imfact")]
        tables[key].append(Line(number, values if tables[key] else [key, *values], ""))
    return list(tables.values())

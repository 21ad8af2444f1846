"""Where each version of the ``.raw`` format keeps the fields that gridsec reads, and reading them into tables.

The JSON form of a PSS/E case, rewritten as the records of a ``.raw`` file so that both are read alike.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.fields import Line, find_decimal_commas, to_number, unquoted
from gridsec.adapters.files.psse.sections import SECTIONS, Raw, Record, read_header
from gridsec.errors import GridsecError

DEFAULT = math.nan
"""Marks an omitted field whose default depends on other data."""

TEXTS = {"ID": "1", "CKT": "1", "NAME": "", "DROOPNAME": ""}
_REQUIRED = ("I", "J", "X", "X12", "IBUS")
_DEFAULTS = {
    **dict.fromkeys(("STAT", "IDE", "VM", "VS", "ZX", "CW", "CZ", "CM", "NB", "TYPE", "MODE", "ACSET", "WPF"), 1.0),
    **dict.fromkeys(("MBASE", "WINDV", "SBASE12", "SBASE23", "SBASE31", "QT", "QB", "PT", "PB"), DEFAULT),
}
"""Every other number is 0 when it is omitted."""


class Layout(NamedTuple):
    """The names of a line's fields, as in the PSS/E manual. ``-`` passes over a field, and ``-11`` over eleven."""

    names: str
    suffix: str = ""

    def positions(self) -> dict[str, int]:
        """The position of each named field."""
        found, position = {}, 0
        for name in self.names.split():
            if name[0] != "-":
                found[name] = position
            position += int(name[1:] or 1) if name[0] == "-" else 1
        return found


_VERSION_23 = {
    "bus": [Layout("I IDE PL QL GL BL - VM VA NAME BASKV")],
    "branch": [Layout("I J CKT R X B RATE -2 RATIO ANGLE GI BI GJ BJ STAT")],
    "transformer adjustment": [Layout("I J CKT -6 TAB")],
    "switched shunt": [Layout("I -4 BINIT")],
}
"""A bus record holds its load, and a branch record its tap."""

_IDENTITY = {
    **dict.fromkeys(("load", "fixed shunt", "generator"), "ID"),
    **dict.fromkeys(("branch", "system switching device", "transformer"), "CKT"),
}
"""What tells a section's records at the same buses apart."""

_STATUSES = (-1, 0, 1, 2, 3, 4)


def _winding(k: int, version: int) -> Layout:
    to_table = "-19" if version >= 35 else "-18" if version == 34 else "-9"
    return Layout(f"WINDV NOMV ANG RATE {to_table} TAB", str(k))


def layouts(version: int) -> dict[str, list[Layout]]:
    """The layout of each line of each section's records."""
    from_34, from_35, from_36 = version >= 34, version >= 35, version >= 36
    added = "-" if from_35 else ""  # NREG and BASLOD
    generator = f"I ID PG QG QT QB VS IREG {added} MBASE ZR ZX - XT - STAT - PT PB {added} -8 WMOD WPF"
    switched_shunt = {29: "I -5 BINIT", 30: "I -6 BINIT", 31: "I -6 BINIT"}.get(version, "I -2 STAT -5 BINIT")
    found = {
        "bus": [Layout("I NAME BASKV IDE -3 VM VA" if version >= 31 else "I NAME BASKV IDE GL BL -2 VM VA")],
        "load": [Layout("I ID STAT -2 PL QL IP IQ YP YQ" + (" -3 DGENP DGENQ DGENM" if from_34 else ""))],
        "fixed shunt": [Layout("I ID STAT GL BL")],
        "generator": [Layout(generator + " DROOPNAME" * from_36)],
        "branch": [
            Layout(f"I J CKT R X B {'NAME RATE -11' if from_34 else 'RATE -2'} GI BI GJ BJ STAT" + " BP MET" * from_36)
        ],
        "system switching device": [Layout("I J CKT X - STAT" if from_36 else "I J CKT X RATE -11 STAT")],
        "transformer": [
            Layout("I J K CKT CW CZ CM MAG1 MAG2 - NAME STAT" + (" -9 ZCOD" if from_34 else "")),
            Layout("R12 X12 SBASE12 R23 X23 SBASE23 R31 X31 SBASE31"),
            *(_winding(k, version) for k in (1, 2, 3)),
        ],
        "two-terminal dc": [
            Layout("NAME MDC RDC SETVL VSCHD - RCOMP"),
            *(Layout("IBUS NB -2 RC", end) for end in ("_R", "_I")),
        ],
        "vsc dc": [
            Layout("NAME MDC RDC"),
            *(Layout("IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS", end) for end in "12"),
        ],
        "multi-terminal dc": [Layout("NAME NCONV -2 MDC")],
        "facts device": [Layout("NAME I FAR STAT")],
        "switched shunt": [Layout("I -3 STAT -6 BINIT" if from_35 else switched_shunt)],
        "induction machine": [Layout("I ID STAT -10 PSET")],
        "gne device": [Layout("NAME")],
    }
    return found | _VERSION_23 if version == 23 else found


def read_table(raw: Raw, section: str, findings: Findings) -> pd.DataFrame:
    """A section's fields, with each record's ``line`` and ``number``. One with a bad field is reported and dropped."""
    specs = [(layout.suffix, layout.positions()) for layout in layouts(raw.version)[section]]
    records = raw.records[section]
    commas: dict[int, str] = {}
    for k, (_, positions) in enumerate(specs):
        commas |= find_decimal_commas([record[k] for record in records if k < len(record)], positions)
    rows = []
    for number, record in enumerate(records, 1):
        problems = [
            f"line {line.number}: {commas[line.number]} in the {section} record seems to be one number, which shifts "
            "the fields after it; write it with a decimal point, or if it is two, put a blank after the comma"
            for line in record
            if line.number in commas
        ]
        row = [record[0].number, number, *_values(record, specs, section, problems)]
        findings.problems += problems[:1]
        if not problems:
            rows.append(row)
    kinds: dict[str, type] = {"line": int, "number": int}
    for suffix, positions in specs:
        kinds |= {name + suffix: object if name in TEXTS else float for name in positions}
    table = pd.DataFrame({name: np.array([row[k] for row in rows], kinds[name]) for k, name in enumerate(kinds)})
    return _without_repeats(table, section, findings)


def _without_repeats(table: pd.DataFrame, section: str, findings: Findings) -> pd.DataFrame:
    """As in PSS/E, a record replaces an earlier one with the same buses and identifier."""
    if section in _IDENTITY:
        buses = np.sort(table[[end for end in "IJK" if end in table]].abs().to_numpy(), axis=1)
        keys = [*buses.T, table[_IDENTITY[section]].str.upper()]
    elif section in ("switched shunt", "two-terminal dc", "vsc dc"):
        # Other programs write several of these under one name or bus, so only a plain copy is a repeat.
        keys = [table[name] for name in table if name not in ("line", "number")]
    else:
        return table
    if len(table) < 2:
        return table
    last_line = table.line.groupby(keys, dropna=False).transform("last")
    is_replaced = last_line != table.line
    counts = is_replaced & (table.get("STAT", table.get("MDC", 1)) != 0)
    findings.unused(
        "repeated_record",
        f"Of two {section} records with the same buses and identifier only the later counts, as in PSS/E; if both "
        "exist, change one identifier",
        (f"lines {first} and {last}" for first, last in zip(table.line[counts], last_line[counts], strict=True)),
    )
    return table[~is_replaced].copy()


def _values(
    record: Record, specs: list[tuple[str, dict[str, int]]], section: str, problems: list[str]
) -> Iterable[float | str]:
    for k, (_, positions) in enumerate(specs):
        # A two-winding transformer has no fifth line.
        line = record[k] if k < len(record) else Line(0, [], "")
        for name, position in positions.items():
            field = line.get(position)
            if name in TEXTS:
                yield unquoted(field) or TEXTS[name]
            elif not field and name not in _REQUIRED:
                yield _DEFAULTS.get(name, 0.0)
            else:
                yield (value := to_number(field))
                if math.isnan(value):
                    found = f"has {field[:20]} for {name}" if field else f"lacks {name}"
                    problems.append(f"line {line.number}: the {section} record {found}; give a number there")
                elif name == "STAT" and value not in _STATUSES and section != "transformer":
                    problems.append(
                        f"line {line.number}: the {section} record has {field[:20]} for its status; use 1 or 0, and "
                        "check that no field before it is missing or has a decimal comma"
                    )


def located(table: pd.DataFrame, kind: str, names: Iterable[str]) -> pd.DataFrame:
    """The ``name`` of each row, and ``where`` it is."""
    names = list(names)
    where = [f"line {line}: {kind} {name}" for line, name in zip(table.line, names, strict=True)]
    return pd.DataFrame({"name": names, "where": where}, index=table.index, dtype=object)


def circuit_names(table: pd.DataFrame) -> list[str]:
    """Branches as PSS/E users know them, such as ``4-5 circuit 1``."""
    ends = table[[end for end in "IJK" if end in table]].abs().to_numpy()
    buses = ("-".join(f"{bus:.12g}" for bus in row if bus) for row in ends)
    return [f"{route} circuit {circuit}" for route, circuit in zip(buses, table.CKT, strict=True)]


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

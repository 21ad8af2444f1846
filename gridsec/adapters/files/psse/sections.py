"""Telling the version of a ``.raw`` file whose header has no field for it, as was the rule before version 31.

Splitting a ``.raw`` file into its header and the records of each section.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from gridsec import limits
from gridsec.adapters.files.perunit.case import Findings, assumed_frequency
from gridsec.adapters.files.psse.fields import Line, header_comma, is_comment, split_line, to_number
from gridsec.errors import GridsecError
from gridsec.notes import Note, listing

_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ]+(\d\d)\b|rawd(\d\d)\b", re.I)
_OLD_BUS_FIELDS = 11


def version_in_comment(header: Line) -> int:
    """The version in a comment such as ``/ PSS/E-30.3``, or 0."""
    found = _IN_COMMENT.search(header.comment)
    return int(found[1] or found[2]) if found else 0


def is_bus_with_load(line: Line) -> bool:
    """In version 23 a bus record has its type, its load, its shunt and its voltage before its name."""
    has_numbers = all(math.isfinite(to_number(line.get(k) or "0")) for k in range(2, 9))
    is_named = line.get(9).startswith(("'", '"')) or line.get(9)[:1].isalpha()
    return line.get(1) in ("1", "2", "3", "4") and has_numbers and is_named


def is_old_bus(line: Line) -> bool:
    """Whether a bus record has a shunt, an area and a zone before its voltage, and an owner after it."""
    is_named = line.get(1).startswith(("'", '"'))
    return len(line.fields) == _OLD_BUS_FIELDS and is_named and all(line.get(k).isdigit() for k in (6, 7, 10))


def is_branch_with_tap(line: Line) -> bool:
    """Up to version 27 a branch record holds a tap ratio and an angle, so a susceptance stands where the status is."""
    return "." in line.get(13)


def version_by_shunts(shunts: list[Line], stated: int) -> int:
    """Versions 29 and 30 differ only in where a switched shunt has the name of the device that it controls."""
    for line in shunts:
        for version, position in ((29, 5), (30, 6)):
            if line.get(position).startswith(("'", '"')):
                return version
    return stated


VERSIONS = (23, *range(29, 37))

MAX_LINES = 20 * limits.MAX_BUSES
"""Real files have under ten lines for each bus."""

Record = list[Line]

SECTIONS = {
    "bus": r"BUS DATA",
    "load": r"LOAD(?! TYPE)",
    "fixed shunt": r"FIXED",
    "voltage droop control": r"VOLTAGE DROOP",
    "generator": r"GENERATOR",
    "switching device rating set": r"SWITCHING DEVICE RATING",
    "branch": r"(NON.TRANSFORMER )?BRANCH",
    "system switching device": r"SYSTEM SWITCHING",
    "transformer": r"TRANSFORMER (BRANCH )?DATA",
    "transformer adjustment": r"TRANSFORMER ADJ",
    "area": r"AREA",
    "two-terminal dc": r"TWO.TERMINAL",
    "vsc dc": r"VSC|VOLTAGE SOURCE",
    "impedance correction": r"(TRANSFORMER )?IMPEDANCE",
    "multi-terminal dc": r"MULTI.TERMINAL",
    "multi-section line": r"MULTI.SECTION",
    "zone": r"ZONE",
    "inter-area transfer": r"INTER.AREA",
    "owner": r"OWNER",
    "facts device": r"FACTS",
    "switched shunt": r"SWITCHED SHUNT",
    "gne device": r"GNE",
    "induction machine": r"INDUCTION",
    "load type": r"LOAD TYPE",
    "interface": r"INTERFACE DATA",
    "interface element": r"INTERFACE ELEMENT",
    "substation": r"SUBSTATION",
}
"""The sections in their order, and how the comment on a closing line calls each."""

_SINCE = {
    "fixed shunt": 31,
    "gne device": 32,
    "system switching device": 34,
    **dict.fromkeys(("voltage droop control", "switching device rating set"), 36),
    **dict.fromkeys(("load type", "interface", "interface element"), 36),
}
"""The first version with each section that not all have."""

_ORDER_23 = (
    *("bus", "generator", "branch", "transformer adjustment", "area", "two-terminal dc", "switched shunt"),
    *("impedance correction", "multi-terminal dc", "multi-section line", "zone", "inter-area transfer", "owner"),
    "facts device",
)
_OPTIONAL_23 = _ORDER_23[_ORDER_23.index("impedance correction") :]

_OPTIONAL = ("gne device", "induction machine", "load type", "interface", "interface element", "substation")
"""Files often stop before these, with no Q to end them."""

_GNE_VALUES_PER_LINE = 10


@dataclass(frozen=True)
class Raw:
    """The header's values, and each section's records."""

    version: int
    base_mva: float
    frequency_hz: float
    records: dict[str, list[Record]]


def split_sections(text: str, findings: Findings) -> Raw:
    """Split a file, and refuse one that is foreign, cut off or of another version."""
    if text.count("\n") > MAX_LINES:
        raise GridsecError(f"{findings.subject} has more than the limit of {MAX_LINES:,} lines; study one region")
    numbered = enumerate(text.split("\n"), 1)
    first = next(((k, line) for k, line in numbered if line.strip() and not is_comment(line)), (1, ""))
    header = split_line(*first)
    stated, base_mva, frequency_hz = read_header(header, findings)
    titles = [split_line(k, line) for k, line in islice(numbered, 2)]
    data = (split_line(k, line) for k, line in numbered if not is_comment(line))
    lines: Iterator[Line] = (line for line in data if line.fields)
    first_bus = list(islice(lines, 1))
    version = stated or version_in_comment(header) or (30 if any(map(is_old_bus, first_bus)) else 0)
    if not stated and any(map(is_bus_with_load, first_bus)):
        version = 23  # even against the comment, which names the program that wrote the file
    if version not in VERSIONS:
        raise _other_version(version, header, findings.subject)
    lines = chain(first_bus, lines)
    records = _sections(_after_system_wide_data(lines) if version >= 34 else lines, version, findings.subject)
    _check_titles(titles, records["bus"], findings.subject)
    if version in (29, 30):
        if not stated and any(is_branch_with_tap(line) for line, *_ in records["branch"]):
            raise _other_version(0, header, findings.subject)
        version = version_by_shunts([line for line, *_ in records["switched shunt"]], version)
    if not stated:
        findings.notes.append(
            Note(
                "assumed_version",
                "The header has no field for the version, and the file is read as version {version}.",
                version=version,
            )
        )
    return Raw(version, base_mva, frequency_hz, records)


def read_header(line: Line, findings: Findings) -> tuple[int, float, float]:
    """The version, which is 0 if none is stated, the power base and the frequency."""
    change, base_mva, version, _, _, frequency_hz = (
        to_number(line.get(k)) if line.get(k) else default for k, default in enumerate((0, 100, 0, 0, 0, 0))
    )
    if (
        not line.fields
        or change not in (0, 1)
        or math.isnan(base_mva + frequency_hz)
        or version % 1
        or frequency_hz < 0
    ):
        raise GridsecError(
            f"{findings.subject} is not a PSS/E .raw file, as line {line.number} is no header such as "
            "'0, 100.0, 33, 0, 1, 60.0'; check that it is the right file"
        )
    if number := header_comma(line):
        raise GridsecError(
            f"{findings.subject}: line {line.number} has a field too many, so {number} seems to be one number; write "
            "it with a decimal point"
        )
    if change:
        raise GridsecError(f"{findings.subject} holds only changes to another case (IC = 1); save the whole case")
    return int(version), base_mva, frequency_hz or assumed_frequency(findings)


def _other_version(version: int, header: Line, subject: str) -> GridsecError:
    found = f"is of PSS/E version {version:g}" if version else f"states no version on line {header.number}"
    return GridsecError(
        f"{subject} {found}; gridsec reads versions {VERSIONS[1]} to {VERSIONS[-1]} and version {VERSIONS[0]}, so save "
        "it as one of those"
    )


def _check_titles(titles: list[Line], buses: list[Record], subject: str) -> None:
    """Catch a file whose first buses stand where the titles belong."""
    numbers = {line.get(0) for line, *_ in buses}
    lost = [
        line
        for line in titles
        if line.get(0).isdigit()
        and line.get(0) not in numbers
        and (is_bus_with_load(line) or (line.get(3) in ("1", "2", "3", "4") and to_number(line.get(2)) >= 0))
    ]
    if lost:
        raise GridsecError(
            f"{subject}: lines {titles[0].number} and {titles[-1].number} were taken as titles, as they always are, "
            f"but hold bus {listing(line.get(0) for line in lost)}; put two title lines, which may be empty, after "
            "the header"
        )


def _after_system_wide_data(lines: Iterator[Line]) -> Iterator[Line]:
    """Pass over the solver's settings, which start with a word, and their closing line if there is one."""
    for line in lines:
        if _closes(line):
            break
        if not line.get(0)[:1].isalpha() or _quits(line):
            return chain([line], lines)
    return lines


def _closes(line: Line) -> bool:
    return line.fields[0] == "0"


def _quits(line: Line) -> bool:
    return line.fields in (["Q"], ["q"])


def _order(version: int) -> list[str]:
    if version == 23:
        return list(_ORDER_23)
    names = [name for name in SECTIONS if version >= _SINCE.get(name, 0) and name != "transformer adjustment"]
    if version <= 30:
        names.remove("switched shunt")
        names.insert(names.index("impedance correction"), "switched shunt")
    return names


def _sections(lines: Iterator[Line], version: int, subject: str) -> dict[str, list[Record]]:
    records: dict[str, list[Record]] = {name: [] for name in SECTIONS}
    order, comment = _order(version), ""
    for position, name in enumerate(order):
        section = records[name]
        # Some programs leave out the sections that came with version 34 or later, which only their comment tells.
        if _SINCE.get(name, 0) >= 34 and _named(comment, "BEGIN") in order[position + 1 :]:
            continue
        for line in lines:
            if _quits(line):
                return records
            # Substations nest sections of their own, and are only ever named.
            if _closes(line) and name != "substation":
                comment = line.comment
                _check_place(name, section, line, subject)
                break
            section.append(_record(name, line, lines, version, subject))
        else:
            optional = _OPTIONAL_23 if version == 23 else (*_OPTIONAL, "facts device") if version <= 30 else _OPTIONAL
            if name in optional and all(_closes(record[0]) for record in section):
                return records
            raise _cut_off(subject, f"in its {name} data")
    return records


def _named(comment: str, lead: str) -> str | None:
    """The section that a closing line's comment names after ``END OF`` or ``BEGIN``."""
    return next((name for name, words in SECTIONS.items() if re.search(f"{lead} ({words})", comment, re.I)), None)


def _check_place(name: str, section: list[Record], closing: Line, subject: str) -> None:
    """Only their order tells the sections apart, so one lost closing line would misread all that follow."""
    called = _named(closing.comment, "END OF")
    if section and called not in (None, name):
        raise GridsecError(
            f"{subject}: line {closing.number} ends the {called} data, but in this version the {name} data stand "
            "there; check the version in the header, and that every section ends in one line with 0"
        )


def _cut_off(subject: str, place: str) -> GridsecError:
    return GridsecError(f"{subject} is cut off {place}; copy it again, or end it with a line Q if nothing is missing")


def _record(name: str, first: Line, lines: Iterator[Line], version: int, subject: str) -> Record:
    """A record with its further lines, which may well start with 0."""
    record = [first]
    more = _further_lines(name, first)
    while len(record) <= more or (name == "impedance correction" and version >= 34 and _table_goes_on(record)):
        line = next(lines, None)
        if line is None or _quits(line):
            raise _cut_off(subject, f"in the {name} record that starts on line {first.number}")
        record.append(line)
    return record


def _further_lines(name: str, first: Line) -> float:
    def count(position: float) -> float:
        value = to_number(first.get(int(position)))
        return value if value > 0 else 0

    if name == "transformer":
        return 3 if to_number(first.get(2) or "0") == 0 else 4
    if name in ("two-terminal dc", "vsc dc"):
        return 2
    if name == "multi-terminal dc":
        return count(1) + count(2) + count(3)
    if name == "gne device":
        return 1 + sum(math.ceil(count(3 + count(2) + k) / _GNE_VALUES_PER_LINE) for k in range(3))
    return 0


def _table_goes_on(record: Record) -> bool:
    """From version 34, a correction table runs over lines until a point of three zeros."""
    return any(to_number(field) != 0 for field in record[-1].fields[-3:])

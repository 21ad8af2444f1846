"""Splitting a ``.raw`` file into its header and the records of each section.

The sections depend on the version. Before version 31 the header had no field for it, so it is then told from the
header's comment or from the look of the records.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from gridsec import limits
from gridsec.adapters.files.perunit.case import Findings, assumed_frequency
from gridsec.adapters.files.psse.fields import Line, find_header_comma, is_comment, split_line, to_number
from gridsec.errors import GridsecError
from gridsec.notes import Note, listing

VERSIONS = (23, *range(29, 37))

MAX_LINES = 20 * limits.MAX_BUSES
"""Real files have under ten lines for each bus."""

Record = list[Line]
"""The lines of one element, of which a transformer has up to five."""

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

_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ]+(\d\d)\b|rawd(\d\d)\b", re.I)
_BUS_TYPES = ("1", "2", "3", "4")
_OLD_BUS_FIELDS = 11
_HEADER_DEFAULTS = (0, 100, 0, 0, 0, 0)
"""For the fields IC, SBASE, REV, XFRRAT, NXFRAT and BASFRQ."""

_GNE_VALUES_PER_LINE = 10


class Header(NamedTuple):
    """The values of a file's first line. The version is 0 if none is stated."""

    version: int
    base_mva: float
    frequency_hz: float


@dataclass(frozen=True)
class Raw:
    """The header's values, and each section's records."""

    version: int
    base_mva: float
    frequency_hz: float
    records: dict[str, list[Record]]


def split_sections(text: str, findings: Findings) -> Raw:
    """Split a file, and refuse one that is foreign, cut off or of another version."""
    subject = findings.subject
    if text.count("\n") > MAX_LINES:
        raise GridsecError(f"{subject} has more than the limit of {MAX_LINES:,} lines; study one region")
    numbered = enumerate(text.split("\n"), 1)
    first = next(((k, line) for k, line in numbered if line.strip() and not is_comment(line)), (1, ""))
    header = split_line(*first)
    stated, base_mva, frequency_hz = read_header(header, findings)
    titles = [split_line(k, line) for k, line in islice(numbered, 2)]
    data = (split_line(k, line) for k, line in numbered if not is_comment(line))
    lines: Iterator[Line] = (line for line in data if line.fields)

    first_bus = next(lines, None)
    version = stated or _guess_version(header, first_bus)
    if version not in VERSIONS:
        raise _other_version(version, header, subject)
    if first_bus is not None:
        lines = chain([first_bus], lines)
    if version >= 34:
        lines = _after_system_wide_data(lines)
    records = _read_sections(lines, version, subject)
    _check_titles(titles, records["bus"], subject)
    if version in (29, 30):
        if not stated and any(_is_branch_with_tap(line) for line, *_ in records["branch"]):
            raise _other_version(0, header, subject)
        version = _version_by_shunts([line for line, *_ in records["switched shunt"]], version)
    if not stated:
        sentence = "The header has no field for the version, and the file is read as version {version}."
        findings.notes.append(Note("assumed_version", sentence, version=version))
    return Raw(version, base_mva, frequency_hz, records)


def read_header(line: Line, findings: Findings) -> Header:
    """Return the values of the first line, and refuse one that is no header of a whole case."""
    values = [to_number(line.get(k)) if line.get(k) else default for k, default in enumerate(_HEADER_DEFAULTS)]
    is_change, base_mva, version, _, _, frequency_hz = values
    is_header = line.fields and is_change in (0, 1) and version % 1 == 0 and frequency_hz >= 0
    if not is_header or math.isnan(base_mva):
        raise GridsecError(
            f"{findings.subject} is not a PSS/E .raw file, as line {line.number} is no header such as "
            "'0, 100.0, 33, 0, 1, 60.0'; check that it is the right file"
        )
    if number := find_header_comma(line):
        raise GridsecError(
            f"{findings.subject}: line {line.number} has a field too many, so {number} seems to be one number; write "
            "it with a decimal point"
        )
    if is_change:
        raise GridsecError(f"{findings.subject} holds only changes to another case (IC = 1); save the whole case")
    return Header(int(version), base_mva, frequency_hz or assumed_frequency(findings))


def _guess_version(header: Line, first_bus: Line | None) -> int:
    """Return the version of a file whose header has no field for it, or 0 if it cannot be told."""
    if first_bus is not None and _is_bus_with_load(first_bus):
        return 23  # even against the comment, which names the program that wrote the file
    if version := _version_in_comment(header):
        return version
    return 30 if first_bus is not None and _is_old_bus(first_bus) else 0


def _version_in_comment(header: Line) -> int:
    """Return the version in a comment such as ``/ PSS/E-30.3``, or 0."""
    found = _VERSION_IN_COMMENT.search(header.comment)
    return int(found[1] or found[2]) if found else 0


def _is_bus_with_load(line: Line) -> bool:
    """Return whether a line is a bus of version 23, with its type, load, shunt and voltage before its name."""
    has_numbers = all(math.isfinite(to_number(line.get(k) or "0")) for k in range(2, 9))
    is_named = line.get(9).startswith(("'", '"')) or line.get(9)[:1].isalpha()
    return line.get(1) in _BUS_TYPES and has_numbers and is_named


def _is_old_bus(line: Line) -> bool:
    """Return whether a line is a bus of version 29 or 30, with a shunt, an area and a zone before its voltage."""
    is_named = line.get(1).startswith(("'", '"'))
    return len(line.fields) == _OLD_BUS_FIELDS and is_named and all(line.get(k).isdigit() for k in (6, 7, 10))


def _is_branch_with_tap(line: Line) -> bool:
    """Return whether a line is a branch of version 27 or before, with a susceptance where later the status is."""
    return "." in line.get(13)


def _version_by_shunts(shunts: list[Line], stated: int) -> int:
    """Return 29 or 30, which differ only in where a switched shunt names the device that it controls."""
    for line in shunts:
        for version, position in ((29, 5), (30, 6)):
            if line.get(position).startswith(("'", '"')):
                return version
    return stated


def _other_version(version: int, header: Line, subject: str) -> GridsecError:
    found = f"is of PSS/E version {version:g}" if version else f"states no version on line {header.number}"
    return GridsecError(
        f"{subject} {found}; gridsec reads versions {VERSIONS[1]} to {VERSIONS[-1]} and version {VERSIONS[0]}, so save "
        "it as one of those"
    )


def _check_titles(titles: list[Line], buses: list[Record], subject: str) -> None:
    """Refuse a file whose first buses stand where the titles belong."""
    numbers = {line.get(0) for line, *_ in buses}
    lost = [line for line in titles if _looks_like_bus(line) and line.get(0) not in numbers]
    if lost:
        raise GridsecError(
            f"{subject}: lines {titles[0].number} and {titles[-1].number} were taken as titles, as they always are, "
            f"but hold bus {listing(line.get(0) for line in lost)}; put two title lines, which may be empty, after "
            "the header"
        )


def _looks_like_bus(line: Line) -> bool:
    has_voltage_and_type = to_number(line.get(2)) >= 0 and line.get(3) in _BUS_TYPES
    return line.get(0).isdigit() and (has_voltage_and_type or _is_bus_with_load(line))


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


def _section_order(version: int) -> list[str]:
    if version == 23:
        return list(_ORDER_23)
    names = [name for name in SECTIONS if version >= _SINCE.get(name, 0) and name != "transformer adjustment"]
    if version <= 30:
        names.remove("switched shunt")
        names.insert(names.index("impedance correction"), "switched shunt")
    return names


def _optional_sections(version: int) -> tuple[str, ...]:
    """Return the sections that a file of this version may stop before."""
    if version == 23:
        return _OPTIONAL_23
    return (*_OPTIONAL, "facts device") if version <= 30 else _OPTIONAL


def _read_sections(lines: Iterator[Line], version: int, subject: str) -> dict[str, list[Record]]:
    records: dict[str, list[Record]] = {name: [] for name in SECTIONS}
    order = _section_order(version)
    last_comment = ""
    for position, name in enumerate(order):
        section = records[name]
        # Some programs leave out the sections that came with version 34 or later, which only their comment tells.
        if _SINCE.get(name, 0) >= 34 and _section_named(last_comment, "BEGIN") in order[position + 1 :]:
            continue
        for line in lines:
            if _quits(line):
                return records
            # Substations nest sections of their own, and are only ever named.
            if _closes(line) and name != "substation":
                last_comment = line.comment
                _check_place(name, section, line, subject)
                break
            section.append(_read_record(name, line, lines, version, subject))
        else:  # the file ends within this section
            if name in _optional_sections(version) and all(_closes(record[0]) for record in section):
                return records
            raise _cut_off(subject, f"in its {name} data")
    return records


def _section_named(comment: str, lead: str) -> str | None:
    """Return the section that a closing line's comment names after ``lead``, which is END OF or BEGIN."""
    return next((name for name, words in SECTIONS.items() if re.search(f"{lead} ({words})", comment, re.I)), None)


def _check_place(name: str, section: list[Record], closing: Line, subject: str) -> None:
    """Refuse a closing line whose comment names another section.

    Only their order tells the sections apart, so one lost closing line would misread all that follow.
    """
    called = _section_named(closing.comment, "END OF")
    if section and called not in (None, name):
        raise GridsecError(
            f"{subject}: line {closing.number} ends the {called} data, but in this version the {name} data stand "
            "there; check the version in the header, and that every section ends in one line with 0"
        )


def _cut_off(subject: str, place: str) -> GridsecError:
    return GridsecError(f"{subject} is cut off {place}; copy it again, or end it with a line Q if nothing is missing")


def _read_record(section: str, first: Line, lines: Iterator[Line], version: int, subject: str) -> Record:
    """Return the record that starts with the line ``first``. Its further lines may well start with 0."""
    record = [first]
    n_further = _count_further_lines(section, first)
    is_open_ended = section == "impedance correction" and version >= 34
    while len(record) <= n_further or (is_open_ended and _table_goes_on(record)):
        line = next(lines, None)
        if line is None or _quits(line):
            raise _cut_off(subject, f"in the {section} record that starts on line {first.number}")
        record.append(line)
    return record


def _count_further_lines(section: str, first: Line) -> float:
    def count_at(position: float) -> float:
        value = to_number(first.get(int(position)))
        return value if value > 0 else 0

    if section == "transformer":
        has_two_windings = to_number(first.get(2) or "0") == 0
        return 3 if has_two_windings else 4
    if section in ("two-terminal dc", "vsc dc"):
        return 2
    if section == "multi-terminal dc":
        return count_at(1) + count_at(2) + count_at(3)  # converters, DC buses and DC links
    if section == "gne device":
        # After its buses the line counts the real, the integer and the text values, which follow a line of status.
        after_buses = 3 + count_at(2)
        return 1 + sum(math.ceil(count_at(after_buses + k) / _GNE_VALUES_PER_LINE) for k in range(3))
    return 0


def _table_goes_on(record: Record) -> bool:
    """Return whether a correction table lacks the point of three zeros that ends it from version 34 on."""
    return any(to_number(field) != 0 for field in record[-1].fields[-3:])

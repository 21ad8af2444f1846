"""Splitting a ``.raw`` file into its header and the records of each section."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from gridsec import limits
from gridsec.adapters.files.perunit.case import Findings, assumed_frequency
from gridsec.adapters.files.psse.fields import Line, is_comment, split_line, to_number
from gridsec.errors import GridsecError

VERSIONS = (32, 33, 34, 35)

MAX_LINES = 20 * limits.MAX_BUSES
"""Real files have under ten lines for each bus."""

Record = list[Line]

_SECTIONS = {
    "bus": r"BUS DATA",
    "load": r"LOAD",
    "fixed shunt": r"FIXED",
    "generator": r"GENERATOR",
    "branch": r"(NON.TRANSFORMER )?BRANCH",
    "system switching device": r"SYSTEM SWITCHING",
    "transformer": r"TRANSFORMER (BRANCH )?DATA",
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
    "substation": r"SUBSTATION",
}
"""The sections in their order, and how the comment on a closing line calls each."""

_OPTIONAL = ("gne device", "induction machine", "substation")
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
    version, base_mva, frequency_hz = _header(split_line(*first), findings)
    data = (split_line(k, line) for k, line in islice(numbered, 2, None) if not is_comment(line))
    lines: Iterator[Line] = (line for line in data if line.fields)
    if version >= 34:
        lines = _after_system_wide_data(lines)
    return Raw(version, base_mva, frequency_hz, _sections(lines, version, findings.subject))


def _header(line: Line, findings: Findings) -> tuple[int, float, float]:
    change, base_mva, version, _, _, frequency_hz = (
        to_number(line.get(k)) if line.get(k) else default for k, default in enumerate((0, 100, 0, 0, 0, 0))
    )
    if not line.fields or change not in (0, 1) or math.isnan(base_mva + version + frequency_hz) or frequency_hz < 0:
        raise GridsecError(
            f"{findings.subject} is not a PSS/E .raw file, as line {line.number} is no header such as "
            "'0, 100.0, 33, 0, 1, 60.0'; check that it is the right file"
        )
    if version not in VERSIONS:
        found = f"is of PSS/E version {version:g}" if version else f"states no version on line {line.number}"
        raise GridsecError(f"{findings.subject} {found}; gridsec reads versions 32 to 35, so save it as one of those")
    if change:
        raise GridsecError(f"{findings.subject} holds only changes to another case (IC = 1); save the whole case")
    return int(version), base_mva, frequency_hz or assumed_frequency(findings)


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


def _sections(lines: Iterator[Line], version: int, subject: str) -> dict[str, list[Record]]:
    records: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
    comment = ""
    for name, section in records.items():
        # Some programs write version 34 without this section, which only their comment tells.
        if name == "system switching device" and (version < 34 or _named(comment, "BEGIN") == "transformer"):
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
            if name in _OPTIONAL and all(_closes(record[0]) for record in section):
                return records
            raise _cut_off(subject, f"in its {name} data")
    return records


def _named(comment: str, lead: str) -> str | None:
    """The section that a closing line's comment names after ``END OF`` or ``BEGIN``."""
    return next((name for name, words in _SECTIONS.items() if re.search(f"{lead} ({words})", comment, re.I)), None)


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

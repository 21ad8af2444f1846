"""The records of a ``.dyr`` file, and where each machine model keeps H, D and X'd."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.fields import is_comment, split_line, to_number, unquoted
from gridsec.errors import GridsecError


class MachineModel(NamedTuple):
    """How many values a model has, and the positions from 1 of H, D and X'd. Without one, X'd is the machine's ZX."""

    n_values: int
    h: int
    d: int
    xd: int | None


MACHINE_MODELS = {
    "GENCLS": MachineModel(2, 1, 2, None),
    "GENTRA": MachineModel(9, 2, 3, 6),
    **dict.fromkeys(("GENSAL", "GENSAE"), MachineModel(12, 4, 5, 8)),
    **dict.fromkeys(("GENROU", "GENROE"), MachineModel(14, 5, 6, 9)),
    **dict.fromkeys(("GENTPJ1", "GENTPJU1"), MachineModel(16, 5, 6, 9)),
}

INVERTER_MODELS = ("REGCA", "REGCB", "REGCC", "WT3G", "WT4G", "PVGU")
"""How the names start of the models that put a converter, not a rotor, at the bus."""

_USER_MODEL_COUNTS = 6
"""The numbers between a user-written model's name and its values."""


class DynamicRecord(NamedTuple):
    """``bus`` is NaN where the record starts with a word."""

    line: int
    bus: float
    model: str
    machine_id: str
    values: list[str]

    def __str__(self) -> str:
        return f"{self.model} for machine {self.machine_id} at bus {self.bus:.12g}"

    @property
    def is_inverter(self) -> bool:
        return self.model.startswith(INVERTER_MODELS)


def read_records(text: str, findings: Findings) -> list[DynamicRecord]:
    """Every record of a file. A machine record with the wrong values is reported and dropped."""
    groups = list(_groups(text))
    records = [_record(line, fields) for line, fields, _ in groups]
    if not any(record.model in MACHINE_MODELS or record.is_inverter for record in records):
        raise GridsecError(
            f"{findings.subject} is not a PSS/E .dyr file, or has none of the machine models "
            f"{', '.join(MACHINE_MODELS)}; check the file, or give a machine table"
        )
    usable = []
    for record, (_, _, is_ended) in zip(records, groups, strict=True):
        fault = _fault(record) if is_ended else "the record has no closing /, so the file is cut off; copy it again"
        if fault:
            findings.problems.append(f"line {record.line}: {fault}")
        else:
            usable.append(record)
    return usable


def _groups(text: str) -> Iterator[tuple[int, list[str], bool]]:
    """The first line and the fields of each record, and whether a slash ends it."""
    start = 0
    fields: list[str] = []
    for number, content in enumerate(text.split("\n"), 1):
        if is_comment(content):
            continue
        line = split_line(number, content)
        start = start if fields else number
        # A comma that starts a line only separates it from the line before.
        fields += line.fields[1:] if line.fields[:1] == [""] else line.fields
        if line.comment and fields:
            yield start, fields, True
            fields = []
    if fields and fields not in (["Q"], ["0"]):
        yield start, fields, False


def _record(line: int, fields: list[str]) -> DynamicRecord:
    bus, model, machine_id = (unquoted(field).upper() for field in [*fields, "", ""][:3])
    values = fields[3:]
    if model == "USRMDL" and values:
        model, values = unquoted(values[0]).upper(), values[1 + _USER_MODEL_COUNTS :]
    return DynamicRecord(line, to_number(bus), model, machine_id, values)


def _fault(record: DynamicRecord) -> str:
    if any(unquoted(value).upper() in MACHINE_MODELS for value in record.values):
        return "the record runs into the next one; end it with a /"
    model = MACHINE_MODELS.get(record.model)
    if (model or record.is_inverter) and math.isnan(record.bus):
        return f"the {record.model} record starts with no bus number; give one"
    if model is None:
        return ""
    if len(record.values) != model.n_values:
        return f"{record} has {len(record.values)} values; give all {model.n_values}"
    for name, position in (("H", model.h), ("D", model.d), ("X'd", model.xd)):
        if position and not to_number(field := record.values[position - 1]) >= 0:
            return f"{record} has {name} = {field[:20] or 'nothing'}; give a number of 0 or more"
    return ""

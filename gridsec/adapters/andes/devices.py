"""The devices of ANDES for one unit's records, or the classical machine that stands in where they cannot be used."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from gridsec.adapters.andes.controllers import CONVERTERS, EXCITERS, GOVERNORS, STABILISERS
from gridsec.adapters.andes.records import (
    ACTS_ON,
    ADD_ONS,
    CONVERTER,
    ELECTRICAL,
    EXCITER,
    GOVERNOR,
    LAYOUTS,
    MACHINE,
    OTHER_NAMES,
    PLANT,
    ROLES,
    STABILISER,
    Device,
    Translation,
    Unit,
    UnusableRecordError,
    Values,
    without,
)
from gridsec.adapters.files.psse.dynamic_records import DynamicRecord
from gridsec.adapters.files.psse.fields import to_number, unquoted
from gridsec.adapters.machines.dyr import LONGEST_MODEL_NAME


class Modelled(NamedTuple):
    """A unit as it is modelled."""

    devices: list[Device]
    remarks: list[str]
    """A clause for each way in which the devices differ from the unit's records."""
    is_classical: bool = False
    """True if a classical machine stands in for the records."""


def _machine(model: str, values: Values, unit: Unit) -> Translation:
    """Translate GENCLS to itself, and any other machine model to a GENROU."""
    if unit.classical is None or not values["H"]:
        raise UnusableRecordError(f"{model} with H = 0")
    if model == "GENCLS":
        return Translation(model, {"M": 2 * values["H"], "D": values["D"], "xd1": unit.classical["xd1"]})
    if model.startswith("GENSA"):
        # With x'q = xq the first winding on the q axis carries nothing, which leaves a salient pole's one.
        values = values | {"xq1": values["xq"], "Tq10": values["Tq20"]}
    remarks = () if model == "GENROU" else (f"{model} replaced by a GENROU that differs only in its saturation",)
    return Translation("GENROU", without(values, "H") | {"M": 2 * values["H"], "xq2": values["xd2"]}, remarks)


_TRANSLATORS: dict[str, Callable[[str, Values, Unit], Translation]] = {
    **{model: _machine for model, layout in LAYOUTS.items() if layout.role == MACHINE},
    **EXCITERS,
    **GOVERNORS,
    **STABILISERS,
    **CONVERTERS,
}


def record_problems(unit: Unit) -> list[str]:
    """Return what is wrong with a unit's records of the models that are read."""
    problems = []
    first_in_role: dict[str, DynamicRecord] = {}
    for record in unit.records:
        layout = LAYOUTS.get(_model_of(record))
        if layout is None:
            continue
        where = f"line {record.line}: {record}"
        first = first_in_role.setdefault(layout.role, record)
        if first is not record:
            problems.append(f"{where} is a second {layout.role}, after that of line {first.line}; keep one")
        n_values = len(layout.names.split())
        if len(record.values) != n_values:
            problems.append(f"{where} has {len(record.values)} values; give all {n_values}")
        elif wrong := [name for name, value in _values(record).items() if not math.isfinite(value)]:
            problems.append(f"{where} has no number for {', '.join(wrong)}; give one")
    return problems


def model_unit(unit: Unit, nodes: Mapping[int, int]) -> Modelled:
    """Return the unit as its records give it, as far as can be. ``nodes`` maps each bus's label to its node's."""
    known = {LAYOUTS[_model_of(record)].role: record for record in unit.records if _model_of(record) in LAYOUTS}
    unknown = [record.model[:LONGEST_MODEL_NAME] for record in unit.records if _model_of(record) not in LAYOUTS]
    # An unknown model may be the very exciter or governor that the unit lacks.
    is_complete = {EXCITER, GOVERNOR} <= set(known) or ELECTRICAL in known
    essential = [model for model in unknown if not model.startswith(ADD_ONS)]
    if essential and not is_complete:
        return fall_back(unit, f"no model of {essential[0]}")
    generator = CONVERTER if unit.classical is None else MACHINE
    if generator not in known:
        return fall_back(unit, f"no model of {unknown[0]}" if unknown else "no record of the generator")
    if not unit.sn_mva > 0:
        return fall_back(unit, "no rating")

    parts: dict[str, Translation] = {}
    remarks = [f"{model} left out, as there is no model of it" for model in unknown]
    for role in ROLES:
        if role not in known:
            continue
        model = _model_of(known[role])
        if role in ACTS_ON and ACTS_ON[role] not in parts:
            remarks.append(f"{model} left out, as the unit has no {ACTS_ON[role]}")
        elif role == EXCITER and parts[MACHINE].model == "GENCLS":
            remarks.append(f"{model} left out, as GENCLS has no field winding")
        else:
            try:
                part = _TRANSLATORS[model](model, _values(known[role]), unit)
                parts[role] = part._replace(values=_with_remote_buses(model, part.values, nodes))
            except UnusableRecordError as reason:
                if role not in (STABILISER, PLANT):
                    return fall_back(unit, f"no model of {reason}")
                remarks.append(f"left out: {reason}")
    remarks += [remark for part in parts.values() for remark in part.remarks]
    return Modelled(_devices(unit, list(parts.values())), remarks)


def fall_back(unit: Unit, reason: str) -> Modelled:
    """Return the unit as the classical model has it: a classical machine, or a negative load if it has no rotor."""
    if unit.classical is None:
        return Modelled([], [f"a negative load with no inertia, for {reason}"])
    values = without(unit.classical, "H") | {"M": 2 * unit.classical["H"]}
    devices = _devices(unit, [Translation("GENCLS", values)])
    return Modelled(devices, [f"a classical machine, for {reason}"], is_classical=True)


def _model_of(record: DynamicRecord) -> str:
    return OTHER_NAMES.get(record.model, record.model)


def _values(record: DynamicRecord) -> Values:
    """Return a record's numbers by name."""
    fields = zip(LAYOUTS[_model_of(record)].names.split(), record.values, strict=True)
    return {name: to_number(unquoted(text)) for name, text in fields if not name.startswith("(")}


def _with_remote_buses(model: str, values: Values, nodes: Mapping[int, int]) -> Values:
    """Return the values with the node of each remote bus. A bus number of 0, the unit's own, is dropped."""
    remote = {name: int(values[name]) for name in ("busr", "busr2") if values.get(name)}
    if any(bus not in nodes for bus in remote.values()):
        raise UnusableRecordError(f"{model} that measures at a bus outside the grid")
    return without(values, "busr busr2") | {name: nodes[bus] for name, bus in remote.items()}


def _devices(unit: Unit, parts: list[Translation]) -> list[Device]:
    parts[0].values.update(Sn=unit.sn_mva, p_mw=unit.p_mw, q_mvar=unit.q_mvar)
    return [Device(part.model, unit.name, unit.bus, part.values) for part in parts if part.model]

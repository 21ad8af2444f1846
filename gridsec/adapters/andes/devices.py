"""From a unit's records to its devices, or to the classical machine that it stays."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from gridsec.adapters.andes import records as layouts
from gridsec.adapters.andes.controllers import CONVERTERS, EXCITERS, GOVERNORS, STABILISERS
from gridsec.adapters.andes.records import (
    ADD_ONS,
    LAYOUTS,
    OTHER_NAMES,
    Device,
    Translation,
    Unit,
    Unusable,
    Values,
    without,
)
from gridsec.adapters.files.psse.dynamic_records import DynamicRecord
from gridsec.adapters.files.psse.fields import to_number, unquoted

_NEEDS = {
    layouts.MACHINE: None,
    layouts.EXCITER: layouts.MACHINE,
    layouts.GOVERNOR: layouts.MACHINE,
    layouts.STABILISER: layouts.EXCITER,
    layouts.CONVERTER: None,
    layouts.ELECTRICAL: layouts.CONVERTER,
    layouts.PLANT: layouts.ELECTRICAL,
}
"""The part of a unit that each acts on."""


class Modelled(NamedTuple):
    """A unit's devices, and all in which they differ from its records."""

    devices: list[Device]
    remarks: list[str]


def _machine(model: str, values: Values, unit: Unit) -> Translation:
    if unit.classical is None or not values["H"]:
        raise Unusable(f"{model} with H = 0")
    if model == "GENCLS":
        return Translation(model, {"M": 2 * values["H"], "D": values["D"], "xd1": unit.classical["xd1"]})
    if model.startswith("GENSA"):
        # With x'q = xq the first winding on the q axis carries nothing, which leaves a salient pole's one.
        values = values | {"xq1": values["xq"], "Tq10": values["Tq20"]}
    remarks = () if model == "GENROU" else (f"{model} replaced by a GENROU that differs only in its saturation",)
    return Translation("GENROU", without(values, "H") | {"M": 2 * values["H"], "xq2": values["xd2"]}, remarks)


_TRANSLATORS: dict[str, Callable[[str, Values, Unit], Translation]] = {
    **{model: _machine for model, layout in LAYOUTS.items() if layout.role == layouts.MACHINE},
    **EXCITERS,
    **GOVERNORS,
    **STABILISERS,
    **CONVERTERS,
}


def _layout(record: DynamicRecord) -> layouts.Layout | None:
    return LAYOUTS.get(OTHER_NAMES.get(record.model, record.model))


def record_problems(unit: Unit) -> list[str]:
    """What is wrong with the records of the models that are read."""
    problems = []
    seen: dict[str, DynamicRecord] = {}
    for record in unit.records:
        if (layout := _layout(record)) is None:
            continue
        where, names = f"line {record.line}: {record}", layout.names.split()
        if (earlier := seen.setdefault(layout.role, record)) is not record:
            problems.append(f"{where} is a second {layout.role}, after that of line {earlier.line}; keep one")
        if len(record.values) != len(names):
            problems.append(f"{where} has {len(record.values)} values; give all {len(names)}")
        elif wrong := [name for name, value in _values(record).items() if not math.isfinite(value)]:
            problems.append(f"{where} has no number for {', '.join(wrong)}; give one")
    return problems


def _values(record: DynamicRecord) -> Values:
    names = LAYOUTS[OTHER_NAMES.get(record.model, record.model)].names.split()
    return {name: to_number(unquoted(text)) for name, text in zip(names, record.values, strict=True) if name[0] != "("}


def model_unit(unit: Unit, nodes: Mapping[int, int]) -> Modelled:
    """The unit as its records give it, as far as that can be done. ``nodes`` maps each bus's label to its node's."""
    known = {layout.role: record for record in unit.records if (layout := _layout(record))}
    unknown = [record.model[:20] for record in unit.records if not _layout(record)]
    is_complete = {layouts.EXCITER, layouts.GOVERNOR} <= set(known) or layouts.ELECTRICAL in known
    if lacking := [model for model in unknown if not (is_complete or model.startswith(ADD_ONS))]:
        return fall_back(unit, f"no model of {lacking[0]}")
    if (layouts.CONVERTER if unit.classical is None else layouts.MACHINE) not in known:
        return fall_back(unit, f"no model of {unknown[0]}" if unknown else "no record of the generator")
    if not unit.sn_mva > 0:
        return fall_back(unit, "no rating")
    parts: dict[str, Translation] = {}
    remarks = [f"{model} left out, as there is no model of it" for model in unknown]
    for role in (role for role in _NEEDS if role in known):
        model = OTHER_NAMES.get(known[role].model, known[role].model)
        try:
            if (needed := _NEEDS[role]) and needed not in parts:
                remarks.append(f"{model} left out, as the unit has no {needed}")
            elif role == layouts.EXCITER and parts[layouts.MACHINE].model == "GENCLS":
                remarks.append(f"{model} left out, as GENCLS has no field winding")
            else:
                part = _TRANSLATORS[model](model, _values(known[role]), unit)
                parts[role] = part._replace(values=_with_remote_buses(model, part.values, nodes))
        except Unusable as reason:
            if role not in (layouts.STABILISER, layouts.PLANT):
                return fall_back(unit, f"no model of {reason}")
            remarks.append(f"left out: {reason}")
    remarks += [remark for part in parts.values() for remark in part.remarks]
    return Modelled(_devices(unit, list(parts.values())), remarks)


def _with_remote_buses(model: str, values: Values, nodes: Mapping[int, int]) -> Values:
    """A bus number of 0 stands for the unit's own."""
    remote = {name: int(values[name]) for name in ("busr", "busr2") if values.get(name)}
    if any(bus not in nodes for bus in remote.values()):
        raise Unusable(f"{model} that measures at a bus outside the grid")
    return without(values, "busr busr2") | {name: nodes[bus] for name, bus in remote.items()}


def fall_back(unit: Unit, reason: str) -> Modelled:
    """The unit as the classical model has it."""
    if unit.classical is None:
        return Modelled([], [f"a negative load with no inertia, for {reason}"])
    values = without(unit.classical, "H") | {"M": 2 * unit.classical["H"]}
    return Modelled(_devices(unit, [Translation("GENCLS", values)]), [f"a classical machine, for {reason}"])


def _devices(unit: Unit, parts: list[Translation]) -> list[Device]:
    parts[0].values.update(Sn=unit.sn_mva, p_mw=unit.p_mw, q_mvar=unit.q_mvar)
    return [Device(part.model, unit.name, unit.bus, part.values) for part in parts if part.model]

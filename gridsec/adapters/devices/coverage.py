"""What the user is told of a ``.dyr`` file: for each unit, and as shares of the capacity."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gridsec.adapters.devices.from_net import Fleet
from gridsec.adapters.devices.records import UnitModel
from gridsec.adapters.machines.dyr import LONGEST_MODEL_NAME
from gridsec.grid.schema import DIFFERS_FROM_FILE, RECORD_COLUMNS
from gridsec.notes import Caution, Note, count, listing


def unit_columns(fleet: Fleet, elements: Sequence[str]) -> dict[str, list[str]]:
    """Return what is modelled, replaced and left out, as a text for each of these units, such as ``gen 3``."""
    by_element = {model.element: model for model in fleet.models}
    columns = {}
    for name in RECORD_COLUMNS:
        columns[name] = ["; ".join(getattr(by_element[each], name)) if each in by_element else "" for each in elements]
    return columns


def difference_note(file: str, fleet: Fleet) -> Note | None:
    """Return one note on all in which the model differs from the file, by falling share of the capacity."""

    def differences_of(model: UnitModel) -> list[str]:
        return [*model.replaced, *(f"left out: {record}" for record in model.left_out)]

    differences = _by_share(fleet.models, differences_of)
    if fleet.strays:
        names = listing((f"{record.model[:LONGEST_MODEL_NAME]} (line {record.line})" for record in fleet.strays), 4)
        differences.append(f"left out, as they belong to no unit in service: {names}")
    if not differences:
        return None
    differing = [model for model in fleet.models if differences_of(model)]
    machines = [model for model in fleet.models if model.classical is not None]
    facts: dict[str, Any] = {
        "file": file,
        "percent": _percent(differing, fleet.models),
        "synchronous_percent": _percent([model for model in differing if model.classical is not None], machines),
        "differences": differences,
    }
    template = _heading(facts) + " " + "; ".join(_fields_of(differences)) + "."
    return Caution(DIFFERS_FROM_FILE, template, **facts)


def on_separate_lines(difference: Note) -> Note:
    """Return the note on the differences as a warning shows it, with a line for each."""
    lines = [_heading(difference.facts), *_fields_of(difference.facts["differences"])]
    return difference.reworded("\n  - ".join(lines))


def assumption_note(fleet: Fleet) -> Note | None:
    """Return one note on all that was assumed in following the records, such as a valve that stays at its limit."""
    assumed = _by_share(fleet.models, lambda model: model.assumed)
    if not assumed:
        return None
    template = f"Assumed in the devices: {'; '.join(_fields_of(assumed))}."
    return Note("assumed_in_devices", template, differences=assumed)


def _heading(facts: Mapping[str, Any]) -> str:
    """Return the template of the start of the note on the differences."""
    if not facts["percent"]:
        return "The model differs from {file} in no unit, but not all records are used:"
    heading = "The model differs from {file} for {percent:.3g} % of the capacity"
    if facts["synchronous_percent"] != facts["percent"]:
        heading += " ({synchronous_percent:.3g} % of the synchronous machines')"
    return heading + ", so the damping and every figure may be far off:"


def _by_share(models: Sequence[UnitModel], clauses_of: Callable[[UnitModel], list[str]]) -> list[str]:
    """Return each clause with the units that it holds for, by falling share of the capacity."""
    by_clause = defaultdict(list)
    for model in models:
        for clause in clauses_of(model):
            by_clause[clause].append(model)
    percent = {clause: _percent(concerned, models) for clause, concerned in by_clause.items()}
    lines = []
    for clause in sorted(percent, key=percent.__getitem__, reverse=True):
        names = listing((model.unit.name for model in by_clause[clause]), 4)
        lines.append(f"{clause}: {count(len(by_clause[clause]), 'unit')}, {percent[clause]:.3g} % ({names})")
    return lines


def _percent(some: Sequence[UnitModel], models: Sequence[UnitModel]) -> float:
    return 100 * sum(map(_capacity, some)) / (sum(map(_capacity, models)) or 1)


def _capacity(model: UnitModel) -> float:
    """Return a unit's MVA. An infinite bus stands for another grid, and its rating would dwarf the real ones."""
    if any(drawn.diagram.is_infinite_bus for drawn in model.devices.values()):
        return 0.0
    unit = model.unit
    return unit.rating_mva if unit.rating_mva > 0 else abs(unit.output_mva.real)


def _fields_of(differences: Sequence[str]) -> list[str]:
    """Return a template's field for each difference. One field for the list would cut it, and join it by commas."""
    return [f"{{differences[{i}]}}" for i in range(len(differences))]

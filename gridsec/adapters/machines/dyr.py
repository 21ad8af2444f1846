"""Giving the machines of a net their inertia, damping and transient reactance from a PSS/E ``.dyr`` file."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.dynamic_records import MACHINE_MODELS, DynamicRecord, read_records
from gridsec.adapters.files.psse.fields import to_number
from gridsec.adapters.files.text import read_text
from gridsec.adapters.machines.units import TYPICAL, USER_MODEL, why_no_machine
from gridsec.adapters.net.in_service import MACHINE_TABLES, numbers, text_of
from gridsec.notes import Note

DEFAULT_ZX = 1.0
"""What a ``.raw`` file holds where nobody entered a source reactance."""

_COLUMNS = ("h_s", "xd_transient_pu", "damping_pu")


class _Unit(NamedTuple):
    table: str
    row: int
    bus: float
    machine_id: str
    in_service: bool
    sn_mva: float
    source_reactance_pu: float

    def __str__(self) -> str:
        return f"{self.machine_id} at bus {self.bus:.12g}"


def apply_dyr(net: pandapowerNet, path: Path) -> list[Note]:
    """Write ``h_s``, ``xd_transient_pu`` and ``damping_pu`` into the net, and return notes.

    A record finds its machine by bus and machine id. In a net without the column ``machine_id``, the units of a bus
    count as 1, 2, ... in the order ext_grid, gen, sgen, and each needs the ``sn_mva`` that the file's values are on.
    """
    findings = Findings(str(path))
    records = read_records(read_text(path), findings)
    is_used = [record.model in MACHINE_MODELS or record.is_inverter for record in records]
    others = [record for record, used in zip(records, is_used, strict=True) if not used]
    units = numbered_units(net)
    has_ids = "machine_id" in net["gen"]
    matched = match_records([r for r, used in zip(records, is_used, strict=True) if used], units, has_ids, findings)
    findings.problems += [
        f"line {record.line}: {record} is per unit on the machine's MBASE, but the net has no rating for it; set its "
        "sn_mva, or use the .raw file as the case"
        for unit, record in matched.items()
        if unit.in_service and not record.is_inverter and not unit.sn_mva > 0
    ]
    findings.raise_problems()
    values = {unit: _values(record, unit) for unit, record in matched.items()}
    _write(net, values, matched)
    _explain(matched, values, findings)
    _name_unmodelled(net, [unit for unit in units if unit not in matched], others, findings)
    counts = Counter(record.model[:20] for record in others)
    findings.unused(
        "unused_dynamic_models",
        'gridsec uses the classical machine model unless dynamics="full", and so none of these from the .dyr file',
        [", ".join(f"{model} ({count})" for model, count in counts.items())] if others else [],
    )
    return findings.finish()


def numbered_units(net: pandapowerNet) -> list[_Unit]:
    """Every ext_grid, gen and sgen, with the id that a record knows it by."""
    units = []
    at_bus: Counter[float] = Counter()
    for table in MACHINE_TABLES:
        frame = net[table]
        bus, live, rating, zx = (numbers(frame, key) for key in ("bus", "in_service", "sn_mva", "source_reactance_pu"))
        rating = np.where(np.isnan(rating), numbers(frame, "mbase"), rating)
        ids = frame["machine_id"].tolist() if "machine_id" in frame else [""] * len(frame)
        for row in np.argsort(frame.index.to_numpy(), kind="stable").tolist():
            at_bus[bus[row]] += 1
            machine_id = text_of(ids[row]).upper() or str(at_bus[bus[row]])
            units.append(_Unit(table, row, bus[row], machine_id, live[row] == 1, rating[row], zx[row]))
    return units


def match_records(
    records: list[DynamicRecord], units: list[_Unit], has_ids: bool, findings: Findings
) -> dict[_Unit, DynamicRecord]:
    """The record of each unit that has one."""
    by_id, by_bus = defaultdict(list), defaultdict(list)
    for unit in units:
        by_id[unit.bus, unit.machine_id].append(unit)
        by_bus[unit.bus].append(unit)
    matched: dict[_Unit, DynamicRecord] = {}
    strays = []
    for record in records:
        alone = not has_ids and len(by_bus[record.bus]) == 1
        found = by_bus[record.bus] if alone else by_id[record.bus, record.machine_id]
        if not found:
            strays.append(record)
        elif len(found) > 1:
            findings.problems.append(f"line {record.line}: {record} fits {len(found)} machines; give each its own id")
        elif (earlier := matched.setdefault(found[0], record)) is not record:
            # A converter has several models, and only a machine model among them is a contradiction.
            if earlier.is_inverter and record.is_inverter:
                matched[found[0]] = min(earlier, record, key=lambda each: each.is_user_converter)
                continue
            findings.problems.append(
                f"line {record.line}: {record} is for the machine of line {earlier.line}; keep one"
            )
    # One .dyr file often serves several .raw cases. Any other net's labels may be no PSS/E bus numbers at all.
    if has_ids and len(strays) <= len(matched):
        findings.unused(
            "stray_dyr_records",
            "These .dyr records fit no machine of the case, and are not used",
            (f"{record} (line {record.line})" for record in strays),
        )
    else:
        findings.problems += [
            f"line {record.line}: {record} fits no machine; check that the file belongs to this case, and that the "
            "net's bus labels are its bus numbers"
            for record in strays
        ]
    return matched


def _values(record: DynamicRecord, unit: _Unit) -> tuple[float, float, float]:
    """The three columns, with NaN for what must be assumed."""
    if record.is_inverter:
        return 0.0, np.nan, 0.0
    model = MACHINE_MODELS[record.model]
    h, d = (to_number(record.values[position - 1]) for position in (model.h, model.d))
    if h == 0:
        return np.nan, np.nan, np.nan
    xd = to_number(record.values[model.xd - 1]) if model.xd else unit.source_reactance_pu
    # The record's D leaves out the governor's droop.
    return h, xd if xd > 0 else np.nan, d + TYPICAL["damping_pu"]


def _write(
    net: pandapowerNet, values: dict[_Unit, tuple[float, float, float]], matched: dict[_Unit, DynamicRecord]
) -> None:
    for table in MACHINE_TABLES:
        models = {
            unit.row: USER_MODEL * r.is_user_converter + r.model for unit, r in matched.items() if unit.table == table
        }
        net[table]["dynamic_model"] = pd.Series(
            [models.get(row, "") for row in range(len(net[table]))], net[table].index, dtype=object
        )
        # A record's values are per unit on MBASE, so that is the rating even where it looks like a placeholder.
        rating = numbers(net[table], "sn_mva")
        for unit in matched:
            if unit.table == table:
                rating[unit.row] = unit.sn_mva
        net[table]["sn_mva"] = rating
        own = {unit.row: row for unit, row in values.items() if unit.table == table}
        for name, given in pd.DataFrame(list(own.values()), columns=_COLUMNS).items() if own else ():
            column = numbers(net[table], name)
            # What the file does not give stays as the net has it.
            column[list(own)] = np.where(given.isna(), column[list(own)], given)
            net[table][name] = column


def _explain(
    matched: dict[_Unit, DynamicRecord],
    values: dict[_Unit, tuple[float, float, float]],
    findings: Findings,
) -> None:
    running = [(unit, record, *values[unit][:2]) for unit, record in matched.items() if unit.in_service]
    findings.notes.append(
        Note(
            "classical_machines",
            "Machine data come from {file}, with {damping_pu:g} pu added to each D for the governor.",
            file=Path(findings.subject).name,
            damping_pu=TYPICAL["damping_pu"],
        )
    )
    findings.note(
        "infinite_bus",
        "H = 0 means an infinite bus, so the assumed values are used, for machine",
        (unit for unit, _, h, _ in running if np.isnan(h)),
    )
    findings.note(
        "no_transient_reactance",
        "Neither the .dyr file nor a source reactance ZX gives x'd, for machine",
        (unit for unit, _, h, xd in running if h > 0 and np.isnan(xd)),
    )
    findings.note(
        "default_source_reactance",
        "GENCLS takes x'd from ZX, which is 1, the format's default, for machine",
        (unit for unit, record, _, xd in running if record.model == "GENCLS" and xd == DEFAULT_ZX),
    )
    findings.unused(
        "user_written_models",
        "gridsec does not know these user-written models, and takes their units for inverters with no inertia",
        (record for _, record, _, _ in running if record.is_user_converter),
    )


def _name_unmodelled(net: pandapowerNet, units: list[_Unit], others: list[DynamicRecord], findings: Findings) -> None:
    """Name the units that count as synchronous, though no record says so."""
    reasons = {table: why_no_machine(table, net[table]) for table in MACHINE_TABLES}
    assumed = [unit for unit in units if unit.in_service and unit.table != "sgen" and not reasons[unit.table][unit.row]]
    models = defaultdict(list)
    for record in others:
        models[record.bus, record.machine_id].append(record.model[:20])
    findings.note(
        "no_dyr_record",
        "The .dyr file has no record, so a synchronous machine is assumed, for machine",
        (unit for unit in assumed if not models[unit.bus, unit.machine_id]),
    )
    findings.unused(
        "unknown_machine_model",
        "gridsec knows none of their records as a generator's model, and assumes a synchronous machine, for machine",
        (f"{unit} ({', '.join(names)})" for unit in assumed if (names := models[unit.bus, unit.machine_id])),
    )

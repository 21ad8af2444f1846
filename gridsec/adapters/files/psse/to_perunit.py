"""The power that PSS/E's two-terminal and VSC DC lines take and deliver, from their schedules.

From the records of a ``.raw`` file to per-unit tables.
"""

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import Case, Findings, stack
from gridsec.adapters.files.psse.fields import to_number
from gridsec.adapters.files.psse.layouts import circuit_names, located, read_table
from gridsec.adapters.files.psse.sections import Raw, Record
from gridsec.adapters.files.psse.transformers import read_transformers
from gridsec.adapters.machines.units import is_placeholder

_CURRENT_CONTROL = 2
_SETS_VOLTAGE, _SETS_POWER = 1, 2
_HOLDS_AC_VOLTAGE = 1


def read_dc_lines(raw: Raw, findings: Findings) -> pd.DataFrame:
    """The lines in service. Holding the voltages at their ends stands in for their converters' reactive power."""
    tables = []
    for section, powers in (("two-terminal dc", _two_terminal), ("vsc dc", _vsc)):
        table = read_table(raw, section, findings)
        table = table[table.MDC != 0]
        if len(table):
            tables.append(located(table, "DC line", table.NAME).assign(in_service=True, **powers(table)))
    rows = stack(tables)
    if rows.empty:
        return rows
    usable = np.isfinite(rows.p_from + rows.p_to)
    findings.unused(
        "dc_line_without_schedule", "These DC lines are left out, as their schedules fix no power", rows.name[~usable]
    )
    return rows.assign(follows_solution=True)[usable].copy()


def _current(power: pd.Series, kv: pd.Series, ohm: pd.Series) -> pd.Series:
    """The current I in kA at which (kv + ohm·I)·I is this power, in a form that also holds for no resistance."""
    return 2 * power / (kv + np.sqrt(kv**2 + 4 * ohm * power))


def _two_terminal(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The inverter holds VSCHD - RCOMP·I. SETVL is amperes, or MW at the rectifier, or if negative at the inverter."""
    slope = (table.RDC * (table.SETVL > 0)) - table.RCOMP
    current = _current(table.SETVL.abs(), table.VSCHD, slope).mask(table.MDC == _CURRENT_CONTROL, table.SETVL / 1000)
    received = (table.VSCHD - table.RCOMP * current) * current
    # Two phases of each bridge's transformer carry the current at any time.
    rectifier, inverter = (2 * table[f"NB_{end}"] * table[f"RC_{end}"] * current**2 for end in "RI")
    return {
        "from_bus": table.IBUS_R,
        "to_bus": table.IBUS_I,
        "p_from": received + table.RDC * current**2 + rectifier,
        "p_to": received - inverter,
        "vm_from": pd.Series(1.0, table.index),
        "vm_to": pd.Series(1.0, table.index),
    }


def _vsc(table: pd.DataFrame) -> dict[str, pd.Series]:
    """One converter's DCSET is the MW that it feeds into its bus, and the other's is the DC voltage."""
    first_sets_power = table.TYPE1 == _SETS_POWER

    def ends(name: str) -> tuple[pd.Series, pd.Series]:
        """The field at the converter that sets the voltage, and at the one that sets the power."""
        first, second = table[f"{name}1"], table[f"{name}2"]
        return second.where(first_sets_power, first), first.where(first_sets_power, second)

    def losses(current: pd.Series) -> list[pd.Series]:
        terms = zip(ends("ALOSS"), ends("BLOSS"), ends("MINLOSS"), strict=True)
        return [
            np.maximum(fixed / 1000 + per_ampere * current.abs(), least / 1000) for fixed, per_ampere, least in terms
        ]

    (kv, power), kinds = ends("DCSET"), ends("TYPE")
    power = power.where((kinds[0] == _SETS_VOLTAGE) & (kinds[1] == _SETS_POWER))
    # A converter's loss is about a hundredth of the power, so one correction of the current is enough.
    far_loss = losses(_current(power, kv, -table.RDC))[1]
    current = _current(power + far_loss, kv, -table.RDC)
    from_bus, to_bus = ends("IBUS")
    vm_from, vm_to = (
        setpoint.where((mode == _HOLDS_AC_VOLTAGE) & (setpoint > 0), 1.0)
        for setpoint, mode in zip(ends("ACSET"), ends("MODE"), strict=True)
    )
    return {
        "from_bus": from_bus,
        "to_bus": to_bus,
        "p_from": kv * current + losses(current)[0],
        "p_to": power,
        "vm_from": vm_from,
        "vm_to": vm_to,
    }


SWITCH_REACTANCE_PU = 1e-4
"""Up to this, which is PSS/E's own default threshold, a switching device joins its buses into one."""


def to_case(name: str, raw: Raw, findings: Findings) -> Case:
    """The case of a file's records."""
    bus_records = read_table(raw, "bus", findings)
    bus = _buses(bus_records)
    # Without all buses, every element at a lost one would be reported too.
    findings.raise_problems()
    by_number = bus.drop_duplicates("number").set_index("number")
    load = _bus_loads(bus_records) if "PL" in bus_records else _loads(read_table(raw, "load", findings))
    machine = _machines(read_table(raw, "generator", findings), raw.base_mva, findings)
    lines = _lines(raw, findings)
    switch, reactors = _switching_devices(raw, by_number.kv, findings)
    two_winding, three_winding = read_transformers(raw, by_number, findings)
    dc_line = read_dc_lines(raw, findings)
    shunt = _shunts(raw, bus_records, findings)
    return Case(
        name,
        raw.base_mva,
        raw.frequency_hz,
        bus=bus,
        machine=machine,
        branch=stack([lines, reactors, two_winding]),
        load=load,
        shunt=shunt,
        dc_line=dc_line,
        three_winding=three_winding,
        switch=switch,
        left_out_at=_name_left_out(raw, findings),
        load_buses_stop_machines=True,
    )


def _buses(table: pd.DataFrame) -> pd.DataFrame:
    rows = located(table, "bus", (f"{number:.12g}" for number in table.I))
    return rows.assign(number=table.I, name=table.NAME, kv=table.BASKV, kind=table.IDE, vm=table.VM, va=table.VA)


def _at_bus(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    ids = table.ID if "ID" in table else ["1"] * len(table)
    rows = located(table, kind, (f"{unit} at bus {bus:.12g}" for unit, bus in zip(ids, table.I, strict=True)))
    return rows.assign(bus=table.I, in_service=table.get("STAT", 1) != 0)


def _loads(table: pd.DataFrame) -> pd.DataFrame:
    p, q = table.PL, table.QL
    if "DGENM" in table:
        p, q = p - table.DGENP * (table.DGENM != 0), q - table.DGENQ * (table.DGENM != 0)
    # YQ is a susceptance, so unlike QL and IQ it is negative for an inductive load.
    return _at_bus(table, "load").assign(p=p, q=q, p_i=table.IP, q_i=table.IQ, p_z=table.YP, q_z=-table.YQ)


def _bus_loads(table: pd.DataFrame) -> pd.DataFrame:
    """In version 23, a load is part of its bus's record."""
    return _at_bus(table, "load").assign(p=table.PL, q=table.QL, p_i=0.0, q_i=0.0, p_z=0.0, q_z=0.0)


def _shunts(raw: Raw, bus_records: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Up to version 30, a fixed shunt is part of its bus's record."""
    fixed, switched = (read_table(raw, section, findings) for section in ("fixed shunt", "switched shunt"))
    fixed = bus_records if "GL" in bus_records else fixed
    return stack(
        [
            _at_bus(fixed, "fixed shunt").assign(g=fixed.GL, b=fixed.BL),
            _at_bus(switched, "switched shunt").assign(g=0.0, b=switched.BINIT),
        ]
    )


def _machines(table: pd.DataFrame, base_mva: float, findings: Findings) -> pd.DataFrame:
    rows = _at_bus(table, "machine")
    rating = table.MBASE.fillna(base_mva)
    rows = rows.assign(
        p=table.PG,
        vm=table.VS,
        sn_mva=rating.where(rating >= table.PG.abs()).where(rating > 0),
        mbase=rating.where(rating > 0),
        max_p_mw=table.PT.mask(is_placeholder(table.PT)),
        min_p_mw=table.PB,
        machine_id=table.ID,
        source_resistance_pu=table.ZR,
        source_reactance_pu=table.ZX,
        wind_mode=table.WMOD,
        **_reactive_power(table),
    )
    running = rows[rows.in_service]
    findings.note(
        "placeholder_mbase",
        "An MBASE below the output is a placeholder, and is the rating only if a .dyr record is on it, for machine",
        running.name[running.p.abs() > running.mbase],
    )
    findings.unused(
        "implicit_step_up",
        "A step-up transformer inside a generator record (XT) is not used, for machine",
        rows.name[rows.in_service & (table.XT != 0)],
    )
    return rows


def _reactive_power(table: pd.DataFrame) -> dict[str, pd.Series]:
    """WMOD = 2 takes its limits from the power factor WPF, 3 its output, and 4 holds QG."""
    at_power_factor = table.PG * np.tan(np.arccos(table.WPF.where(table.WPF != 0).clip(-1, 1)))
    by_factor = (table.WMOD == 2) & at_power_factor.notna()
    return {
        "q": table.QG.mask((table.WMOD == 3) & at_power_factor.notna(), at_power_factor),
        "min_q": table.QB.mask(by_factor, -at_power_factor.abs()),
        "max_q": table.QT.mask(by_factor, at_power_factor.abs()),
        "fixed_q": table.WMOD.isin((3, 4)),
        "remote": ((table.IREG != 0) & (table.IREG != table.I)) | (table.get("DROOPNAME", "") != ""),
    }


def _two_ended(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    # A minus sign marks the metered end.
    rows = located(table, kind, circuit_names(table))
    return rows.assign(from_bus=table.I.abs(), to_bus=table.J.abs(), in_service=table.STAT != 0)


def _as_lines(rows: pd.DataFrame, **columns: pd.Series) -> pd.DataFrame:
    zeros = dict.fromkeys(("r", "b", "shift", "g_from", "b_from", "g_to", "b_to"), 0.0)
    return rows.assign(transformer=False, ratio=1.0, **(zeros | columns))


def _lines(raw: Raw, findings: Findings) -> pd.DataFrame:
    table = read_table(raw, "branch", findings)
    if raw.version >= 34:
        findings.problems += [
            f"line {line.number}: the branch record has a number where version {raw.version} has its name; correct "
            "the version in the header"
            for line, *_ in raw.records["branch"]
            if to_number(line.get(6)) >= 0
        ][:1]
    if "BP" in table:
        # Some programs leave this flag out, and then the metered end stands in its place.
        is_bypassed = (table.BP == 1) & table.MET.isin((1, 2)) & (table.STAT != 0)
        findings.unused(
            "branch_bypass", "The bypass (BP = 1) is not applied, for branch", circuit_names(table[is_bypassed])
        )
    series = {"number": table.number, "r": table.R, "x": table.X, "b": table.B, "rating": table.RATE}
    shunts = {"g_from": table.GI, "b_from": table.BI, "g_to": table.GJ, "b_to": table.BJ}
    rows = _as_lines(_two_ended(table, "branch"), **series, **shunts)
    if "RATIO" not in table:
        return rows
    # In version 23 a transformer is a branch with a tap at its first bus.
    adjusted = read_table(raw, "transformer adjustment", findings)
    findings.unused(
        "impedance_correction_unused",
        "The impedance correction table is not applied, for transformer",
        circuit_names(adjusted[adjusted.TAB != 0]),
    )
    is_transformer = (table.RATIO != 0) | (table.ANGLE != 0)
    return rows.assign(transformer=is_transformer, ratio=table.RATIO.mask(table.RATIO == 0, 1.0), shift=table.ANGLE)


def _switching_devices(raw: Raw, kv: pd.Series, findings: Findings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those that are switches, and those that are lines, numbered on from the branch records."""
    table = read_table(raw, "system switching device", findings)
    rows = _two_ended(table, "switching device")
    is_switch = (table.X.abs() <= SWITCH_REACTANCE_PU) & (rows.from_bus.map(kv) == rows.to_bus.map(kv))
    lines = _as_lines(rows, number=table.number + len(raw.records["branch"]), x=table.X, rating=table.get("RATE", 0.0))
    return rows[is_switch], lines[~is_switch]


def _name_left_out(raw: Raw, findings: Findings) -> list[float]:
    """Warn of each device in service that is left out, and return the buses at which they exchange power."""
    buses: list[float] = []
    for section, what, status in (
        ("multi-terminal dc", "Multi-terminal DC lines", "MDC"),
        ("facts device", "FACTS devices", "STAT"),
        ("induction machine", "Induction machines", "STAT"),
        ("gne device", "GNE devices", "number"),
    ):
        table = read_table(raw, section, findings)
        names = []
        for row in table[table[status] != 0].to_dict("records"):
            record = raw.records[section][row["number"] - 1]
            if section == "multi-terminal dc":
                buses += [to_number(line.get(0)) for line in record[1 : 1 + int(row["NCONV"])]]
            elif section == "gne device":
                buses += _gne_buses(record)
            else:
                buses += [row["I"], row.get("FAR", 0.0)]
            name = row["NAME"] if "NAME" in row else f"at bus {row['I']:.12g}"
            power = f", {abs(row['PSET']):g} MW" if row.get("PSET") else ""
            names.append(f"{name} (line {row['line']}{power})")
        findings.unused("equipment_left_out", f"{what} are left out", names)
    findings.unused(
        "substation_data",
        "Substation data are not used, so each bus is one node whatever its breakers' state, from line",
        [line.number for line, *_ in raw.records["substation"] if line.get(0) != "0"][:1],
    )
    return buses


def _gne_buses(record: Record) -> list[float]:
    """A GNE record has its name, its model and the number of its buses, and then the buses."""
    count = to_number(record[0].get(2))
    return [to_number(field) for field in record[0].fields[3 : 3 + int(count)]] if count > 0 else []

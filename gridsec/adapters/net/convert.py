"""From a pandapower net to the grid. Each step is a module of this folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.adapters.machines.assumptions import machine_notes
from gridsec.adapters.machines.kinds import is_machine
from gridsec.adapters.machines.overrides import apply_machine_table, with_dynamic_data
from gridsec.adapters.machines.units import complete_machines, list_units, unit_variables
from gridsec.adapters.net.branches import branch_variables, find_branches, passive_matrices
from gridsec.adapters.net.buses import bus_variables, left_out_notes, node_labels
from gridsec.adapters.net.checks import Problem, check_values
from gridsec.adapters.net.controls import control_variables
from gridsec.adapters.net.in_service import (
    BRANCH_ENDS,
    BUS_COLUMNS,
    CONVERTER_TABLES,
    NetTables,
    copy_tables,
    describe,
    numbers,
    text_of,
)
from gridsec.adapters.net.injections import injection_variables
from gridsec.adapters.net.power_flow import (
    NoPowerFlow,
    choose_slacks,
    power_flow_variables,
    slack_variables,
    solve_power_flow,
)
from gridsec.adapters.net.ppc import Matrices
from gridsec.adapters.net.starts import starts
from gridsec.adapters.net.stored_solution import difference_notes
from gridsec.adapters.net.topology import NOWHERE, Topology, find_topology, fuse_buses
from gridsec.adapters.notes import Caution, quiet, warn_of_cautions
from gridsec.errors import GridsecError, check_choice, listing, raise_problems
from gridsec.grid.check import check_grid
from gridsec.grid.schema import CONVERGED, MACHINE_COLUMNS, OPERATING_POINTS, make_grid, swing_parameters

_NO_MACHINE = "it has no machine in service; add an ext_grid or a gen, or set h_s on an sgen or another inverter"
_PARTLY_MODELLED = {
    ("tcsc",): "Taken as a fixed series reactance at its firing angle, without its control: {}.",
    ("svc", "ssc"): "Voltage control is not modelled for {}: it is a fixed admittance around the power flow, "
    "and absent from the flat model.",
    CONVERTER_TABLES: "The converter {} is no synchronous tie and no machine: it is a fixed admittance around the "
    "power flow, and its power is absent from the flat model's flows.",
}


@dataclass(frozen=True)
class Study:
    """A checked net, with all that needs no power flow."""

    tables: NetTables
    topology: Topology
    machines: pd.DataFrame
    units: pd.DataFrame
    """The machines, and the generation that is no machine."""
    added_slacks: pd.DataFrame
    passive: Matrices
    values: dict[str, Any]
    """The grid's variables, with nodes in place of labels at the branches' ends."""
    notes: list[str]
    ac_problems: list[str]


def net_to_grid(
    net: Any,
    *,
    machines: Any = None,
    operating_point: str = "flat",
    name: str | None = None,
    notes: Sequence[str] = (),
    solve: bool = True,
    from_file: bool = False,
) -> xr.Dataset:
    """Convert a pandapower net, which is left as it is.

    ``machines`` is a machine table or a ``.dyr`` file, and ``notes`` join the assumptions. The grid holds the AC power
    flow wherever it converges, even with the flat operating point, unless ``solve`` is False.
    It is compared with the stored solution of a net ``from_file``; another's results may predate its last change.
    """
    check_choice("operating_point", operating_point, OPERATING_POINTS)
    study = study_net(net, machines, notes)
    assumptions, solution, outcome = list(study.notes), {}, "the AC power flow was not run"
    if solve or operating_point == "power_flow":
        try:
            solution, outcome = _solve(study), CONVERGED
        except NoPowerFlow as reason:
            outcome = str(reason)
        if from_file:
            with quiet():
                assumptions += difference_notes(study.tables, study.topology, study.values | solution, outcome, notes)
    if operating_point == "power_flow" and outcome != CONVERGED:
        raise GridsecError(
            f"the net has no operating point: {outcome}. Correct the net, or use the flat model "
            '(operating_point="flat"), which needs no power flow.'
        )
    labels, frequency = node_labels(study.tables, study.topology), float(net["f_hz"])
    values = study.values | solution | _machine_variables(study.machines, labels, frequency)
    values |= unit_variables(study.machines, study.units, study.tables)
    values |= {end: labels[np.array(values[end], dtype=int)] for end in ("from_bus", "to_bus")}
    grid = make_grid(
        labels.tolist(),
        values,
        name=text_of(net.get("name") if name is None else name),
        frequency_hz=frequency,
        assumptions=assumptions,
        operating_point=operating_point,
        power_flow=outcome,
    )
    check_grid(grid, "the net")
    warn_of_cautions(assumptions)
    return grid


def study_net(net: Any, machine_data: Any = None, reader_notes: Sequence[str] = ()) -> Study:
    """Check a net, and work out its nodes, branches and machines."""
    net, machine_data, notes = with_dynamic_data(net, machine_data)
    with quiet():
        tables, misplaced = copy_tables(net)
        problems = check_values(tables)
        if misplaced:
            # Nobody can tell which parts are in use until these are put right.
            raise_problems("the net", misplaced + [problem.text for problem in problems if not problem.ac_only])
        fused, units = fuse_buses(tables), list_units(tables)
        refusal = None
        try:
            notes += [] if machine_data is None else apply_machine_table(machine_data, units, tables, fused)
        except GridsecError as error:
            refusal = error
        topology = find_topology(tables, fused, units["bus"].to_numpy()[is_machine(units)])
        flat_problems, ac_problems = _sort_problems(problems, tables, topology)
        if not (topology.n_nodes or refusal):  # the refused table may be what makes an sgen a machine
            flat_problems.append(_NO_MACHINE)
        _raise_together(flat_problems, refusal)

        matrices = passive_matrices(tables, topology)
        power = injection_variables(tables, topology, matrices.shunt_power())
        machines = complete_machines(units, topology, power)
        units = units.assign(node=(nodes := topology.node[units["bus"]]))[nodes != NOWHERE]
        slacks = units[units["slack"]]
        added_slacks, slack_notes = choose_slacks(machines, slacks, topology)
        values = {
            **power,
            **bus_variables(tables, topology),
            **branch_variables(tables, find_branches(tables, topology), matrices),
            **slack_variables(slacks, added_slacks, topology.n_nodes),
        }
        notes = [
            *machine_notes(machines, units, power["load"].sum()),
            *reader_notes,
            *notes,
            *left_out_notes(tables, topology),
            *_element_notes(tables, topology),
            *slack_notes,
        ]
    if ac_problems:
        notes.append(f"The flat model takes 0 for what only the AC power flow needs: {listing(ac_problems, 2)}.")
    return Study(tables, topology, machines, units, added_slacks, matrices, values, notes, ac_problems)


def _raise_together(problems: list[str], refusal: GridsecError | None) -> None:
    """Raise the net's problems and the machine table's as one error, so that neither hides the other."""
    if refusal is None:
        raise_problems("the net", problems)
    elif problems:
        raise_problems("the input", [*problems, str(refusal).replace("\n", "\n  ")])
    else:
        raise refusal


def _sort_problems(problems: list[Problem], tables: NetTables, topology: Topology) -> tuple[list[str], list[str]]:
    """The problems that reach the flat model, and those that reach the power flow alone."""
    if not topology.n_nodes:
        return [problem.text for problem in problems if not problem.ac_only], []
    flat: list[str] = []
    ac: list[str] = []
    if problems:
        modelled = _rows_at(tables, topology.node != NOWHERE) | {t: topology.joining(t) for t in BRANCH_ENDS}
        energised = _rows_at(tables, topology.energised)
        for problem in problems:
            row = tables[problem.table].index.get_loc(problem.element)
            if not problem.ac_only and (modelled[problem.table][row] or problem.anywhere):
                flat.append(problem.text)
            elif energised[problem.table][row]:
                ac.append(problem.text)
    return flat, ac


def _rows_at(tables: NetTables, buses: np.ndarray) -> dict[str, np.ndarray]:
    """For each table, the rows with an end at one of the buses."""
    return {"bus": buses} | {table: buses[tables.ends(table)].any(axis=1) for table in BUS_COLUMNS}


def _solve(study: Study) -> dict[str, np.ndarray]:
    if study.ac_problems:
        raise NoPowerFlow(f"the AC power flow lacks data, as {listing(study.ac_problems)}")
    tables, topology = study.tables, study.topology
    with quiet():
        rows, groups = _rows_at(tables, topology.energised), find_branches(tables, topology)
        stiffest = np.degrees(np.abs(study.values["susceptance"]).max(initial=0))
        from_where = starts(tables, topology, groups, study.passive)
        solved = solve_power_flow(tables, rows, study.added_slacks, from_where, stiffest)
        solution = power_flow_variables(solved, tables, topology, groups, study.machines)
        return solution | control_variables(solved, tables, topology, groups, study.machines, solution)


def _machine_variables(machines: pd.DataFrame, labels: np.ndarray, frequency_hz: float) -> dict[str, np.ndarray]:
    nodes = machines["node"].to_numpy()
    columns = {key: machines[key].to_numpy() for name in MACHINE_COLUMNS for key in (name, f"{name}_assumed")}
    return {"machine_bus": labels[nodes], **columns, **swing_parameters(nodes, len(labels), columns, frequency_hz)}


def _element_notes(tables: NetTables, topology: Topology) -> list[str]:
    """Name the elements that the model holds only in part."""
    modelled = _rows_at(tables, topology.node != NOWHERE)

    def named(table: str, rows: np.ndarray) -> list[str]:
        return [describe(table, tables[table], row) for row in np.flatnonzero(rows)]

    notes: list[str] = []
    for group, sentence in _PARTLY_MODELLED.items():
        if elements := [element for table in group for element in named(table, modelled[table])]:
            notes.append(Caution(sentence.format(listing(elements))))
    if links := named("dcline", modelled["dcline"]):
        notes.append(f"A DC link carries its scheduled power, but is no synchronous tie: {listing(links, 4)}.")
    if idle := [
        element
        for table in ("trafo", "trafo3w")
        for element in named(table, modelled[table] & _idle_taps(tables[table]))
    ]:
        notes.append(
            Caution(
                f"A tap position without a tap_changer_type is ignored, as in pandapower, for {listing(idle, 4)}; "
                'set tap_changer_type to "Ratio", "Symmetrical" or "Ideal" to apply it.'
            )
        )
    impedance = tables["impedance"]
    lopsided = topology.joining("impedance") & ~np.isclose(numbers(impedance, "xft_pu"), numbers(impedance, "xtf_pu"))
    if uneven := named("impedance", lopsided):
        notes.append(f"The flat model uses xft_pu in both directions, though xtf_pu differs: {listing(uneven, 4)}.")
    return notes


def _idle_taps(frame: pd.DataFrame) -> np.ndarray:
    """The transformers with a tap changer that is off its neutral position, but of no type that pandapower knows."""
    idle = np.zeros(len(frame), dtype=bool)
    for tap in ("tap", "tap2"):
        kind = frame.get(f"{tap}_changer_type", pd.Series(None, frame.index, dtype=object))
        moved = np.abs(numbers(frame, f"{tap}_pos") - np.nan_to_num(numbers(frame, f"{tap}_neutral"))) > 0
        steps = np.abs([numbers(frame, f"{tap}_step_{unit}") for unit in ("percent", "degree")])
        idle |= moved & (steps > 0).any(axis=0) & ~kind.isin(["Ratio", "Symmetrical", "Ideal"]).to_numpy()
    return idle & (numbers(frame, "tap_dependency_table") != 1)

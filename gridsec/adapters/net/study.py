"""The notes on elements that the model holds only in part.

A net, checked, with its nodes, branches and machines worked out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsec.adapters.machines.overrides import apply_machine_table, with_dynamic_data
from gridsec.adapters.machines.units import complete_machines, is_machine, list_units, machine_notes
from gridsec.adapters.net.branches import (
    Branches,
    IdleTaps,
    apply_step_tables,
    branch_variables,
    complete_taps,
    find_branches,
    passive_matrices,
)
from gridsec.adapters.net.checks import Problem, check_values
from gridsec.adapters.net.file_data import at_flat_voltages, identifier_variables
from gridsec.adapters.net.in_service import (
    BRANCH_ENDS,
    CONVERTER_TABLES,
    NetTables,
    copy_tables,
    describe,
    numbers,
)
from gridsec.adapters.net.power_flow import (
    NoPowerFlow,
    choose_slacks,
    slack_variables,
    solve_power_flow,
)
from gridsec.adapters.net.ppc import Matrices, apply_options
from gridsec.adapters.net.stored_solution import starts
from gridsec.adapters.net.topology import (
    NOWHERE,
    Topology,
    bus_variables,
    find_topology,
    fuse_buses,
    injection_variables,
    left_out_notes,
)
from gridsec.errors import GridsecError, raise_problems
from gridsec.notes import Caution, listing
from gridsec.runtime.settings import quiet

_PARTLY_MODELLED = {
    ("tcsc",): "Taken as a fixed series reactance at its firing angle, without its control: {}.",
    ("svc", "ssc"): "Voltage control is not modelled for {}: it is a fixed admittance around the power flow, "
    "and absent from the flat model.",
    CONVERTER_TABLES: "The converter {} is no synchronous tie and no machine: it is a fixed admittance around the "
    "power flow, and its power is absent from the flat model's flows.",
}


def element_notes(tables: NetTables, topology: Topology, idle_taps: list[IdleTaps]) -> list[str]:
    """Compensators, converters, DC links, taps that cannot be applied, and impedances that differ by direction."""
    modelled = tables.rows_at(topology.node != NOWHERE)

    def named(table: str, rows: np.ndarray) -> list[str]:
        return [describe(table, tables[table], row) for row in np.flatnonzero(rows)]

    notes: list[str] = []
    for group, sentence in _PARTLY_MODELLED.items():
        if elements := [element for table in group for element in named(table, modelled[table])]:
            notes.append(Caution(sentence.format(listing(elements))))
    if links := named("dcline", modelled["dcline"]):
        notes.append(f"A DC link carries its scheduled power, but is no synchronous tie: {listing(links, 4)}.")
    idle: dict[tuple[str, str], list[str]] = {}
    for taps in idle_taps:
        idle.setdefault((taps.lacking, taps.fix), []).extend(named(taps.table, modelled[taps.table] & taps.rows))
    notes += [
        Caution(f"A tap position without {lacking} is ignored for {listing(elements, 4)}; {fix} to apply it.")
        for (lacking, fix), elements in idle.items()
        if elements
    ]
    impedance = tables["impedance"]
    lopsided = topology.joining("impedance") & ~np.isclose(numbers(impedance, "xft_pu"), numbers(impedance, "xtf_pu"))
    if uneven := named("impedance", lopsided):
        notes.append(f"The flat model uses xft_pu in both directions, though xtf_pu differs: {listing(uneven, 4)}.")
    return notes


_NO_MACHINE = "it has no machine in service; add an ext_grid or a gen, or set h_s on an sgen or another inverter"


@dataclass(frozen=True)
class Study:
    """A checked net, with all that needs no power flow."""

    tables: NetTables
    topology: Topology
    branches: list[Branches]
    machines: pd.DataFrame
    units: pd.DataFrame
    """The machines, and the generation that is no machine."""
    added_slacks: pd.DataFrame
    passive: Matrices
    values: dict[str, Any]
    """The grid's variables, with nodes in place of labels at the branches' ends."""
    notes: list[str]
    ac_problems: list[str]

    def solved_net(self) -> Any:
        """The energised part as a pandapower net with its power flow. Raises ``NoPowerFlow`` if it has none."""
        if self.ac_problems:
            raise NoPowerFlow(f"the AC power flow lacks data, as {listing(self.ac_problems)}")
        tables, topology = self.tables, self.topology
        from_where = starts(tables, topology, self.branches, self.passive)
        stiffest = np.degrees(np.abs(self.values["susceptance"]).max(initial=0))
        return solve_power_flow(tables, topology, self.added_slacks, from_where, stiffest)


def study_net(net: Any, machine_data: Any = None, reader_notes: Sequence[str] = ()) -> Study:
    """Check a net, and work out its nodes, branches and machines."""
    net, machine_data, notes = with_dynamic_data(net, machine_data)
    with quiet():
        tables, misplaced = copy_tables(net)
        option_notes = apply_options(tables)
        problems = apply_step_tables(tables) + check_values(tables)
        idle_taps, tap_problems = complete_taps(tables)
        problems += tap_problems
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

        matrices, branches = passive_matrices(tables, topology), find_branches(tables, topology)
        power = injection_variables(tables, topology, matrices.shunt_power())
        machines = complete_machines(units, topology, power)
        units = units.assign(node=(nodes := topology.node[units["bus"]]))[nodes != NOWHERE]
        slacks = units[units["slack"]]
        added_slacks, slack_notes = choose_slacks(machines, slacks, topology)
        values = {
            **power,
            **bus_variables(tables, topology),
            **branch_variables(tables, branches, matrices),
            **slack_variables(slacks, added_slacks, topology.n_nodes),
            **identifier_variables(net),
        }
        values |= at_flat_voltages(tables, topology, values)
        notes = [
            *machine_notes(machines, units, power["load"].sum()),
            *reader_notes,
            *notes,
            *left_out_notes(tables, topology),
            *element_notes(tables, topology, idle_taps),
            *option_notes,
            *slack_notes,
        ]
    if ac_problems:
        notes.append(f"The flat model takes 0 for what only the AC power flow needs: {listing(ac_problems, 2)}.")
    return Study(tables, topology, branches, machines, units, added_slacks, matrices, values, notes, ac_problems)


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
        modelled = tables.rows_at(topology.node != NOWHERE) | {t: topology.joining(t) for t in BRANCH_ENDS}
        energised = tables.rows_at(topology.energised)
        for problem in problems:
            row = tables[problem.table].index.get_loc(problem.element)
            if not problem.ac_only and (modelled[problem.table][row] or problem.anywhere):
                flat.append(problem.text)
            elif energised[problem.table][row]:
                ac.append(problem.text)
    return flat, ac

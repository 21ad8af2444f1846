"""A net, checked, with its nodes, branches and machines worked out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsec.adapters.machines.assumptions import machine_notes
from gridsec.adapters.machines.kinds import is_machine
from gridsec.adapters.machines.overrides import apply_machine_table, with_dynamic_data
from gridsec.adapters.machines.units import complete_machines, list_units
from gridsec.adapters.net.branches import Branches, branch_variables, find_branches, passive_matrices
from gridsec.adapters.net.buses import bus_variables, left_out_notes
from gridsec.adapters.net.checks import Problem, check_values
from gridsec.adapters.net.element_notes import element_notes
from gridsec.adapters.net.identifiers import identifier_variables
from gridsec.adapters.net.in_service import (
    BRANCH_ENDS,
    NetTables,
    copy_tables,
)
from gridsec.adapters.net.injections import injection_variables
from gridsec.adapters.net.options import apply_options
from gridsec.adapters.net.power_flow import (
    NoPowerFlow,
    choose_slacks,
    slack_variables,
    solve_power_flow,
)
from gridsec.adapters.net.ppc import Matrices
from gridsec.adapters.net.rated_voltages import at_flat_voltages
from gridsec.adapters.net.starts import starts
from gridsec.adapters.net.taps import apply_step_tables, complete_taps
from gridsec.adapters.net.topology import NOWHERE, Topology, find_topology, fuse_buses
from gridsec.adapters.notes import quiet
from gridsec.errors import GridsecError, listing, raise_problems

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

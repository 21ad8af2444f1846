"""The paper's programs on the command line: a certificate of Theorem 1, and the flags for Theorem 2's solver."""

import json
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

import gridsec
from gridsec.cli.asking import asked_for
from gridsec.cli.delivery import check_target, save_dataset
from gridsec.cli.flags import At, Running, ScenarioFlags, Source, grouped
from gridsec.cli.terminal import say


@dataclass(frozen=True)
class SolverFlags:
    """The solver of Theorem 2's relaxations."""

    solver: Annotated[
        str | None,
        Option(metavar="NAME", help="With --method misdp: a cvxpy solver, such as MOSEK or SCS. By default, CLARABEL."),
    ] = None
    solver_options: Annotated[
        str | None,
        Option(metavar="JSON", help="""With --method misdp: the solver's options, such as '{"eps": 1e-6}'."""),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return the flags as the keywords of :func:`gridsec.place_monitors`."""
        try:
            options = None if self.solver_options is None else json.loads(self.solver_options)
        except (ValueError, RecursionError) as error:
            raise gridsec.GridsecError(
                f"""--solver-options is not JSON ({error}); write it as '{{"eps": 1e-6}}', with those quotes"""
            ) from None
        return {"solver": self.solver, "solver_options": options}


@grouped
def certificate(
    *,
    source: Source,
    at: At,
    attack_at: Annotated[list[str], Option(metavar="BUSES", help="The attacked buses.")],
    output: Annotated[str, Option("--output", "-o", metavar="FILE.nc", help="The file to write.")] = "certificate.nc",
    scenario: ScenarioFlags,
) -> None:
    """Save a proof of one attack's bound, for others to check.

    It holds the matrices and multipliers of the paper's Theorem 1, for a stealthy attack on up to 120 states.
    """
    check_target("--output", output, (".nc",), [*source.files, *scenario.files])
    from gridsec.cli.arguments import bus_list
    from gridsec.grid.schema import json_attr
    from gridsec.text.figures import unit_of, with_unit

    with asked_for(source, scenario, Running(progress=False)) as (network, grid, keywords):
        del keywords["executor"], keywords["progress"]
        monitors = bus_list("--at", at, grid)
        proof = gridsec.certificate(network, monitors, bus_list("--attack-at", attack_at, grid), **keywords)
    save_dataset(proof, output)
    bound = proof["bound"]
    say(f"{output} proves an upper bound on the impact: {with_unit(bound.item(), unit_of(bound))}.")
    for assumption in json_attr(proof, "assumptions"):
        say(f"Assumed: {assumption}")

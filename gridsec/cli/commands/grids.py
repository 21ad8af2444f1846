"""The commands that show what gridsec makes of a grid."""

from typing import Annotated

from typer import Option

import gridsec
from gridsec.cli.delivery import TABLES, check_delivery, check_target, deliver_study, deliver_table, strict_json
from gridsec.cli.flags import Boundary, Case, Delivery, Json, Machines, Output, Source, Sources, grouped
from gridsec.cli.terminal import say

TableFile = Annotated[
    str | None, Option("--output", "-o", metavar="FILE", help="Write a .csv or .xlsx file in place of stdout.")
]


@grouped
def modes(
    *,
    source: Source,
    damped: Annotated[bool, Option("--damped/--undamped", help="Published modes mostly have no damping.")] = True,
    as_json: Json = False,
    output: Output = None,
) -> None:
    """List the swing modes, to check the model by."""
    check_delivery(delivery := Delivery(as_json, output), *source.files)
    from gridsec.cli.sources import load_grid

    deliver_study(gridsec.modes(load_grid(source), damped=damped), delivery)


def machines(case: Case, machines: Machines = None, boundary: Boundary = None, output: TableFile = None) -> None:
    """Write the machine table, with the assumed values."""
    check_target("--output", output, TABLES, [case, machines, boundary])
    from gridsec.adapters.machine_export import machine_table

    deliver_table("machines", machine_table(case, machines=machines, boundary=boundary), output)


@grouped
def buses(*, source: Sources, output: TableFile = None) -> None:
    """Write a table to fill in for --bus-table."""
    check_target("--output", output, TABLES, source.files)
    from gridsec.adapters.bus_export import bus_table
    from gridsec.cli.sources import load_states
    from gridsec.grid.union import unite

    deliver_table("buses", bus_table(unite(load_states(source)).grid), output)


def cases(
    as_json: Json = False,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Also save the list, as .xlsx or .csv.")
    ] = None,
) -> None:
    """List the grids that come with gridsec."""
    check_target("--output", output, TABLES, ())
    from gridsec.adapters.bundled import case_names

    names = case_names()
    width = max(map(len, names))
    say(strict_json(names) if as_json else "\n".join(f"{name:{width}}  {about}" for name, about in names.items()))
    if output:
        import pandas as pd

        deliver_table("cases", pd.DataFrame(names.items(), columns=["case", "about"]), output, to_edit=False)

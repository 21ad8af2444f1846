"""PMUs as they are wired, on the command line: a table of channels to start from, and the check of ``--wiring``."""

from typing import Annotated

from typer import Option

from gridsec.cli.delivery import TABLES, check_target, deliver_table
from gridsec.cli.flags import ScenarioFlags, Sources, TableFile, grouped
from gridsec.errors import GridsecError
from gridsec.options import OPTIONS


@grouped
def channels(
    *,
    source: Sources,
    at: Annotated[list[str], Option("--at", metavar="BUSES", help="The buses with a PMU, such as 3,5 or name:4,6.")],
    output: TableFile = None,
) -> None:
    """Write a table of PMU channels to edit for --channels.

    It has a row for all that each PMU could measure. Delete the rows of what is not wired, and fill in any alarms.
    """
    check_target("--output", output, TABLES, source.files)
    from gridsec.adapters.files.channel_table import WITH_ALARM
    from gridsec.cli.arguments import bus_list
    from gridsec.cli.sources import load_conditions
    from gridsec.grid.buses import Buses
    from gridsec.grid.circuits import Circuits
    from gridsec.grid.union import unite
    from gridsec.problem.channels import all_rows, channel_frame

    grids = load_conditions(source)
    grid = unite(grids).grid
    buses = Buses(grid)
    labels = buses.labels_at(buses.positions(bus_list("--at", at, grid), "--at"))
    if not labels:
        raise GridsecError("--at is empty; name at least one bus")
    circuits = [Circuits(each) for each in grids.values()]
    rows = [row for bus in labels for row in all_rows(bus, circuits, WITH_ALARM)]
    deliver_table("channels", channel_frame(rows, buses), output)


def check_wiring(is_asked_for: bool, scenario: ScenarioFlags) -> None:
    """Refuse ``--wiring`` for monitors that have no channels, before any long work."""
    if is_asked_for:
        from gridsec.placement.wiring import check_has_channels

        check_has_channels(scenario.given.get("sensor", OPTIONS["sensor"].default))

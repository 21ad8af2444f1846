"""The connection study on the command line."""

from typing import Annotated

from typer import Option

import gridsec
from gridsec.cli.asking import asked_for
from gridsec.cli.delivery import check_delivery, deliver_study
from gridsec.cli.flags import Delivery, Running, ScenarioFlags, Sources, grouped


@grouped
def limits(
    *,
    source: Sources,
    buses: Annotated[list[str], Option(metavar="BUSES", help="The sites, each studied alone.")],
    max_swing_mw: Annotated[float, Option(metavar="MW", help="The RMS swing that no circuit may pass.")],
    load_mw: Annotated[float, Option(metavar="MW", help="A new load, added at each site in turn.")] = 0,
    at: Annotated[
        list[str] | None,
        Option("--at", metavar="BUSES", help="The buses with a PMU. By default, those of --channels, or else none."),
    ] = None,
    scenario: ScenarioFlags,
    running: Running,
    delivery: Delivery,
) -> None:
    """Find how much a load at a bus may oscillate.

    It gives a limit for each site and band, and says whether the PMUs would see a load that passes it. It takes the
    flags of a forced oscillation, with no need for --sensor.
    """
    check_delivery(delivery, *source.files, *scenario.files)
    from gridsec.cli.arguments import bus_list

    with asked_for(source, scenario, running) as (network, grid, keywords):
        sites = bus_list("--buses", buses, grid)
        monitors = bus_list("--at", at, grid) if at else None
        study = gridsec.oscillation_limits(network, sites, max_swing_mw, monitors=monitors, load_mw=load_mw, **keywords)
        deliver_study(study, delivery)

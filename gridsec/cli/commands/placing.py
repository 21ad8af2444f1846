"""The commands that choose or judge one set of monitors."""

import math
from typing import Annotated

from typer import Option

import gridsec
from gridsec.cli.asking import question
from gridsec.cli.delivery import beside_earlier_results, check_delivery, check_target, deliver_placement
from gridsec.cli.flags import Aiming, At, Attacked, Delivery, Running, Sources, Threat, TimeLimit, grouped
from gridsec.cli.terminal import say
from gridsec.runtime.clock import interrupt_as_time_limit, was_interrupted

Alternatives = Annotated[
    bool, Option("--alternatives", help="List every move of one monitor that adds at most 5% to the impact.")
]


@grouped
def place(
    *,
    source: Sources,
    buying: Aiming,
    n_attacked: Attacked = 1,
    method: Annotated[
        str, Option(metavar="NAME", help="optimal, degree, closeness, betweenness, combined or misdp.")
    ] = "optimal",
    weighted: Annotated[bool, Option("--weighted", help="Weigh a centrality by the branches' susceptances.")] = False,
    time_limit: TimeLimit = None,
    alternatives: Alternatives = False,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Find the best buses for monitors.

    Ctrl-C ends the search and prints the best buses so far. It never replaces an earlier file.
    """
    check_delivery(delivery, *source.files, threat.bus_table)
    with question(source, threat, running, buying) as (network, _, keywords):
        place_monitors = gridsec.place_monitors  # loads here, where Ctrl-C still just exits
        with interrupt_as_time_limit():
            placement = place_monitors(
                network, n_attacked=n_attacked, method=method, weighted=weighted, time_limit=time_limit, **keywords
            )
            cut_short = was_interrupted() and placement.status != "optimal"
        saved = beside_earlier_results(delivery, has_bound=math.isfinite(placement.impact)) if cut_short else delivery
        deliver_placement(placement, saved, keywords, alternatives=alternatives, time_limit=time_limit)
    if saved != delivery:
        raise KeyboardInterrupt  # its exit code keeps a script from taking the earlier file for this run's


@grouped
def evaluate(
    *,
    source: Sources,
    at: At,
    n_attacked: Attacked = 1,
    alternatives: Alternatives = False,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Find the worst attack against monitors at given buses."""
    check_delivery(delivery, *source.files, threat.bus_table)
    from gridsec.cli.bus_lists import bus_list

    with question(source, threat, running) as (network, grid, keywords):
        placement = gridsec.evaluate_monitors(network, bus_list("--at", at, grid), n_attacked, **keywords)
        deliver_placement(placement, delivery, keywords, alternatives=alternatives)


@grouped
def report(
    *,
    source: Sources,
    output: Annotated[str, Option("--output", "-o", metavar="FILE.html", help="The page to write.")] = "report.html",
    buying: Aiming,
    n_attacked: Attacked = 1,
    time_limit: TimeLimit = None,
    section_time: Annotated[
        float, Option(metavar="SECONDS", help="Leave out a further study that takes longer than this.")
    ] = 120,
    threat: Threat,
    running: Running,
) -> None:
    """Write the answer and its studies as one HTML page."""
    check_target("--output", output, (".html", ".htm"), [*source.files, threat.bus_table])
    with question(source, threat, running, buying) as (network, _, keywords):
        placement = gridsec.write_report(
            network, output, n_attacked=n_attacked, time_limit=time_limit, section_time=section_time, **keywords
        )
    say(f"{placement}\n\nThe report is in {output}.")

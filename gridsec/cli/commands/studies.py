"""The commands that go through many placements."""

from typing import Annotated

from typer import Option

import gridsec
from gridsec.cli.asking import run_study
from gridsec.cli.cluster import executor_at
from gridsec.cli.delivery import check_delivery, deliver_study
from gridsec.cli.flags import Attacked, Buying, Delivery, Limits, Running, Seed, Sites, Sources, Threat, grouped


@grouped
def compare(
    *,
    source: Sources,
    buying: Buying,
    n_attacked: Attacked = 1,
    rules: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The rules to score, such as degree,pmu. By default, all.")
    ] = None,
    seed: Seed = 0,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Score the usual rules of thumb against the optimum."""
    from gridsec.cli.numbers import items

    own = {"n_attacked": n_attacked, "rules": items(rules) if rules else None, "seed": seed}
    run_study(gridsec.compare, source, threat, running, delivery, buying, **own)


@grouped
def budget_curve(
    *,
    source: Sources,
    max_monitors: Annotated[int, Option(metavar="N", help="The most new monitors to try.")] = 5,
    sites: Sites,
    n_attacked: Attacked = 1,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Show what each further monitor saves."""
    own = {"max_monitors": max_monitors, "n_attacked": n_attacked}
    run_study(gridsec.budget_curve, source, threat, running, delivery, sites, **own)


@grouped
def sensitivity(
    *,
    source: Sources,
    buying: Buying,
    n_attacked: Attacked = 1,
    seed: Seed = 0,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Show whether the answer survives other assumptions."""
    run_study(gridsec.sensitivity, source, threat, running, delivery, buying, n_attacked=n_attacked, seed=seed)


@grouped
def study_buses(
    *,
    source: Sources,
    n_attacked: Attacked = 1,
    prove_all: Annotated[
        bool, Option("--prove-all", help="Check every attack at every bus, also on a large grid.")
    ] = False,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Try a single monitor at every bus."""
    run_study(gridsec.bus_study, source, threat, running, delivery, n_attacked=n_attacked, prove_all=prove_all)


@grouped
def study_random(
    *,
    sizes: Annotated[str, Option(metavar="NUMBERS", help="The graphs' numbers of buses, such as 10-20,50.")] = "10-20",
    n_graphs: Annotated[int, Option("--graphs", metavar="N", help="How many graphs of each size.")] = 30,
    n_attacked: Annotated[str, Option("--attacked", metavar="NUMBERS", help="The numbers of attacked buses.")] = "1,2",
    n_monitors: Annotated[int, Option("--monitors", metavar="N", help="How many monitors.")] = 1,
    p: Annotated[float, Option("--p", metavar="SHARE", help="The probability that two buses are joined.")] = 0.5,
    seed: Seed = 0,
    misdp_up_to: Annotated[int, Option(metavar="N", help="Also time the paper's program on up to N buses.")] = 0,
    limits: Limits,
    running: Running,
    delivery: Delivery,
) -> None:
    """Score the centralities on random graphs."""
    check_delivery(delivery)
    from gridsec.cli.keywords import limit_keywords
    from gridsec.cli.numbers import whole_numbers

    counts = whole_numbers("--sizes", sizes), n_graphs, whole_numbers("--attacked", n_attacked)
    keywords = {"n_monitors": n_monitors, "p": p, "seed": seed, "misdp_up_to": misdp_up_to, **limit_keywords(limits)}
    with executor_at(running.scheduler) as executor:
        result = gridsec.random_graph_study(*counts, executor=executor, progress=running.shows_progress, **keywords)
    deliver_study(result, delivery)

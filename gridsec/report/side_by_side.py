"""On a grid of middling size, no one of the shorter studies keeps several cores busy. So each gets a process."""

from dataclasses import replace
from typing import Any

from gridsec.report.inquiry import Inquiry
from gridsec.runtime.terminal import progress_bar
from gridsec.runtime.workers import Workers, usable_cores

STUDIES = ("alternatives", "comparison", "budget")

FEWEST_BUSES, MOST_BUSES = 50, 300
"""With fewer, the studies are done before the processes have started. With more, each can use all the cores."""

SEARCHES_IN_TIME = 40
"""A study's time must hold so many searches, or it might run out on one core where it would not on all."""


def make_shorter_studies(inquiry: Inquiry) -> None:
    """Leave their results with the inquiry, where that saves time. Otherwise it makes each when it is asked."""
    if not _pays(inquiry):
        return
    quiet = replace(inquiry, keywords={**inquiry.keywords, "progress": False})
    with progress_bar(inquiry.keywords.get("progress", False)) as report, Workers(None, quiet) as workers:
        workers.start(len(STUDIES))
        found = workers.map(_study, STUDIES)
        for done, name in enumerate(STUDIES):
            report("the alternatives, the rules of thumb and the budget curve", done, len(STUDIES))
            vars(inquiry)[name] = next(found)  # where a cached property keeps its value


def _pays(inquiry: Inquiry) -> bool:
    placement = inquiry.placement
    return (
        inquiry.keywords.get("executor") is None
        and placement.answer.status == "optimal"
        and FEWEST_BUSES <= len(placement.problem.buses.visible) <= MOST_BUSES
        and SEARCHES_IN_TIME * placement.answer.seconds < inquiry.seconds
        and usable_cores() > 1
    )


def _study(inquiry: Inquiry, name: str) -> Any:
    """Its outcome, and the swaps that the placement has learnt on the way."""
    return getattr(inquiry, name)

"""The time for a whole report on case118, for both threats, in the units of speed.py. Run it on an idle machine.

    python benchmarks/report.py [SECONDS_IN_A_UNIT]

The target is 1 unit. The imports and the conversion to a grid are not counted.
"""

import sys
import time
from itertools import pairwise

from speed import row, table, unit

import gridsec
from gridsec.placement.api import solve_placement
from gridsec.report.page import render
from gridsec.report.studies import Studies

QUESTIONS = {"5 monitors": {"n_monitors": 5}, "10 PMUs": {"n_monitors": 10, "sensor": "pmu"}}
STUDIES = ("impacts", "before", "swaps", "comparison", "budget", "sensitivity", "signal")
SECTION_TIME = 3600.0


def measure(keywords: dict[str, object]) -> tuple[list[float], int]:
    """The seconds of the search, of each study and of the page, and how many sections are left out."""
    grid = gridsec.load("case118")
    times = [time.perf_counter()]
    studies = Studies(solve_placement(grid, **keywords), keywords, SECTION_TIME)
    times.append(time.perf_counter())
    for study in STUDIES:
        getattr(studies, study)
        times.append(time.perf_counter())
    page = render(studies)
    times.append(time.perf_counter())
    return [end - start for start, end in pairwise(times)], page.count("This section is left out")


if __name__ == "__main__":
    one_unit = float(sys.argv[1]) if sys.argv[1:] else unit()
    table(
        "case118, seconds",
        "search",
        *STUDIES,
        "page",
        "Total",
        "Units",
        "Target",
        "Sections left out",
    )
    for name, keywords in QUESTIONS.items():
        seconds, left_out = measure(keywords)
        row(name, *(f"{each:.1f}" for each in [*seconds, sum(seconds)]), f"{sum(seconds) / one_unit:.2g}", 1, left_out)

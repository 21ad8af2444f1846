"""Theorem 2 beside the default method, on the paper's own 14-bus case. Run it on an otherwise idle machine.

    python benchmarks/theorem_2.py [SOLVER]

The times leave out the imports and the loading of the grid.
"""

import sys
import time

import gridsec


def main(solver: str | None = None) -> None:
    """Print each method's answer and its seconds."""
    grid = gridsec.load("paper14")
    gridsec.attack_impact(grid, [2], [2], solver="CLARABEL")  # imports all that is timed
    for keywords in ({"method": "optimal"}, {"method": "misdp", "solver": solver}):
        start = time.process_time()
        placement = gridsec.place_monitors(grid, **keywords)
        print(
            f"{placement.method:8} buses {placement.buses}, {placement.status} in [{placement.lower_bound:.6g}, "
            f"{placement.impact:.6g}]: {placement.seconds:.3g} s, {time.process_time() - start:.3g} s of CPU",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

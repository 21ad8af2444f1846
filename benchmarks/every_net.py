"""Places monitors on every net of pandapower.networks with no arguments. It takes about five minutes.

python benchmarks/every_net.py [MOST_BUSES]
"""

import sys
import warnings

import gridsec
from gridsec.adapters.load import case_names


def main(most_buses: int = sys.maxsize) -> int:
    """Print one line for each net, and return how many gave no proven optimum."""
    warnings.simplefilter("ignore", gridsec.GridsecWarning)
    failures = 0
    for name in case_names():
        grid = gridsec.load(name)
        if grid.sizes["bus"] <= most_buses:
            result = gridsec.place_monitors(grid)
            failures += result.status != "optimal"
            figures = f"{result.seconds:7.2f} s  {result.impact / result.floor:9.2f} × floor"
            print(f"{name:52} {grid.sizes['bus']:6} buses {figures}  {result.status}", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))

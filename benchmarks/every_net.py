"""Places monitors on every net of pandapower.networks with no argument but the sensor.

python benchmarks/every_net.py [MOST_BUSES] [SENSOR]
"""

import sys
import warnings

import gridsec
from gridsec.adapters.load import case_names


def main(most_buses: str = "100000", sensor: str = "angle") -> int:
    """Print one line for each net, and return how many gave no proven optimum."""
    warnings.simplefilter("ignore", gridsec.GridsecWarning)
    failures = 0
    for name in case_names():
        grid = gridsec.load(name)
        if sensor == "pmu" and name == "paper14":
            continue  # a graph has no units, and so no default alarms
        if int((~grid["hidden"]).sum()) <= int(most_buses):
            result = gridsec.place_monitors(grid, sensor=sensor)
            failures += result.status != "optimal"
            figures = f"{result.seconds:7.2f} s  {result.impact:12.5g} {result.unit}"
            print(f"{name:52} {grid.sizes['bus']:6} buses {figures}  {result.status}", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))

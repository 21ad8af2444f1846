"""One operator's whole question on WECC-240, on files that gridsec does not ship. Run it on an idle machine.

    python benchmarks/one_operator.py 240busWECC_2018_PSS.raw 240busWECC_2018_PSS.dyr installed.csv [SECONDS_IN_A_UNIT]

The last file is a table of channels for the installed PMUs. The target is 2 units. The time is that of the whole
command, so it includes the start, the loading, and the search for buses that tie.
"""

import subprocess
import sys
import time

import speed

FLAGS = ["--dynamics", "full", "--sensor", "pmu", "--injection", "pq", "--area", "zone 11,zone 13"]
FLAGS += ["--band", "0.15-1,1-3", "--monitors", "6"]


def main(raw: str, dyr: str, channels: str, unit: str = "") -> None:
    """Print the command's answer, and its time."""
    one_unit = float(unit) if unit else speed.unit()
    command = [sys.executable, "-m", "gridsec", "place", raw, "--machines", dyr, "--channels", channels, *FLAGS]
    start = time.perf_counter()
    subprocess.run(command, check=True)
    seconds = time.perf_counter() - start
    print(f"\nThe command took {seconds:.3g} s, which is {seconds / one_unit:.2g} units.")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Whether a call with time_limit=t returns within t plus 10 %, plus the time to read the grid and solve one attack.

    python benchmarks/time_limits.py [LIMIT] [SENSOR] [NET ...]

Each net runs as it is and with a twentieth of its damping. The one attack is the placement's worst, on its own. It is
given up once it has taken as long as the call went past its limit.
"""

import sys
import time
import warnings

import gridsec
from gridsec.adapters.load import case_names
from gridsec.runtime.deadline import AbandonedError, Deadline


def keeps_limit(name: str, damping: float, limit: float, sensor: str) -> bool:
    """Print one line."""
    start = time.perf_counter()
    grid = gridsec.load(name)
    grid = grid.assign(damping=grid["damping"] * damping)
    reading, start = time.perf_counter() - start, time.perf_counter()
    placement = gridsec.place_monitors(grid, sensor=sensor, time_limit=limit)
    seconds, start = time.perf_counter() - start, time.perf_counter()
    verdict, over = "kept", seconds - 1.1 * limit - reading
    if over > 0:
        try:
            with Deadline(over, strict=True):
                gridsec.attack_impact(grid, placement.buses, placement.worst_attack, sensor=sensor)
            verdict = f"OVERRUN: one attack takes only {time.perf_counter() - start:.2f} s"
        except AbandonedError:
            verdict = "kept, as one attack takes longer"
    print(f"{name:46} damping × {damping:<5g} read {reading:5.2f} s  call {seconds:6.2f} s  {verdict}", flush=True)
    return verdict.startswith("kept")


def main(limit: str = "0.5", sensor: str = "angle", *names: str) -> int:
    """Return the number of overruns."""
    warnings.simplefilter("ignore", gridsec.GridsecWarning)
    gridsec.place_monitors(gridsec.load("case9"), sensor=sensor)  # so that no call pays for the imports
    kept = [
        keeps_limit(name, damping, float(limit), sensor)
        for name in names or case_names()
        if name != "paper14" or sensor != "pmu"
        for damping in (1.0, 0.05)
    ]
    print(f"{sum(kept)} of {len(kept)} calls kept their limit")
    return kept.count(False)


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))

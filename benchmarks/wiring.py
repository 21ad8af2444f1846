"""Wiring lists on bundled grids: how many circuits they need, how long they take, and that they hold when passed back.

python benchmarks/wiring.py
"""

import time
from typing import Any

import gridsec

QUESTIONS: list[tuple[str, int, dict[str, Any]]] = [
    ("case39", 8, {}),
    ("case39", 8, {"injection": "pq"}),
    ("case39", 6, {"lost_monitors": 1}),
    ("case39", 6, {"outages": "n-1"}),
    ("case118", 10, {}),
]


def main() -> None:
    print("grid     PMUs  circuits needed  rows needed  impact ratio  CPU s (placement, list)  keywords")
    for name, n_monitors, keywords in QUESTIONS:
        grid = gridsec.load(name)
        start = time.process_time()
        placement = gridsec.place_monitors(grid, n_monitors, sensor="pmu", **keywords)
        placed = time.process_time()
        table = placement.channels()
        listed = time.process_time()
        wired = gridsec.evaluate_monitors(grid, placement.buses, sensor="pmu", channels=table[table.needed], **keywords)
        ratio = wired.impact / placement.impact
        assert ratio <= 1.01
        flows = table.needed[table.quantity == "mw"]
        print(
            f"{name:8} {n_monitors:4}  {flows.sum():9} of {len(flows):2}  {table.needed.sum():5} of {len(table):2}  "
            f"{ratio:12.4f}  {placed - start:16.1f}, {listed - placed:5.1f}  {keywords}",
            flush=True,
        )


if __name__ == "__main__":
    main()

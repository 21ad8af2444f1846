"""Theorem 1 on every known stealthy attack of up to 120 states: its certificate, and its program under Clarabel.

    python benchmarks/theorem_1.py

Each certificate goes through the manual's own check. The grid with full dynamics needs ANDES. Exits with 1 if a
certificate fails, or if a bound or a program's value is more than 0.3 % from the known impact.
"""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gridsec

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from certificates import known_attacks, passes
from full_grids import bundled
from networks import reference, reference_grid

ALLOWED = 0.003


def attacks() -> Iterator[tuple[str, Any, dict[str, Any], float]]:
    """Each attack's file, grid, arguments and known impact."""
    for name, arguments, impact in known_attacks():
        yield name, reference_grid(name), arguments, impact
    if find_spec("andes"):
        for case in map(dict, reference("full/kundur")["angle_impacts"]):
            impact = case.pop("impact")
            yield "kundur", bundled("kundur"), case, impact


def main() -> int:
    """Print each file's largest errors, and its CPU seconds for one attack."""
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    rows = defaultdict(list)
    failures = 0
    for name, grid, arguments, impact in attacks():
        start = time.process_time()
        certificate = gridsec.certificate(grid, **arguments)
        certified = time.process_time()
        value = gridsec.impact_program(grid, **arguments).solve(solver="CLARABEL")
        errors = [abs(certificate["bound"].item() / impact - 1), abs(value / impact - 1)]
        rows[name].append([*errors, certified - start, time.process_time() - certified])
        if not passes(certificate) or not max(errors) <= ALLOWED:
            failures += 1
            print(
                f"{name} {arguments}: known {impact}, bound {certificate['bound'].item()}, program {value}", flush=True
            )
    print(f"{'':16}{'attacks':>8}{'certificate':>13}{'program':>10}{'slowest, s':>16}")
    for name, found in rows.items():
        bound, value, certifying, solving = map(max, zip(*found, strict=True))
        print(f"{name:16}{len(found):8}{bound:13.3%}{value:10.3%}{certifying:10.2f}{solving:6.1f}")
    total = sum(map(len, rows.values()))
    print(f"{total - failures} of {total} attacks pass")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())

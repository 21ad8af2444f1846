"""Looks for a false proof: on stiff random networks, the bounds must meet and no swept signal may beat the upper one.

python benchmarks/stiff_networks.py [COUNT] [FIRST_SEED]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import stiff_case
from oracles import swept_impact

import gridsec

ROUNDING = 1e-7
"""The sweep's own error."""


def main(count: int = 2000, first: int = 0) -> int:
    """Print each failure and a summary, and return the number of failures."""
    gaps, reached, failures = [], [], 0
    for seed in range(first, first + count):
        graph, question = stiff_case(seed)
        try:
            impact = gridsec.attack_impact(graph, **question)
        except gridsec.GridsecError as error:
            failures += 1
            print(f"seed {seed}: {error}")
            continue
        gaps.append(impact.upper / impact.lower - 1)
        reached.append(swept_impact(graph, **question) / impact.upper)
        if reached[-1] > 1 + ROUNDING:
            failures += 1
            print(f"seed {seed}: FALSE PROOF, a swept signal does {reached[-1]:.8f} times the upper bound")
    print(f"{count} networks, {failures} failures")
    print(f"gap between the bounds: median {np.median(gaps):.1e}, largest {max(gaps):.1e}")
    print(f"best swept signal over the upper bound: median {np.median(reached):.6f}, largest {max(reached):.6f}")
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))

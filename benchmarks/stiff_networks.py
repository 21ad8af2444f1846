"""Looks for a false proof on random networks that are hard on rounding.

    python benchmarks/stiff_networks.py [COUNT] [FIRST_SEED]

Everywhere the bounds must meet. On stiff networks, no signal of a separate sweep may beat the upper bound. With other
outputs, and where a limit does not bind, no signal found at one tolerance may beat the upper bound at another.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from networks import slack_case, stiff_case
from oracles import swept_impact

import gridsec
from gridsec.runtime.workers import Workers

ROUNDING = 1e-7
"""The error of a signal's own energies."""


def against_a_sweep(seed: int) -> tuple[gridsec.Impact, float]:
    """The impact on a stiff network, and the damage of the best swept signal."""
    graph, question = stiff_case(seed)
    return gridsec.attack_impact(graph, **question), swept_impact(graph, **question)


def with_other_outputs(seed: int) -> tuple[gridsec.Impact, float]:
    """The same networks, with damage in flows or frequency, and uneven weights."""
    graph, question = stiff_case(seed)
    rng = np.random.default_rng(seed)
    question["damage"], question["sensor"] = (
        str(rng.choice(["flow", "frequency"])),
        str(rng.choice(["angle", "frequency"])),
    )
    return _at_other_tolerances(graph, question | {"weight": {bus: 10 ** rng.uniform(-3, 1) for bus in graph}})


def where_a_limit_is_slack(seed: int) -> tuple[gridsec.Impact, float]:
    """Feeders under two signals, and paths with the damage at the far end."""
    return _at_other_tolerances(*slack_case(seed))


def _at_other_tolerances(network: Any, question: dict[str, Any]) -> tuple[gridsec.Impact, float]:
    others = [gridsec.attack_impact(network, tolerance=each, **question).lower for each in (0.5, 0.02)]
    return gridsec.attack_impact(network, **question), max(others)


def trial(family: Any, seed: int) -> tuple[float, float]:
    """The gap between the bounds, and the rival signal's damage over the upper one."""
    try:
        impact, rival = family(seed)
    except gridsec.GridsecError as error:
        print(f"{family.__name__}, seed {seed}: {error}")
        return np.inf, 0.0
    if rival > impact.upper * (1 + ROUNDING):
        print(f"{family.__name__}, seed {seed}: FALSE PROOF, a signal does {rival / impact.upper:.8f} times the bound")
    return (impact.upper / impact.lower - 1, rival / impact.upper) if impact.upper else (0.0, 0.0)


def main(count: int = 2000, first: int = 0) -> int:
    """Print each failure and a summary, and return the number of failures."""
    failures = 0
    for family in (against_a_sweep, with_other_outputs, where_a_limit_is_slack):
        with Workers(None, family) as workers:
            gaps, reached = np.transpose(list(workers.map(trial, range(first, first + count))))
        apart, false = int(np.sum(gaps == np.inf)), int(np.sum(reached > 1 + ROUNDING))
        failures += apart + false
        print(
            f"{family.__name__}: {count} networks, {apart} with the bounds apart, {false} false proofs; largest gap "
            f"{gaps[gaps < np.inf].max():.1e}; a rival reached at most {reached.max():.6f} of the upper bound",
            flush=True,
        )
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))

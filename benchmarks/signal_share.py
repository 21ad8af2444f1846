"""The share of the impact that worst_signal reaches on random pairs, replayed by a separate simulation.

python benchmarks/signal_share.py [PAIRS] [MONITORS] [FAMILY ...]

A family is a bundled case, "mixed" for small random graphs, or "stiff" for graphs whose values span four orders.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from networks import mixed_graph, stiff_case
from replays import energy, replay

import gridsec

FAMILIES = ("mixed", "paper14", "case9", "case14", "case33bw", "case39", "case118")


def measure(grid, n_monitors, seed, scenario):
    """The share of the impact, the largest use of a limit, the samples and the seconds of one random pair."""
    rng, buses = np.random.default_rng(seed), grid["bus"].values.tolist()
    monitors = rng.choice(buses, n_monitors, replace=False).tolist()
    attacked = rng.choice(buses, 2 if seed % 4 == 3 else 1, replace=False).tolist()
    start = time.process_time()
    result = gridsec.worst_signal(
        grid, monitors, attacked, stealth="until_damage" if seed % 3 else "always", **scenario
    )
    seconds, shares, uses = time.process_time() - start, [], []
    for parts in (1, 4):
        steps, signal, angles, _ = replay(grid, result, attacked, parts=parts)
        seen = energy(steps, angles)
        shares.append(seen.sum() / result["impact"].item())
        uses += [*seen[[buses.index(bus) for bus in monitors]] / result["threshold"].values]
        uses += [*energy(steps, signal) / result.attrs["attack_energy"]]
    return min(shares), max(uses), result.sizes["time"], seconds


def questions(family, pairs):
    """A grid and its scenario keywords for each pair."""
    if family not in ("mixed", "stiff"):
        yield from [(gridsec.load(family), {})] * pairs
        return
    for seed in range(pairs):
        rng = np.random.default_rng([seed, 2])
        graph, given = mixed_graph(seed, int(rng.integers(4, 12))), {"attack_energy": 10 ** rng.uniform(0, 4)}
        if family == "stiff":
            graph, given = stiff_case(seed)
        yield gridsec.from_networkx(graph), {key: given[key] for key in ("threshold", "attack_energy") if key in given}


def main(pairs="60", n_monitors="1", *families):
    """Print one row for each family. Return whether a signal broke a limit."""
    warnings.simplefilter("ignore", gridsec.GridsecWarning)
    print("family     least share  median  below 95 %  largest use  median samples     most  median s    most")
    broken = False
    for family in families or FAMILIES:
        asked = enumerate(questions(family, int(pairs)))
        share, use, samples, seconds = np.array([measure(g, int(n_monitors), seed, kw) for seed, (g, kw) in asked]).T
        print(
            f"{family:10} {share.min():11.1%} {np.median(share):7.1%} {np.sum(share < 0.95):11} {use.max():12.2%} "
            f"{np.median(samples):15.0f} {samples.max():8.0f} {np.median(seconds):9.2f} {seconds.max():7.1f}",
            flush=True,
        )
        broken |= use.max() > 1
    return broken


if __name__ == "__main__":
    sys.exit(int(main(*sys.argv[1:])))

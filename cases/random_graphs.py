"""The paper's Erdős–Rényi study at its full size, then with a stronger attacker, on larger graphs and with misdp."""

import argparse
import time
from pathlib import Path
from typing import Any

import xarray as xr
from common import save

import gridsec
from gridsec.plots.random_graphs import plot_random_graph_study

RESULTS = Path(__file__).parents[1] / "build" / "cases"

STUDIES: dict[str, dict[str, Any]] = {
    "paper": {"sizes": [10, 12, 14, 16, 18, 20]},
    "strong": {"sizes": [10, 20], "n_attacked": 1, "attack_energy": 500},
    "large": {"sizes": [50, 100], "n_graphs": 10},
    "misdp": {"sizes": [10], "n_graphs": 3, "misdp_up_to": 10},
}


def study(name: str, reuse: bool) -> xr.Dataset:
    """Run a study and save it, or read the last run's."""
    path = RESULTS / f"random_graphs_{name}.nc"
    if not (reuse and path.exists()):
        started = time.perf_counter()
        result = gridsec.random_graph_study(**STUDIES[name], progress=True)
        RESULTS.mkdir(parents=True, exist_ok=True)
        result.assign_attrs(wall_seconds=time.perf_counter() - started).to_netcdf(path)
    return xr.load_dataset(path)


def print_gaps(result: xr.Dataset) -> None:
    """The upper quartile and the worst of the gaps, in percent, and whether the paper's claim holds."""
    gap = 100 * result["gap"].sel(rule=["degree", "closeness", "betweenness", "combined"])
    quartile = gap.quantile(0.75, "graph").drop_vars("quantile")
    table = xr.Dataset({"upper quartile": quartile, "worst": gap.max("graph")})
    print(table.to_dataframe(["n_attacked", "n_buses", "rule"]).unstack("rule", sort=False).round(1).to_string())
    limit = xr.where(result["n_buses"] < 16, 10, 15)
    holds = (quartile < limit).sel(rule=["betweenness", "combined"])
    print(f"The upper quartile is within the paper's limit in {int(holds.sum())} of {holds.size} groups.")


def main(reuse: bool = False) -> None:
    results = {name: study(name, reuse) for name in STUDIES}
    for name, result in results.items():
        print(f"\n{STUDIES[name]}: {result.attrs.get('wall_seconds', float('nan')):.0f} s")
        print_gaps(result)
        print("Median seconds:", result["seconds"].median("graph").to_series().unstack("rule").round(2), sep="\n")
    for name in ("paper", "strong", "large"):
        save(plot_random_graph_study(results[name], quantity="gap"), f"random_{name}_gap")
    save(plot_random_graph_study(results["paper"], quantity="time_saved"), "random_paper_time")
    save(plot_random_graph_study(results["misdp"], quantity="time_saved", against="misdp"), "random_misdp_time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reuse", action="store_true", help="draw the results of the last run, where there are any")
    main(parser.parse_args().reuse)

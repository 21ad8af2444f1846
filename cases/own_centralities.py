"""Two further centralities against the paper's three, on two other families of graphs and on the 14-bus grid."""

import matplotlib.pyplot as plt
import networkx as nx
import xarray as xr
from common import FIGURES

import gridsec

RULES = {
    "degree": "degree",
    "closeness": "closeness",
    "betweenness": "betweenness",
    "current flow": nx.current_flow_betweenness_centrality,
    "eigenvector": nx.eigenvector_centrality_numpy,
}
FAMILIES = {
    "barabasi_albert": lambda n_buses, seed: nx.barabasi_albert_graph(n_buses, 2, seed=seed),
    "watts_strogatz": lambda n_buses, seed: nx.connected_watts_strogatz_graph(n_buses, 4, 0.3, seed=seed),
}
ENERGIES = [5, 15, 50, 150, 500, 5000]
GRIDS = {"paper14": ENERGIES, "case14": [30, 100, 300, 1_000, 3_000, 10_000, 100_000]}


def show(result: xr.Dataset, name: str, **options: str) -> None:
    """Draw a result at the width of a journal's column."""
    with plt.rc_context({"font.size": 8}):
        figure, ax = plt.subplots(figsize=(3.5, 2.6), layout="constrained")
        gridsec.plot(result, ax, **options)
        figure.savefig(FIGURES / f"own_{name}.png", dpi=150, metadata={"Software": None})
    plt.close(figure)


def print_table(title: str, values: xr.DataArray) -> None:
    print(f"\n{title}\n{values.to_pandas().round(1).to_string()}")


def main() -> None:
    for name, generator in FAMILIES.items():
        keywords = {"n_graphs": 30, "n_attacked": 1, "generator": generator, "rules": RULES}
        study = gridsec.sweep(gridsec.random_graph_study, 14, over={"attack_energy": ENERGIES}, **keywords)
        gap = 100 * study["gap"].squeeze(drop=True)
        print_table(f"{name}: mean gap in %", gap.mean("graph"))
        # All rules meet the same graphs, so they are compared graph by graph.
        excess = gap - gap.sel(rule="betweenness", drop=True)
        print_table("standard error of the difference from betweenness", excess.std("graph", ddof=1) / 30**0.5)
        show(study, name)
        show(study.sel(attack_energy=50), f"{name}_boxes", quantity="gap")

    for name, energies in GRIDS.items():
        study = gridsec.sweep(gridsec.compare, gridsec.load(name), over={"attack_energy": energies}, rules=RULES)
        print_table(f"{name}: buses", study["buses"])
        print_table(f"{name}: gap in %", 100 * study["gap"])
        show(study, name, quantity="gap")


if __name__ == "__main__":
    main()

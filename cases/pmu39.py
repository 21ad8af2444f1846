"""The control room's question on the 39-bus grid: how other ways to place PMUs fare."""

from common import save

import gridsec

if __name__ == "__main__":
    grid = gridsec.load("case39")
    save(gridsec.place_monitors(grid, 8, sensor="pmu").plot(), "pmu39_map")
    rules = gridsec.compare(grid, 8, sensor="pmu", rules=["degree", "closeness", "betweenness", "pmu"])
    print(rules[["buses", "impact"]].to_pandas().round(1).to_string())
    others = {"the paper's buses": gridsec.place_monitors(grid, 8).buses, "pmu_placement": gridsec.pmu_placement(grid)}
    for name, buses in others.items():
        impact = gridsec.evaluate_monitors(grid, buses, sensor="pmu").impact
        best = gridsec.place_monitors(grid, len(buses), sensor="pmu").impact
        print(f"{name}: {len(buses)} PMUs leave {impact:.1f} MW RMS, and the best as many leave {best:.1f}")

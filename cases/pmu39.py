"""A forced oscillation on the 39-bus grid: how other ways to place PMUs fare."""

import matplotlib.pyplot as plt
import pandas as pd
from common import save

import gridsec

COUNTS = range(3, 14)
RULES = ["degree", "closeness", "betweenness", "pmu"]


def impacts(grid: object, count: int) -> pd.Series:
    """What so many PMUs leave, in MW RMS, for each way to choose their buses."""
    row = gridsec.compare(grid, count, sensor="pmu", rules=RULES)["impact"].to_series()
    papers = gridsec.place_monitors(grid, count).buses
    row["the paper's buses"] = gridsec.evaluate_monitors(grid, papers, sensor="pmu").impact
    return row.rename({"pmu": "most buses observed"})


if __name__ == "__main__":
    grid = gridsec.load("case39")
    placement = gridsec.place_monitors(grid, 8, sensor="pmu")
    print(placement)
    save(placement.plot(), "pmu39_map")
    print(f"Against a stealthy attack, gridsec puts 8 monitors at {gridsec.place_monitors(grid, 8).buses}.")

    table = pd.DataFrame({count: impacts(grid, count) for count in COUNTS}).T
    print(table.round(1).to_string())
    ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    table.plot(ax=ax, logy=True, style=["o-", "s--", "^--", "v--", "D--", "P--"], markersize=4, xticks=COUNTS)
    ax.set(xlabel="PMUs", ylabel="largest unseen swing (MW RMS)")
    ax.set_yticks([10, 20, 50, 100, 200], ["10", "20", "50", "100", "200"])
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    save(ax, "pmu39_rules")

    for zero_injection in (False, True):
        buses = gridsec.pmu_placement(grid, zero_injection=zero_injection)
        usual = gridsec.evaluate_monitors(grid, buses, sensor="pmu")
        best = gridsec.place_monitors(grid, len(buses), sensor="pmu")
        fewest = gridsec.place_monitors(grid, sensor="pmu", max_impact=usual.impact)
        print(
            f"Every bus observed ({zero_injection=}): {len(buses)} PMUs at {buses} leave {usual.impact:.1f} MW RMS. "
            f"The best as many leave {best.impact:.1f}, and {len(fewest.buses)} do as well."
        )

    ac = gridsec.load("case39", operating_point="power_flow")
    kept, best = (
        gridsec.evaluate_monitors(ac, placement.buses, sensor="pmu"),
        gridsec.place_monitors(ac, 8, sensor="pmu"),
    )
    print(f"Around the power flow the 8 buses leave {kept.impact:.1f} MW RMS, and the best 8 leave {best.impact:.1f}.")

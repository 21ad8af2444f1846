"""The pictures of the README and the manual that no case study makes."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import save

import gridsec

IMAGES = Path(__file__).parents[1] / "docs" / "images"
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#a0a6ad"
RULES = {
    "optimal": "gridsec",
    "degree": "Most neighbours",
    "pmu": "Most buses observed",
    "closeness": "Nearest to all buses",
}


def sketch(grid: object, placement: gridsec.Placement, ax: plt.Axes) -> None:
    """Draw the grid with no labels, as the full map is too fine for a small picture."""
    places = grid[["x", "y"]].to_pandas()[["x", "y"]]
    for ends in zip(grid["from_bus"].values, grid["to_bus"].values, strict=True):
        ax.plot(*places.loc[list(ends)].values.T, "o-", color=GREY, markersize=4, linewidth=1)
    ax.plot(*places.loc[list(placement.buses)].values.T, "s", color=BLUE, markersize=9, label="PMU")
    ax.plot(*places.loc[list(placement.worst_attack)].values.T, "*", color=ORANGE, markersize=16, label="Worst source")
    ax.set_title("The best eight PMUs on the 39-bus grid")
    ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    ax.set_axis_off()


def overview(grid: object, placement: gridsec.Placement) -> None:
    """Draw the optimal PMUs, beside the swing that they and some rules of thumb leave."""
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 2.9), width_ratios=(4, 3), layout="constrained")
    sketch(grid, placement, left)
    impact = gridsec.compare(grid, len(placement.buses), sensor="pmu", rules=list(RULES))["impact"].to_series()
    bars = right.barh(list(RULES.values()), impact[list(RULES)], height=0.5, color=[BLUE, GREY, GREY, GREY])
    right.bar_label(bars, fmt="%.1f", padding=3)
    right.set(title="Largest undetected swing", xlabel="MW RMS")
    right.invert_yaxis()
    right.margins(x=0.2)
    right.spines[["top", "right"]].set_visible(False)
    save(left, "overview", IMAGES)


def hidden_tone(grid: object, placement: gridsec.Placement, alarm_mw: float = 10, alarm_mhz: float = 5) -> None:
    """Draw, for a tone of each frequency at the worst bus, the swing that it causes just below the alarms."""
    hz = np.linspace(0.1, 2, 800)
    response = gridsec.frequency_response(grid, placement.worst_attack[0], hz)
    flow = response["flow"].transpose("hz", "branch", "end").values
    is_measured = np.isin(np.stack([response["from_bus"], response["to_bus"]], axis=1), placement.buses)
    flow_share = flow[:, is_measured].max(axis=1) / alarm_mw
    frequency_share = response["frequency"].sel(bus=list(placement.buses)).max("bus").values / alarm_mhz
    source_mw = 1 / np.maximum(flow_share, frequency_share)

    _, ax = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
    ax.axhline(placement.impact, color="black", linestyle=":", label="The impact")
    ax.plot(hz, source_mw * flow.max(axis=(1, 2)), color=ORANGE, label="The circuit that swings most")
    ax.plot(hz, source_mw * flow_share * alarm_mw, color=BLUE, label="The largest flow that a PMU measures")
    ax.set(xlabel="Frequency of the source (Hz)", ylabel="Swing (MW RMS)", xlim=(0.1, 2), ylim=(0, None))
    ax.legend(frameon=False, loc="lower center")
    save(ax, "hidden_tone", IMAGES)


if __name__ == "__main__":
    grid = gridsec.load("case39")
    placement = gridsec.place_monitors(grid, 8, sensor="pmu")
    overview(grid, placement)
    hidden_tone(grid, placement)
    curve = gridsec.budget_curve(gridsec.load("case14"), max_monitors=5, sensor="pmu")
    save(gridsec.plot(curve), "budget_curve", IMAGES)
    save(gridsec.plot(gridsec.sensitivity(gridsec.load("case9"), n_monitors=1)), "sensitivity", IMAGES)

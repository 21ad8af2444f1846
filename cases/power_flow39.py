"""How the flat model's placements on the 39-bus grid fare around the real power flow."""

import matplotlib.pyplot as plt
import numpy as np
from common import save

import gridsec
from gridsec.plots.style import BLUE, GREY, ORANGE

COUNTS = np.arange(1, 7)


def main():
    flat, real = gridsec.load("case39"), gridsec.load("case39", operating_point="power_flow")
    impacts = []
    print("| Monitors | Flat choice | Stated | Around the power flow | Best choice there | Its impact | Regret |")
    print("|---|---|---|---|---|---|---|")
    for count in COUNTS:
        planned, best = gridsec.place_monitors(flat, count), gridsec.place_monitors(real, count)
        actual = gridsec.evaluate_monitors(real, planned.buses)
        impacts.append([planned.impact, actual.impact, best.impact])
        chosen, better = (", ".join(map(str, placement.buses)) for placement in (planned, best))
        print(
            f"| {count} | {chosen} | {planned.impact:.0f} | {actual.impact:.0f} | {better} | {best.impact:.0f} | "
            f"{100 * max(actual.impact / best.impact - 1, 0):.1f} % |"
        )

    ax = plt.subplots(figsize=(7, 3.4), layout="constrained")[1]
    names = "flat choice, as stated", "flat choice, around the power flow", "best choice around the power flow"
    for shift, values, name, colour in zip((-1, 0, 1), np.transpose(impacts), names, (GREY, ORANGE, BLUE), strict=True):
        ax.bar(COUNTS + 0.27 * shift, values, width=0.27, color=colour, label=name)
    ax.set(xlabel="monitors", ylabel=f"impact ({best.unit})")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    save(ax, "power_flow39_impacts")

    study = gridsec.sensitivity(flat, 2)
    print(study.attrs["power_flow"], study.attrs["summary"], sep="\n")
    save(gridsec.plot(study), "power_flow39_sensitivity")


if __name__ == "__main__":
    main()

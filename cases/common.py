"""What the case studies share."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

import gridsec

FIGURES = Path(__file__).parent / "figures"


def save(ax: Axes, name: str, folder: Path = FIGURES) -> None:
    """Write the figure that holds these axes, at a size that suits a repository."""
    folder.mkdir(exist_ok=True)
    ax.figure.savefig(folder / f"{name}.png", dpi=90, metadata={"Software": None})
    plt.close(ax.figure)
    print(f"wrote {folder / name}.png")


def show_buses(grid: object, name: str) -> None:
    """Print and draw what one monitor achieves at each bus."""
    study = gridsec.bus_study(grid)
    print(study[["impact", "gap"]].to_pandas().sort_values("gap").round(4).to_string())
    save(gridsec.plot(study), f"{name}_buses")


def show_rules(grid: object, n_monitors: int, name: str) -> None:
    """Print and draw what each rule of thumb achieves."""
    comparison = gridsec.compare(grid, n_monitors)
    print(comparison[["buses", "impact", "gap"]].to_pandas().sort_values("gap").round(4).to_string())
    save(gridsec.plot(comparison), f"{name}_rules")

"""The paper's 14-bus case, with the parameters of its Table 1."""

from common import save, show_buses

import gridsec


def main() -> None:
    grid = gridsec.load("paper14")
    placement = gridsec.place_monitors(grid)
    print(placement)
    save(placement.plot(), "paper14_map")
    show_buses(grid, "paper14")

    # The paper gives no attack energy, so see how far its result depends on it.
    for energy in (10, 50, 500, 5000):
        study = gridsec.bus_study(grid, attack_energy=energy)
        gaps = ", ".join(f"bus {bus} {float(study['gap'].sel(bus=bus)):.2%}" for bus in (2, 4, 8))
        print(f"A_e/δ = {energy}: best bus {int(study['impact'].idxmin())}; gaps {gaps}")


if __name__ == "__main__":
    main()

"""The IEEE 39-bus New England grid, with typical machine data and three monitors."""

from common import save, show_rules

import gridsec

if __name__ == "__main__":
    grid = gridsec.load("case39")
    placement = gridsec.place_monitors(grid, 3)
    print(placement)
    save(placement.plot(), "ieee39_map")
    show_rules(grid, 3, "ieee39")
    print(f"{len(gridsec.pmu_placement(grid))} PMUs observe every bus.")

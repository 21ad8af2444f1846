"""The IEEE 14-bus grid as pandapower has it, with typical machine data."""

from common import show_buses, show_rules

import gridsec

if __name__ == "__main__":
    grid = gridsec.load("case14")
    print(gridsec.place_monitors(grid))
    show_buses(grid, "ieee14")
    show_rules(grid, 1, "ieee14")

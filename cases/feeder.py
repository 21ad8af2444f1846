"""Baran and Wu's 33-bus distribution feeder, and how the strength of its supply moves the monitor."""

import pandas as pd
from common import show_buses, show_rules

import gridsec

if __name__ == "__main__":
    grid = gridsec.load("case33bw")
    print(gridsec.place_monitors(grid))
    show_buses(grid, "feeder")
    show_rules(grid, 2, "feeder")
    for rating in (5, 20, 100, 1000):
        supplied = gridsec.load("case33bw", machines=pd.DataFrame({"bus": [0], "sn_mva": [rating]}))
        print(f"Supply of {rating} MVA: bus {gridsec.place_monitors(supplied).buses[0]}")

"""Grids with full dynamics: the cases that ANDES bundles, and a star with a unit for each kind of record."""

import warnings
from functools import cache

import pandapower as pp
import pytest

import gridsec

FILES = {
    "kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
    "wecc": ("wecc/wecc.raw", "wecc/wecc_full.dyr"),
    "wecc_gencls": ("wecc/wecc.raw", "wecc/wecc_gencls.dyr"),
    "npcc": ("npcc/npcc.raw", "npcc/npcc_full.dyr"),
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"),
}
MVA, MW = 250.0, 150.0
ROUND = "GENROU 6.5 0.04 0.7 0.06 4.2 0.5 1.9 1.75 0.32 0.5 0.24 0.15 0.08 0.35"
STATIC = "SEXS 0.2 8 60 0.06 -4 6"


def files(name):
    """The .raw and the .dyr file of a bundled case. Without ANDES, the test is skipped."""
    return tuple(map(pytest.importorskip("andes").get_case, FILES[name]))


@cache
def bundled(name, **keywords):
    raw, dyr = files(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gridsec.GridsecWarning)
        return gridsec.load(raw, machines=dyr, **{"dynamics": "full"} | keywords)


def star(units, folder):
    """A 50 Hz net with unit k at bus k, a load at the hub, bus 100, and its .dyr file. A unit is a list of records."""
    net = pp.create_empty_network(f_hz=50.0, sn_mva=100.0, add_stdtypes=False)
    pp.create_bus(net, 110.0, index=100)
    pp.create_load(net, 100, MW * len(units), 10.0 * len(units))
    lines = []
    for bus, records in enumerate(units, 1):
        pp.create_bus(net, 110.0, index=bus)
        pp.create_line_from_parameters(net, bus, 100, 1.0, 0.4, 7.0 + 0.2 * bus, 0.0, 2.0)
        pp.create_gen(net, bus, MW, 1.03, sn_mva=MVA, slack=bus == 1)
        lines += [f"{bus} '{model}' 1 {values} /" for model, _, values in (each.partition(" ") for each in records)]
    path = folder / "star.dyr"
    path.write_text("\n".join(lines))
    return net, path

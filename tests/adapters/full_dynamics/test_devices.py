"""Each kind of record against its block diagram, and against the nonlinear simulation of a small signal."""

import json

import numpy as np
import pytest
from block_diagrams import Signals, miss, solve
from full_grids import MVA, ROUND, STATIC, star

import gridsec
from gridsec.adapters.andes.records import LAYOUTS
from gridsec.adapters.andes.simulate import simulate
from gridsec.dynamics.descriptor.equations import Equations, integrate

pytest.importorskip("andes")

CURVE = "1.5 0.05 3.2 0.3"
CONVERTER = "REGCA1 1 0.03 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0 100 -100 0.7"
LIMITS = "0.5 -0.5 1.1 0.9 0 0.1 5 20 0.04 99 -99 1 0 1.2 0.05"
BY_ORDER = f"REECB1 0 0 1 0 0 -99 99 0 0 0 2 1.1 -1.1 0 0.05 {LIMITS}"
PLANT = "REPCA1 0 0 0 '0' {} 0.03 {} 0.02 0.15 0 0.01 0.05 0.04 1 -1 0 0 1 -1 0.4 0.1 0.25 0 0 9 -9 1 0 0.2 15 15"
SALIENT = "6 0.05 0.08 3.5 0.4 1.1 0.7 0.3 0.22 0.12 0 0"
REHEAT = "IEEEG1 0 0 20 0.2 0.1 0.15 1 -1 1 0 0.3 0.3 0 7 0.4 0 0.5 0.4 0 0 0 0"
GENERAL = "GGOV1 1 0 0.04 0 0.05 -0.05 8 2 0 1 1 0.1 0.2 1.5 0.2 0 0 0 3 1 1 1 0 0.1 -0.1 0 0.01 10 0.1 200 0 4 5 9 -9"
UNITS = [
    [ROUND, STATIC, "TGOV1 0.05 0.4 1 0 2 7 0.3"],
    ["GENCLS 5 3", "GAST 0.05 0.4 0.1 3 1 2 1 0 0.2"],
    [f"GENSAL {SALIENT}", STATIC, "HYGOV 0.05 0.4 6 0.06 0.3 0.2 1 0 1.3 1.1 0.4 0.08"],
    [f"GENSAE {SALIENT}", "SCRX 0.2 9 40 0.05 -4 5 0 0"],
    [ROUND, "SCRX 0.2 9 40 0 -4 5 1 0", "IEESGO 0.1 0.05 0.2 0.3 7 0.4 18 0.7 0.45 1 0"],
    [ROUND, f"EXDC2 0.03 25 0.04 1.2 0.8 6 -5 1 0.7 0.07 1.1 0 {CURVE}"],
    [ROUND, f"IEEEX1 0.03 40 0.05 0 0 6 -5 0.9 0.6 0.06 1 0 {CURVE}"],
    [ROUND, f"ESDC1A 0.04 30 0.05 0.9 0.7 6 -5 1 0.5 0.08 0.9 0 {CURVE}"],
    [ROUND, f"ESDC2A 0 30 0.05 0.9 0.7 6 -5 1 0.5 0.08 0.9 0 {CURVE}"],
    [ROUND, f"IEEET1 0.02 50 0.06 6 -5 1 0.5 0.07 1 0 {CURVE}", REHEAT],
    [ROUND, "IEEET2 0.02 200 0.04 6 -5 0.8 0.4 0.06 1.5 0.5 5 0.05 7 0.2"],
    [ROUND, f"EXAC1 0 0.9 0.6 200 0.04 9 -9 0.8 0.04 1 0.15 0.4 1 {CURVE}"],
    [ROUND, f"EXAC2 0 0.9 0.6 300 0.04 90 -90 2 40 -40 0.9 4 0.5 0.05 1 0.1 0.6 1 14 {CURVE}"],
    [ROUND, f"ESAC1A 0 0 0 250 0.05 15 -15 0.8 0.04 1 0.15 0.4 1 {CURVE} 9 -9"],
    [ROUND, "EXST1 0.02 9 -9 1.5 8 90 0.03 7 -6 0.05 0.01 0.9"],
    [ROUND, "ESST3A 0.02 0.3 -0.3 7 1 6 30 0.01 99 -99 0.9 4.5 0 9 0.1 0 8 10 0.4 99 0"],
    [ROUND, "ESST4B 0.02 4 3 2 -2 0.02 1.1 0.5 1 -1 0.1 6 0.5 12 0.08 0.02 5"],
    [ROUND, "EXPIC1 0.02 3 1.2 1 -1 0.03 0 0 1 -1 0 1 0 8 0 0 0 1 0 1.2 0 6 0.5 0.08"],
    # The filter of IEEEST, with each set of its time constants at 0.
    [ROUND, STATIC, "IEEEST 1 0 0.05 0.001 0.08 0.002 0.1 0.003 0.3 0.05 0.2 0.04 5 6 2 0.1 -0.1 0 0"],
    [ROUND, STATIC, "IEEEST 1 0 0.9 0.02 0 0 0.9 0.1 0.3 0.05 0 0 2 2 3 0.1 -0.1 0 0"],
    [ROUND, STATIC, "IEEEST 2 0 0.05 0 0.08 0 0.1 0.002 0 0.05 0.2 0.04 5 6 1 0.1 -0.1 0 0"],
    [ROUND, STATIC, "IEEEST 3 0 0 0 0.08 0 0.1 0 0 0 0 0.7 1 4 -1 0.1 -0.1 0 0"],
    [ROUND, STATIC, "IEEEST 5 0 0 0 0 0 0 0 0.1 0.3 0 0 1 1 -0.2 0.1 -0.1 0 0"],
    [ROUND, STATIC, "ST2CUT 1 0 3 0 4 -0.2 0.03 0.5 8 9 0.3 0.05 0.2 0.1 0 0 0.1 -0.1 0 0"],
    [ROUND, STATIC, "STAB2A 1.1 3 0.4 1.5 0.3 0.9 0.02 0.05"],
    [CONVERTER, f"REECB1 0 1 1 0 0 -99 99 0 -0.1 0.1 2 1.1 -1.1 0 0.05 {LIMITS}"],
    [CONVERTER, BY_ORDER, PLANT.format("0 1 1", "2 1")],
    [CONVERTER, BY_ORDER, PLANT.format("1 1 0", "2 1")],
    [CONVERTER, BY_ORDER, PLANT.format("0 0 1", "0.3 0.5")],
    [ROUND, STATIC, GENERAL],
]
RECORDS = [(bus, record) for bus, unit in enumerate(UNITS, 1) for record in unit if bus == 1 or record not in UNITS[0]]

TOLERANCES = {"GGOV1": 0.05, "REGCA1": 0.01, "REECB1": 0.01, "REPCA1": 0.01}
"""GGOV1 has a stand-in, and a plant's output is measured on a short line. The others are exact."""


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    net, dyr = star(UNITS, tmp_path_factory.mktemp("devices"))
    with pytest.warns(gridsec.GridsecWarning, match="GGOV1 replaced") as caught:
        grid = gridsec.from_pandapower(net, machines=dyr, dynamics="full")
    assert not any(words in str(each.message) for each in caught for words in ("classical", "left out", "a limit"))
    return grid


@pytest.fixture(scope="module")
def solutions(grid):
    return {hz: solve(grid, 100, hz) for hz in (0.05, 0.4, 1.7)}


def numbers(record):
    return [float(value.strip("'")) for value in record.split()[1:]]


@pytest.mark.parametrize(("bus", "record"), RECORDS, ids=[f"{record.split()[0]} at {bus}" for bus, record in RECORDS])
def test_the_linear_model_follows_the_block_diagram(grid, solutions, bus, record):
    first = json.loads(grid.device_data.values[grid.device_bus.values == bus][0])
    model, machine = record.split()[0], numbers(UNITS[bus - 1][0])
    if UNITS[bus - 1][0].startswith("GENSA"):
        machine.insert(8, machine[6])
    for hz, solved in solutions.items():
        unit = Signals(
            grid, solved, hz, f"unit 1 at bus {bus}", bus, MVA, first["p_mw"] + 1j * first["q_mvar"], machine
        )
        assert miss(unit, model, numbers(record)) < TOLERANCES.get(model, 1e-4)


def test_every_model_that_is_read_is_among_them():
    assert set(LAYOUTS) - {record.split()[0] for _, record in RECORDS} == {"GENROE", "REECA1"}  # read as two others


def test_every_unit_follows_the_nonlinear_simulation_of_a_small_signal(grid):
    """A unit's bus differs from the hub by that unit's own current, so each is checked apart from the others."""
    time, hub = np.arange(0, 4, 0.025), grid.bus.values.tolist().index(100)
    power = (np.sin(2.5 * time) + np.sin(8 * time))[:, None]
    both = simulate(grid, [hub], time, power), integrate(Equations.of(grid), [hub], time, power)
    by_bus = np.reshape(both, (2, len(time), 2, -1))
    nonlinear, linear = np.delete(by_bus - by_bus[..., [hub]], hub, axis=-1)
    assert (np.linalg.norm(nonlinear - linear, axis=0) / np.linalg.norm(linear, axis=0)).max() < 0.01

"""What a file's stored voltages may decide, and the check of its power balance, against a power flow of the tests."""

import re

import numpy as np
import pytest
from power_flow_files import INPUTS, MATPOWER, admittance_matrix, edited, items_of, quietly, two_port, write
from scipy.optimize import fsolve

import gridsec
from gridsec.adapters.files.psse import read_raw
from gridsec.grid.schema import assumptions_of

RING = (INPUTS / "ring.raw").read_text()
REACTANCES = {(1, 2): 0.1, (2, 3): 0.08, (3, 4): 0.12, (4, 1): 0.09}
Y = admittance_matrix([1, 2, 3, 4], [(*ends, two_port(0.01 + 1j * x, b=0.02)) for ends, x in REACTANCES.items()])
UNIT = "2,'1',70,0,200,-200,1.01,0,"
END_OF_FILE = "0 / END OF SWITCHED SHUNT DATA\n"


def ring_flow(at_2=70, at_3=-90 - 20j, held=1.01):
    """The voltages of the ring and the MVA into each bus. Bus 2 holds its voltage, unless ``held`` is None."""
    given = np.array([0, at_2, at_3, -60 - 10j])

    def state(x):
        voltage = np.r_[1.02, x[:3] * np.exp(1j * x[3:])]
        return voltage, 100 * voltage * np.conj(Y @ voltage)

    def mismatch(x):
        gap = state(x)[1] - given
        return [*gap[1:].real, *gap[2:].imag, gap[1].imag if held is None else x[0] - held]

    return state(fsolve(mismatch, [1, 1, 1, 0, 0, 0], xtol=1e-12))


def saved(text, flow):
    """The text of the ring with this solution, as a power flow program would save it."""
    voltage, power = flow
    for bus, value in enumerate(voltage, 1):
        stored = f"{abs(value):.5f},{np.angle(value, deg=True):.4f}"
        text = re.sub(rf"(?m)^({bus},'\w+',230.0,\d,1,1,1,).*", rf"\g<1>{stored}", text)
    return edited(text, "1,'1',80,0,", f"1,'1',{power[0].real:.3f},{power[0].imag:.3f},")


@pytest.fixture
def load(tmp_path):
    return lambda text: quietly(gridsec.load, write(tmp_path, "case.raw", text), operating_point="power_flow")


def test_stale_voltages_do_not_override_a_set_point(tmp_path):
    """The unit at bus 10 is at its reactive limit, and the stored angles are those of another case."""
    text = edited(MATPOWER, "10  30  0  99", "10  30  99  99", "20  5   0  0   1  1     0", "20  5   0  0   1  0.97  2")
    grid, _ = quietly(gridsec.load, write(tmp_path, "case.m", text), operating_point="power_flow")
    assert grid["voltage"].sel(bus=[70, 10]).values == pytest.approx([1.02, 1.01])
    assert gridsec.place_monitors(grid).impact < np.inf


@pytest.mark.parametrize("is_stale", [False, True])
@pytest.mark.parametrize("control", ["limit", "remote"])
def test_a_units_stored_voltage_counts_only_if_it_solves_the_case(tmp_path, control, is_stale):
    voltage, power = flow = ring_flow(held=1.03)
    output = f"{power[1].imag:.3f}"
    set_point = {"limit": 1.06, "remote": round(abs(voltage[2]), 5)}[control]
    unit = f"{output},{output},-200,{set_point},0" if control == "limit" else f"{output},200,-200,{set_point},3"
    text = saved(edited(RING, UNIT, f"2,'1',70,{unit},"), flow)
    if is_stale:
        text = edited(text, "90.0,20.0", "130.0,20.0")
    net, _ = read_raw(write(tmp_path, "case.raw", text))
    assert net.gen.vm_pu[2] == pytest.approx(set_point if is_stale else 1.03)


ON_LOAD_BUS = edited(RING, "'EAST',230.0,2", "'EAST',230.0,1")


@pytest.mark.parametrize(
    ("output", "is_stored", "code"),
    [
        (0, False, "load_bus_machine_off_unchecked"),
        (0, True, "load_bus_machine_off"),
        (70, True, "load_bus_machine_kept"),
    ],
)
def test_a_unit_on_a_load_bus_runs_only_if_the_stored_solution_shows_it(load, output, is_stored, code):
    flow = ring_flow(at_2=output, held=None)
    grid, warned = load(saved(ON_LOAD_BUS, flow) if is_stored else ON_LOAD_BUS)
    assert grid["voltage"].values == pytest.approx(abs(flow[0]), abs=1e-6)
    assert grid["machine_bus"].values.tolist() == ([1, 2] if output else [1])
    assert items_of(assumptions_of(grid), code) == ["1 at bus 2, of 70 MW"]
    assert bool(warned) == (output == 0)


def balance_notes(grid):
    return [note for note in assumptions_of(grid) if "To balance the power" in note]


def test_a_file_in_balance_gets_no_remark_with_or_without_its_losses(load):
    for text in (RING, saved(RING, ring_flow())):
        grid, warned = load(text)
        assert not warned + balance_notes(grid)


def test_a_schedule_that_is_out_of_balance_is_noted(load):
    grid, warned = load(edited(RING, "90.0,20.0", "130.0,20.0"))
    needed = ring_flow(at_3=-130 - 20j)[1][0].real
    assert f"gives {needed:.4g} MW, which is {needed - 80:.4g} MW more than the file's 80 MW" in balance_notes(grid)[0]
    assert not warned


@pytest.mark.parametrize("motor_mw", [2, 30])
def test_power_that_vanishes_is_named_with_its_bus_and_its_device(load, motor_mw):
    """2 MW move no angle by as much as the comparison of the voltages allows."""
    motor = f"0 / END OF GNE\n3,'1',1,1,1,1,1,1,1,1,40,230,2,{motor_mw}\n0 / END OF INDUCTION\n"
    flow = ring_flow(at_3=-90 - motor_mw - 20j)
    _, (_, warning) = load(saved(edited(RING, END_OF_FILE, END_OF_FILE + motor), flow))
    found = re.search(r'([\d.]+) MW less than the file.*bus 3 \("SOUTH"\) feed in ([\d.]+) MW less.*Induction', warning)
    assert float(found[1]) == pytest.approx(flow[1][0].real - ring_flow()[1][0].real, abs=0.01)
    assert float(found[2]) == pytest.approx(motor_mw, abs=0.02)

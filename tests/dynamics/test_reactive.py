"""The reactive input, and the Mvar flows and voltages, against the AC equations themselves."""

import ac_oracles
import networkx as nx
import numpy as np
import pytest
from full_grids import bundled

import gridsec


def phasors(response, name):
    return (response[name] * np.exp(1j * np.radians(response[f"{name}_phase"]))).values


@pytest.mark.parametrize("injection", ["p", "q"])
@pytest.mark.parametrize("seed", range(3))
def test_the_response_is_that_of_the_ac_equations(seed, injection):
    grid = ac_oracles.random_grid(seed)
    hz = np.array([0.3, 1.1])
    for bus in (0, grid.sizes["bus"] - 1):
        expected = ac_oracles.responses(grid, [(bus, injection)], hz)
        response = gridsec.frequency_response(grid, bus, hz, injection=injection)
        for name, values in (("flow", expected.mw), ("flow_mvar", expected.mvar), ("voltage", expected.pu)):
            found = phasors(response, name).reshape(len(hz), -1)
            assert found == pytest.approx(values[:, :, 0], abs=1e-9 * np.abs(values).max())


def test_with_full_dynamics_the_mvar_balance_at_the_source():
    """Bus 5 of Kundur's grid has no load and no plant, so its circuits carry off just what is injected there."""
    grid = bundled("kundur")
    for injection, mw, mvar in (("p", 1, 0), ("q", 0, 1)):
        response = gridsec.frequency_response(grid, 5, 0.7, injection=injection)
        at_source = np.column_stack([response["from_bus"] == 5, response["to_bus"] == 5])
        circuits = at_source * response["circuits"].values[:, None]
        assert (phasors(response, "flow")[0] * circuits).sum() == pytest.approx(mw, abs=1e-6)
        assert (phasors(response, "flow_mvar")[0] * circuits).sum() == pytest.approx(mvar, abs=1e-6)


def test_a_machine_with_no_reactance_absorbs_reactive_power():
    grid = ac_oracles.random_grid(0)
    grid = grid.assign(transient_reactance=grid["transient_reactance"] * 0)
    assert not gridsec.frequency_response(grid, 0, 0.5, injection="q")["flow"].any()


def test_reactive_power_linearises_a_flat_grid_and_refuses_a_graph():
    grid = ac_oracles.random_grid(0)
    response = gridsec.frequency_response(grid.assign_attrs(operating_point="flat"), 2, 0.5, injection="q")
    assert response["flow"].equals(gridsec.frequency_response(grid, 2, 0.5, injection="q")["flow"])
    assert "linearised_for_voltages" in response.attrs["assumption_codes"]
    with pytest.raises(gridsec.GridsecError, match="a graph has neither"):
        gridsec.frequency_response(nx.path_graph(3), 0, 0.5, injection="q")

"""The grids that can be loaded by name."""

import json
import random
from importlib.resources import files
from typing import Any

import xarray as xr

from gridsec.adapters.notes import quiet
from gridsec.grid.schema import assumptions_of, stored_assumptions
from gridsec.runtime.settings import in_turn

PAPER_CASE = "paper14"

_KERBER, _EXTREME = "Kerber's typical low-voltage grid", "Kerber's extreme low-voltage grid"
_CASES = {
    PAPER_CASE: "the 14-bus table of Nguyen, Hertzberg and Teixeira (2024); not physical",
    "case4gs": "4-bus example of Grainger and Stevenson",
    "case5": "PJM 5-bus example",
    "case6ww": "6-bus example of Wood and Wollenberg",
    "case9": "WSCC 9-bus system",
    "case11_iwamoto": "Iwamoto's ill-conditioned 11-bus system",
    "case14": "IEEE 14-bus system",
    "case24_ieee_rts": "IEEE 24-bus reliability test system",
    "case30": "30-bus system of Alsac and Stott",
    "case_ieee30": "IEEE 30-bus system",
    "case33bw": "33-bus feeder of Baran and Wu",
    "case39": "New England 39-bus system",
    "case57": "IEEE 57-bus system",
    "case89pegase": "part of the European transmission grid, 89 buses",
    "case118": "IEEE 118-bus system",
    "case145": "IEEE 145-bus dynamic test system",
    "case_illinois200": "synthetic Illinois grid, 200 buses",
    "case300": "IEEE 300-bus system",
    "case1354pegase": "part of the European transmission grid, 1,354 buses",
    "case1888rte": "French transmission grid, 1,888 buses",
    "case2848rte": "French transmission grid, 2,848 buses",
    "case2869pegase": "part of the European transmission grid, 2,869 buses",
    "case3120sp": "Polish grid at a summer peak, 3,120 buses",
    "case6470rte": "French transmission and subtransmission grid, 6,470 buses",
    "case6495rte": "French transmission and subtransmission grid, 6,495 buses",
    "case6515rte": "French transmission and subtransmission grid, 6,515 buses",
    "case9241pegase": "European transmission grid, 9,241 buses",
    "GBreducednetwork": "reduced grid of Great Britain, 29 buses",
    "GBnetwork": "transmission grid of Great Britain, 2,224 buses",
    "iceland": "transmission grid of Iceland, 189 buses",
    "create_cigre_network_hv": "CIGRE high-voltage benchmark",
    "create_cigre_network_mv": "CIGRE medium-voltage benchmark",
    "create_cigre_network_lv": "CIGRE low-voltage benchmark",
    "mv_oberrhein": "20 kV grid in the Upper Rhine region, 2 islands",
    "lv_schutterwald": "low-voltage grid of Schutterwald, 14 islands",
    "ieee_european_lv_asymmetric": "IEEE European low-voltage feeder, with asymmetric loads",
    "example_simple": "pandapower's small example",
    "example_multivoltage": "pandapower's example from 380 kV to 0.4 kV, with switchgear",
    "simple_four_bus_system": "4-bus low-voltage example",
    "simple_mv_open_ring_net": "medium-voltage open ring",
    "panda_four_load_branch": "low-voltage feeder with four loads",
    "four_loads_with_branches_out": "low-voltage feeder with four loads on spurs",
    "create_dickert_lv_network": "Dickert's low-voltage benchmark",
    "create_synthetic_voltage_control_lv_network": "synthetic rural low-voltage grid with solar power",
    "create_kerber_landnetz_freileitung_1": f"{_KERBER}: rural, overhead lines, 1",
    "create_kerber_landnetz_freileitung_2": f"{_KERBER}: rural, overhead lines, 2",
    "create_kerber_landnetz_kabel_1": f"{_KERBER}: rural, cables, 1",
    "create_kerber_landnetz_kabel_2": f"{_KERBER}: rural, cables, 2",
    "create_kerber_dorfnetz": f"{_KERBER}: village",
    "create_kerber_vorstadtnetz_kabel_1": f"{_KERBER}: suburb, 1",
    "create_kerber_vorstadtnetz_kabel_2": f"{_KERBER}: suburb, 2",
    "kb_extrem_landnetz_freileitung": f"{_EXTREME}: rural, overhead lines",
    "kb_extrem_landnetz_kabel": f"{_EXTREME}: rural, cables",
    "kb_extrem_landnetz_freileitung_trafo": f"{_EXTREME}: rural, overhead lines, loaded transformer",
    "kb_extrem_landnetz_kabel_trafo": f"{_EXTREME}: rural, cables, loaded transformer",
    "kb_extrem_dorfnetz": f"{_EXTREME}: village",
    "kb_extrem_dorfnetz_trafo": f"{_EXTREME}: village, loaded transformer",
    "kb_extrem_vorstadtnetz_1": f"{_EXTREME}: suburb, 1",
    "kb_extrem_vorstadtnetz_2": f"{_EXTREME}: suburb, 2",
    "kb_extrem_vorstadtnetz_trafo_1": f"{_EXTREME}: suburb, loaded transformer, 1",
    "kb_extrem_vorstadtnetz_trafo_2": f"{_EXTREME}: suburb, loaded transformer, 2",
}


def case_names() -> dict[str, str]:
    """Each bundled case with a short description."""
    return dict(_CASES)


@in_turn
def case_net(name: str) -> Any:
    """One of pandapower's nets."""
    with quiet():
        import pandapower.networks

        # Kerber's grids draw their cable types at random, and a name must give the same grid each time. Their module
        # gets a generator of its own for that, as Python's global one is the user's.
        kerber = pandapower.networks.kerber_networks
        usual_generator = kerber.rd
        kerber.rd = random.Random(0)
        try:
            return getattr(pandapower.networks, name)()
        finally:
            kerber.rd = usual_generator


def paper_grid() -> xr.Dataset:
    """The paper's Table 1."""
    import networkx as nx

    from gridsec.adapters.graph import graph_to_grid

    table = json.loads(files("gridsec").joinpath("data/paper14.json").read_text(encoding="utf-8"))
    graph = nx.Graph(name=PAPER_CASE)
    for bus in table["buses"]:
        graph.add_node(bus["id"], inertia=bus["inertia"], damping=bus["damping"], transient_reactance=0.0)
    graph.add_weighted_edges_from(table["branches"])
    grid = graph_to_grid(graph)
    caveat = "The paper's table is not physical and serves to reproduce its result; use case14 for the real grid."
    return grid.assign_attrs(assumptions=stored_assumptions([caveat, *assumptions_of(grid)]))

"""What keeps the suite quick without changing what any test sees."""

import copy
import gc
import sys
from functools import cache

import pandapower
import pandapower.networks
import pytest


def made_once(make_net):
    """Return a function that makes each net only once, and still gives every caller a net of its own."""
    cached = cache(make_net)
    return lambda *arguments, **options: copy.deepcopy(cached(*arguments, **options))


# Reading a bundled net takes 0.8 s and making an empty one 0.2 s, against 0.015 s for a copy. They are replaced on
# import, as test modules call them while they are collected.
_read_bundled_net = made_once(pandapower.from_json)
pandapower.create_empty_network = made_once(pandapower.create_empty_network)
for _name, _module in list(sys.modules.items()):
    if _name.startswith("pandapower.networks."):
        if hasattr(_module, "from_json"):
            _module.from_json = _read_bundled_net
        if hasattr(_module, "create_empty_network"):
            _module.create_empty_network = pandapower.create_empty_network


def pytest_collection_finish():
    """Spare the garbage collector from going through all that has been imported, again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def one_core(request, monkeypatch):
    """Keep a search from starting worker processes, as the other tests have the other cores."""
    if not request.node.get_closest_marker("all_cores"):
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")

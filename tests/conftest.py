"""Reads each of pandapower's bundled nets from its JSON file only once. Every caller still gets a net of its own."""

import copy
import sys
from functools import cache

import pandapower
import pandapower.networks

_read_once = cache(pandapower.from_json)


def _copy_of_net(path, **options):
    return copy.deepcopy(_read_once(path, **options))


# This happens on import, as test modules call these functions while they are collected.
for _name, _module in list(sys.modules.items()):
    if _name.startswith("pandapower.networks.") and hasattr(_module, "from_json"):
        _module.from_json = _copy_of_net

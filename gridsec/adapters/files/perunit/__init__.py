"""From the per-unit tables of a power flow file to a pandapower net."""

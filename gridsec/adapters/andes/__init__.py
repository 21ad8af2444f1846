"""Full dynamics: a net and its ``.dyr`` file, through the device equations of ANDES, to a linear model.

ANDES is an optional extra under the GPL. Only :mod:`.library` imports it, and only when a system is built.
"""

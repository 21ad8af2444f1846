"""Conversion of a pandapower net to a grid. Start at ``convert``, which takes the other modules' steps in turn."""

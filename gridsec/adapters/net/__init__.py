"""From a pandapower net to the grid. ``convert`` takes the other modules' steps in turn."""

"""Linear models of a grid, and the outputs that can be read from them. :mod:`.model` says what a model answers."""

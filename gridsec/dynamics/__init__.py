"""Linear models of a grid, y(s) = G(s) u(s), from the power that is injected to the buses' angles and voltages.

:mod:`.model` says what a model answers, and :mod:`.conditions` makes the models of a grid. :mod:`.swing` holds that of
classical machines, and :mod:`.descriptor` that of a grid with its own equations. :mod:`.channels` lists what can be
measured of a model. :mod:`.network` and :mod:`.transfer` hold the arrays and the linear algebra that they share.
"""

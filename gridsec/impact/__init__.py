"""The impact of one attack against given monitors. This layer sees arrays, and no labels.

:mod:`.engine` is the interface that the search uses. :mod:`.stealthy` implements it for stealthy attacks (the paper's
model), and :mod:`.forced` for forced oscillations. :mod:`.conditions` joins the engines of several operating
conditions into one, and :mod:`.simplex` is the small linear program that both kinds of engine solve.
"""

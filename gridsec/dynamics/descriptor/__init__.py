"""A linear model that the grid itself holds, as the sparse descriptor equations ``E x' = A x + B u``.

:mod:`.equations` reads and solves them, :mod:`.island` eliminates an island's algebraic entries, :mod:`.reduction`
makes small models of a large island, :mod:`.stability` checks them, and :mod:`.model` offers all this to the engines.
"""

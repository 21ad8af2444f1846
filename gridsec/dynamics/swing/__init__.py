"""Classical machines: the swing equations ``M z'' + D z' + K z = u``. K is symmetric only in the flat model.

:mod:`.equations` assembles them, :mod:`.island` eliminates an island's algebraic unknowns, :mod:`.reduction` makes
small models of a large island, :mod:`.stability` checks them, and :mod:`.model` offers all this to the engines.
"""

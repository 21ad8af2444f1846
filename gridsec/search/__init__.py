"""The search for the best monitors by constraint generation, for any engine. It sees arrays and no labels.

Start with ``loop``, which states the algorithm. Its steps are in ``master``, ``separation`` and ``verification``.
Other folders reach them through :class:`~gridsec.search.search.Search`.
"""

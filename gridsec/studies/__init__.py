"""Questions that take many placements or impacts to answer. Each gives an ``xarray.Dataset``."""

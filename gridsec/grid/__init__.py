"""The one representation of a network: an ``xarray.Dataset``, described in :mod:`gridsec.grid.schema`."""

"""From the files on the command line to a grid."""

import xarray as xr

from gridsec.cli.flags import Source
from gridsec.question.inputs import load


def load_grid(source: Source) -> xr.Dataset:
    """The grid that the flags name."""
    model = {name: value for name in ("dynamics", "loads") if (value := getattr(source, name)) is not None}
    operating_point = source.operating_point.replace("-", "_")
    return load(
        source.case, machines=source.machines, operating_point=operating_point, boundary=source.boundary, **model
    )

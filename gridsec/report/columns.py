"""What tables are made of: columns of figures and words, as text."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import xarray as xr

from gridsec.grid.labels import describe_buses
from gridsec.plots.figures import figure, percent
from gridsec.plots.style import headed


class Column(NamedTuple):
    """A heading and the cells below it, as text."""

    heading: str
    cells: Sequence[str]
    numeric: bool = True


class Table(NamedTuple):
    """What a study found, then its figures, then what else the reader should know."""

    title: str
    columns: list[Column]
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The cells, row by row."""
        return list(zip(*(column.cells for column in self.columns), strict=True))


def figures(heading: str, variable: xr.DataArray, digits: int = 4) -> Column:
    """A column of numbers."""
    return Column(headed(heading, variable), [figure(value, digits) for value in variable.values])


def words(heading: str, values: Iterable[object]) -> Column:
    """A column of texts."""
    return Column(heading, [str(value) for value in values], numeric=False)


def filled(columns: Iterable[Column]) -> list[Column]:
    """The columns that are not empty throughout."""
    return [column for column in columns if any(column.cells)]


def percents(heading: str, variable: xr.DataArray) -> Column:
    """A column of shares."""
    return Column(heading, [percent(share) for share in variable.values])


def amount(variable: xr.DataArray) -> str:
    """One number with its unit."""
    unit = variable.attrs.get("units", "1")
    return figure(float(variable)) + {"1": "", "degree": " degrees"}.get(unit, f" {unit}")


def named(study: xr.Dataset, labels: Iterable[object]) -> str:
    """Buses of a study, with their names."""
    names = dict(zip(map(str, study["bus"].values), study["bus_name"].values.tolist(), strict=True))
    texts = [str(tuple(label) if isinstance(label, list) else label) for label in labels]
    return f"bus{'es' * (len(texts) > 1)} {describe_buses(texts, (names.get(text, '') for text in texts))}"

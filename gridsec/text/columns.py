"""What a table is made of: columns of figures and words, as text."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import xarray as xr

from gridsec.text.figures import figure, headed, percent


class Column(NamedTuple):
    """A heading and the cells below it."""

    heading: str
    cells: Sequence[str]
    numeric: bool = True
    """Whether the cells are aligned to the right."""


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
    """Return a column of numbers, with their unit in the heading."""
    return Column(headed(heading, variable), [figure(value, digits) for value in variable.values])


def percents(heading: str, variable: xr.DataArray) -> Column:
    """Return a column of shares."""
    return Column(heading, [percent(share) for share in variable.values])


def words(heading: str, values: Iterable[object]) -> Column:
    """Return a column of texts."""
    return Column(heading, [str(value) for value in values], numeric=False)


def filled(columns: Iterable[Column]) -> list[Column]:
    """Return the columns that are not empty throughout."""
    return [column for column in columns if any(column.cells)]

"""Numbers as plots and the report write them: three digits, and no exponent.

Values as results show and store them.
"""

from __future__ import annotations

import math
import re
from collections.abc import Container
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


NUMBER = re.compile(r"(?<![\w.,])\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?(?![\w]|\.\d)")

_UNIT = re.compile(r" ?(%|MW|MVA|degree|m?Hz|s\b)")


def figure(value: float, digits: int = 3) -> str:
    """So many significant digits, as in ``0.0120`` or ``2,280,000``. Nothing for NaN."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "infinite"
    return f"{Decimal(f'{value:.{digits - 1}e}'):,f}" if value else "0"


def trimmed(value: float, digits: int = 3) -> str:
    """The same without zeros behind the point, for a value that was set and not computed."""
    text = figure(value, digits)
    return text.rstrip("0").rstrip(".") if "." in text else text


def rounded_with_unit(value: float, unit: str) -> str:
    """Three digits and the unit."""
    return figure(value) + f" {unit}" * (unit not in ("", "1") and math.isfinite(value))


def sized(value: float, variable: xr.DataArray) -> str:
    """Three digits, in the variable's unit."""
    return rounded_with_unit(value, variable.attrs.get("units", ""))


def headed(heading: str, variable: xr.DataArray) -> str:
    """The heading of an axis or a column, with the variable's unit if it has one."""
    unit = variable.attrs.get("units", "1")
    return heading if unit == "1" else f"{heading} ({unit})"


def percent(share: float) -> str:
    """To a tenth of a percent, and to three digits at most."""
    if not math.isfinite(share):
        return figure(share)
    return f"{share:.1%}" if abs(share) < 0.9995 else f"{figure(100 * share)}%"


def excess(gap: float) -> str:
    """How far one impact lies above another: ``+11.0%``, or past double ``4.10 times``."""
    if not math.isfinite(gap):
        return figure(gap)
    return f"{'+' if gap >= 0 else ''}{percent(gap)}" if gap < 1 else f"{figure(1 + gap)} times"


def rounded(text: str, keep: Container[str] = ()) -> str:
    """A sentence with its figures cut to three digits. Counts, labels and the numbers in ``keep`` stay as they are."""

    def shorter(match: re.Match[str]) -> str:
        number = match[0]
        is_figure = "." in number or "e" in number or _UNIT.match(text, match.end())
        is_long = "e" in number or len(re.sub(r"\D", "", number).lstrip("0")) > 3
        return figure(float(number.replace(",", ""))) if is_figure and is_long and number not in keep else number

    return NUMBER.sub(shorter, text)


def with_unit(value: float, unit: str) -> str:
    """An impact as it is shown."""
    return "infinite" if value == np.inf else f"{value:.6g} {unit}".strip()


def three_digits(value: float) -> str:
    """A figure that is only a guide, with no exponent at an everyday size."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e12 else f"{rounded:g}"

"""Numbers as a reader sees them: a few significant digits, no exponent, and the unit."""

import math
from decimal import Decimal

import xarray as xr

from gridsec.notes import Note

NO_UNIT = "1"
"""The attribute ``units`` of a variable that has no unit, as on a plain graph."""

ROUNDING_ERROR = 1e-9
"""A value within this share of its first three digits was set to those, and differs only by rounding."""

SHARES = ("gap", "saving", "increase", "regret", "regret_robust")
"""The variables of studies that are shown in percent."""


def figure(value: float, digits: int = 3) -> str:
    """Return a value with so many significant digits, as in ``0.0120`` or ``2,280,000``. NaN gives an empty text."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "infinite"
    if value == 0:
        return "0"
    significant = Decimal(f"{value:.{digits - 1}e}")
    return f"{significant:,f}"


def trimmed(value: float, digits: int = 3) -> str:
    """Return a figure without zeros behind the point, for a value that was set and not computed."""
    text = figure(value, digits)
    return text.rstrip("0").rstrip(".") if "." in text else text


def three_digits(value: float) -> str:
    """Return a figure that is only a guide, with no exponent at an everyday size."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e12 else f"{rounded:g}"


def with_short_figures(text: str) -> str:
    """Return a note with its figures cut to three digits. Its names and counts stay, and so does any plain text."""
    return text.render(_short_figure) if isinstance(text, Note) else text


def _short_figure(value: float) -> str:
    """Return three digits, but pad no round value with zeros: a band of 0.1 to 2 Hz is not 0.100 to 2.00 Hz."""
    is_round = math.isclose(value, float(f"{value:.3g}"), rel_tol=ROUNDING_ERROR)
    return trimmed(value) if is_round else figure(value)


# Shares.


def percent(share: float) -> str:
    """Return a share to a tenth of a percent, and to three digits at most."""
    if not math.isfinite(share):
        return figure(share)
    return f"{share:.1%}" if abs(share) < 0.9995 else f"{figure(100 * share)}%"


def excess(gap: float) -> str:
    """Return how far one impact lies above another: ``+11.0%``, or past double ``4.10 times``."""
    if not math.isfinite(gap):
        return figure(gap)
    if gap >= 1:
        return f"{figure(1 + gap)} times"
    return f"+{percent(gap)}" if gap >= 0 else percent(gap)


def excess_or_tie(gap: float, tolerance: float) -> str:
    """Return how far an impact lies above the optimum, or ``as good`` if the proof cannot tell the two apart."""
    return "as good" if gap <= tolerance else excess(gap)


# Units.


def unit_of(variable: xr.DataArray) -> str:
    """Return a variable's unit, or an empty text if it has none."""
    unit = variable.attrs.get("units", NO_UNIT)
    return "" if unit == NO_UNIT else unit


def with_unit(value: float, unit: str) -> str:
    """Return an impact as a result prints it: six digits and the unit."""
    return "infinite" if value == math.inf else f"{value:.6g} {unit}".strip()


def rounded_with_unit(value: float, unit: str) -> str:
    """Return three digits and the unit."""
    return f"{figure(value)} {unit}" if unit and math.isfinite(value) else figure(value)


def amount(variable: xr.DataArray) -> str:
    """Return a variable that holds one number as a sentence has it, such as ``12.5 degrees``."""
    unit = unit_of(variable)
    return rounded_with_unit(float(variable), "degrees" if unit == "degree" else unit)


_UNIT_ENDINGS = {
    "mw": ("", "MW"),
    "mvar": ("", "Mvar"),
    "mhz": ("", "mHz"),
    "pu": ("", "pu"),
    "kv": ("voltage", "kV"),
    "hz": ("frequency", "Hz"),
    "seconds": ("time", "s"),
}
"""For a unit that ends the name of a variable or a keyword: the word that takes its place, and how it is written."""


def name_in_words(name: str, unit: str | None = None) -> str:
    """Return the name of a variable or a keyword as a heading with its unit, so ``alarm_mw`` as ``alarm (MW)``."""
    *words, last = name.split("_")
    if last in _UNIT_ENDINGS:
        last, unit_in_name = _UNIT_ENDINGS[last]
        unit = unit or unit_in_name
    text = " ".join(words if last in ("", *words) else [*words, last]) or name
    return text if unit in (None, "", "1") else f"{text} ({unit})"


def headed(heading: str, variable: xr.DataArray) -> str:
    """Return the heading of an axis or a column, with the variable's unit if it has one."""
    unit = unit_of(variable)
    return f"{heading} ({unit})" if unit else heading

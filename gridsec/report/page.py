"""The report: one HTML page that needs no other file and no network."""

from base64 import b64encode
from datetime import date
from typing import Any

import jinja2
import xarray as xr

from gridsec import __version__
from gridsec.errors import listing
from gridsec.placement.api import place_monitors
from gridsec.placement.blind_spots import placement_map
from gridsec.placement.result import Placement
from gridsec.placement.summary import facts
from gridsec.plots import plot
from gridsec.plots.files import picture
from gridsec.question import arguments
from gridsec.report.bus_table import bus_table
from gridsec.report.sections import Inquiry, study_sections
from gridsec.report.settings import settings

MAX_VECTOR_BUSES = 1000
"""The map of a larger grid is a bitmap, which a browser draws faster."""

SHORT_TABLE, FIRST_ROWS = 40, 20
"""A longer table of buses shows its first rows, and the rest on a click."""

MAX_IN_HEADLINE = 3
"""More buses are listed only below it."""

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


def make_report(
    grid: xr.Dataset, *, section_time: float, time_limit: float | None = None, **keywords: Any
) -> tuple[Placement, str]:
    """Place the monitors, run each further study for up to ``section_time`` seconds, and return the HTML too.

    The other keywords are those of :func:`gridsec.place_monitors`.
    """
    seconds = arguments.number("section_time", section_time)
    placement = place_monitors(grid, time_limit=time_limit, **keywords)
    running = {name: keywords[name] for name in ("executor", "progress") if name in keywords}
    impacts = placement_map(placement, time_limit=seconds, **running)
    kind = "svg" if grid.sizes["bus"] <= MAX_VECTOR_BUSES else "png"
    buses = bus_table(placement, impacts)
    page = _template().render(
        name=grid.attrs.get("grid_name") or "the grid",
        placement=placement,
        pmu=placement._question.scenario.sensor == "pmu",
        oscillation=placement.worst_circuit is not None,
        headline=_headline(placement),
        facts=facts(placement),
        map=_data_url(picture(plot(impacts), kind), kind),
        not_computed=int((impacts["attackable"] & impacts["impact"].isnull()).sum()),
        buses=buses,
        first_rows=SHORT_TABLE if len(buses.rows) <= SHORT_TABLE else FIRST_ROWS + len(placement.buses),
        sections=study_sections(Inquiry(grid, placement, keywords, seconds)),
        settings=settings(placement, keywords),
        today=date.today().isoformat(),
        version=__version__,
    )
    return placement, page


def _headline(placement: Placement) -> str:
    labels = [bus for bus in placement.buses if bus not in placement.installed]
    if not labels:
        return "Keep the installed monitors, and add none" if placement.installed else "No monitor is needed"
    # Many grids name each bus one above its label, so a bare label would send someone to the wrong substation.
    buses = placement._question.buses
    new = [buses.describe([bus]) for bus in buses.positions(labels, "buses")]
    verb = "Add" if placement.installed else "Put"
    monitor = "PMU" if placement._question.scenario.sensor == "pmu" else "monitor"
    headline = f"{verb} a {monitor} at bus {new[0]}"
    if len(new) > MAX_IN_HEADLINE:
        headline = f"{verb} {monitor}s at these {len(new)} buses"
    elif len(new) > 1:
        headline = f"{verb} {monitor}s at buses {listing(new[:-1])} and {new[-1]}"
    return headline if placement.status == "optimal" else f"Best found so far: {headline[0].lower()}{headline[1:]}"


def _data_url(image: bytes, kind: str = "svg") -> str:
    """A picture in an ``img`` element can run no script, and its ids cannot clash with another's."""
    return f"data:{_MEDIA_TYPES[kind]};base64,{b64encode(image).decode()}"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridsec.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["data_url"] = _data_url
    return environment.get_template("report.html")

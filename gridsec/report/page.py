"""The report: one HTML page that needs no other file and no network."""

import os
from base64 import b64encode
from collections.abc import Hashable, Iterable, Mapping
from datetime import date
from typing import Any, NamedTuple, Unpack

import jinja2

from gridsec import __version__
from gridsec.errors import GridsecError
from gridsec.options import ScenarioKeywords
from gridsec.placement.alternatives import Swaps
from gridsec.placement.answer import Solved
from gridsec.placement.api import solve_placement
from gridsec.placement.result import Placement, placement_of
from gridsec.placement.summary import Row, facts
from gridsec.plots.style import off_screen
from gridsec.problem import arguments
from gridsec.problem.conditions import as_grids
from gridsec.problem.scenario import takes_scenario
from gridsec.report.buses import SIDE_COLUMNS, bus_table, hover_map
from gridsec.report.cards import cards, headline
from gridsec.report.operator import ON_THE_CARDS, operator_cards
from gridsec.report.sections import settings, study_sections
from gridsec.report.studies import Studies, as_network
from gridsec.report.wording import Wording, first_screen_notices
from gridsec.runtime.files import check_writable, whole_file
from gridsec.text.figures import with_short_figures
from gridsec.text.tables import n_not_computed
from gridsec.text.wording import capital, numbering

SECTION_TIME = 120.0
"""The seconds that each study may take by default."""

LONGEST_TITLE = 500
"""The most characters of a title."""

SHORT_TABLE = 40
FIRST_ROWS = 20
"""A table of more buses than the first shows the monitors and so many further rows, and the rest on a click."""

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


class Report(NamedTuple):
    """A placement with its page."""

    solved: Solved
    page: str
    """The HTML."""
    swaps: Swaps | None
    """The buses that tie or come close, or None if the page has not found them."""


@takes_scenario
def write_report(
    network: Any,
    path: str | os.PathLike[str],
    n_monitors: int | None = None,
    n_attacked: int = 1,
    *,
    candidates: Iterable[Hashable] | None = None,
    installed: Iterable[Hashable] | None = None,
    cost: Mapping[Hashable, float] | None = None,
    budget: float | None = None,
    max_impact: float | None = None,
    time_limit: float | None = None,
    section_time: float = SECTION_TIME,
    title: str | None = None,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> Placement:
    """Place the monitors, and write the answer and its studies as one HTML page for a manager.

    Parameters
    ----------
    network
        A pandapower net, a networkx graph or a grid Dataset, or a mapping or list of them as operating
        conditions of one grid.
    path
        The ``.html`` file. It is written whole or not at all, and one that cannot be is refused before the work.
    n_monitors, n_attacked, candidates, installed, cost, budget, max_impact
        As in :func:`gridsec.place_monitors`.
    time_limit
        Seconds for the search of the recommendation.
    section_time
        Seconds for each further study. One that takes longer is left out, and the page says so.
    title
        A heading for the page, which also names its tab in the browser. It is shown as plain text.
    executor, progress
        As in :func:`gridsec.place_monitors`.

    Returns
    -------
    Placement
        The placement that the page recommends.

    Examples
    --------
    >>> import gridsec, networkx as nx
    >>> gridsec.write_report(nx.path_graph(3), "report.html").buses
    (1,)
    """
    keywords = {
        "n_monitors": n_monitors,
        "n_attacked": n_attacked,
        "candidates": candidates,
        "installed": installed,
        "cost": cost,
        "budget": budget,
        "max_impact": max_impact,
        "executor": executor,
        "progress": progress,
    }
    given = {name: value for name, value in keywords.items() if value is not None}
    report = save_report(
        network, path, section_time=section_time, time_limit=time_limit, title=title, **given, **scenario
    )
    return placement_of(report.solved)


def save_report(network: Any, path: str | os.PathLike[str], **keywords: Any) -> Report:
    """Make the report for the keywords of :func:`write_report`, and write its page. A bad path is refused first."""
    if not isinstance(path, str | os.PathLike):
        raise GridsecError(f"path must be a file name such as 'report.html', not {path!r}")
    if check_writable(path).suffix.lower() not in (".html", ".htm"):
        raise GridsecError(f"path: cannot write {os.fspath(path)!r}; give a name that ends in .html")
    report = make_report(network, **keywords)
    with whole_file(path) as draft:
        draft.write_text(report.page, encoding="utf-8")
    return report


def make_report(
    network: Any,
    *,
    section_time: float = SECTION_TIME,
    time_limit: float | None = None,
    title: str | None = None,
    **keywords: Any,
) -> Report:
    """Place the monitors and make the page, for the keywords of :func:`write_report`."""
    seconds = arguments.number("section_time", section_time)
    heading = _checked_title(title)
    grids = as_grids(network, solve=True)
    solved = solve_placement(as_network(grids), time_limit=time_limit, **keywords)
    studies = Studies(solved, keywords, seconds)
    with off_screen():
        page = render(studies, heading)
    return Report(solved, page, studies.swaps.result if solved.new_buses else None)


def _checked_title(title: object) -> str:
    """Return the user's title on one line, or an empty text if there is none."""
    if title is None:
        return ""
    if not isinstance(title, str):
        raise GridsecError(f"title must be a text, such as 'PMUs for 2030', not {title!r}", keywords=["title"])
    if len(title) > LONGEST_TITLE:
        raise GridsecError(f"title has {len(title):,} characters; give at most {LONGEST_TITLE}", keywords=["title"])
    # A terminal in another encoding passes on surrogates, which no UTF-8 file can hold.
    return " ".join(title.encode(errors="replace").decode().split())


def render(studies: Studies, title: str = "") -> str:
    """Return the page's HTML, making each study that it shows."""
    solved = studies.solved
    say = Wording(solved)
    is_for_an_operator = studies.is_for_an_operator
    first_screen = operator_cards(studies, say) if is_for_an_operator else cards(studies, say)
    notices = [notice for notice in solved.notices if not (is_for_an_operator and notice.code in ON_THE_CARDS)]
    impacts = studies.impacts
    labels = list(say.positions)
    buses = bus_table(solved, impacts, say)
    first_rows = SHORT_TABLE if len(labels) <= SHORT_TABLE else FIRST_ROWS + len(solved.answer.buses)
    full_answer = facts(solved)
    among_facts = {row.text for row in full_answer}
    full_answer += [Row("Note", notice) for notice in solved.notices if notice not in among_facts]
    return _template().render(
        title=title,
        name=solved.problem.grid.attrs.get("grid_name") or "the grid",
        monitor=say.monitor,
        threat=say.threat.page,
        n_conditions=len(solved.problem.grids),
        n_attacked=solved.n_attacked,
        headline=headline(solved, say),
        numbering=numbering(labels, [say.name(label) for label in labels]),
        cards=first_screen,
        is_for_an_operator=is_for_an_operator,
        notices=first_screen_notices(notices),
        map=hover_map(solved, impacts, say),
        not_computed=n_not_computed(impacts),
        sections=study_sections(studies, say),
        buses=buses,
        side_columns=SIDE_COLUMNS,
        first_rows=first_rows,
        facts=[(heading, with_short_figures(text)) for heading, text in full_answer],
        settings=settings(studies),
        assumptions=[with_short_figures(note) for note in solved.assumptions],
        today=date.today().isoformat(),
        version=__version__,
    )


def _data_url(image: bytes, kind: str = "svg") -> str:
    """Return a picture for an ``img`` element, where it can run no script and its ids cannot clash with another's."""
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
    environment.filters["capital"] = capital
    return environment.get_template("report.html")

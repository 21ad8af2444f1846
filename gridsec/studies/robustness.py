"""Whether the recommended buses survive other assumptions, and what they lose where they do not."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.question import arguments
from gridsec.question.inputs import as_grid
from gridsec.question.purchase import Purchase
from gridsec.question.question import Question
from gridsec.question.scenario import ScenarioKeywords, takes_scenario
from gridsec.question.wording import as_json
from gridsec.runtime.progress import progress_bar
from gridsec.studies.choices import choice_variables
from gridsec.studies.variations import POWER_FLOW, Variation, variations

TODAY = "today"


class _Row(NamedTuple):
    """The optimum under one variation, and the impact of today's buses there."""

    variation: Variation
    monitors: tuple[int, ...]
    impact: float
    impact_today: float
    reduced: bool

    @property
    def regret(self) -> float:
        if self.impact_today == self.impact:
            return 0.0
        return self.impact_today / self.impact - 1 if self.impact else np.inf


@takes_scenario
def sensitivity(
    network: Any,
    n_monitors: int | None = None,
    n_attacked: int = 1,
    *,
    candidates: Iterable[Hashable] | None = None,
    installed: Iterable[Hashable] | None = None,
    cost: Mapping[Hashable, float] | None = None,
    budget: float | None = None,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Place the monitors again with one assumption changed at a time, and judge today's choice under each.

    It varies A_e/δ, or with PMUs ``alarm_mhz`` and any ``source_mw``; each machine value that was assumed; and the
    operating point of a flat grid. Machine values that the user gave stay as they are.
    The arguments are those of :func:`gridsec.place_monitors`.

    Returns
    -------
    A Dataset over ``variation``, which starts with ``"today"`` and has the coordinates ``parameter`` and ``factor``.
    ``impact`` is the optimum, ``impact_today`` is that of today's buses, and ``regret = impact_today / impact - 1``.
    The optimal buses are ``monitor`` over ``bus``, and the text ``buses``; they are today's wherever those are within
    the tolerance of the optimum. The attributes ``summary`` and ``power_flow`` say the solution in words, and
    ``skipped`` maps each variation that has no answer to the reason, as JSON.

    Examples
    --------
    >>> import gridsec
    >>> study = gridsec.sensitivity(gridsec.load("paper14"), 1)
    >>> study.buses.sel(variation="today").item()
    '2'
    """
    progress = arguments.flag("progress", progress)
    question = Question.of(as_grid(network, solve=True), scenario)
    purchase = Purchase.of(question, n_monitors, candidates=candidates, installed=installed, cost=cost, budget=budget)
    return sensitivity_of(question, purchase, n_attacked, None, executor=executor, progress=progress)


def sensitivity_of(
    question: Question,
    purchase: Purchase,
    n_attacked: int,
    today: tuple[int, ...] | None,
    *,
    executor: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """The study. Where several sets are optimal, ``today`` says at which positions the one to judge is."""
    n_attacked = question.check_attack_sets(n_attacked)
    others, skipped = list(variations(question)), {}
    with progress_bar(progress) as report:
        report(TODAY, 0, 1 + len(others))
        rows = [_solve(Variation(TODAY, TODAY, 1.0, question), purchase, today, n_attacked, executor)]
        for done, variation in enumerate(others, 1):
            report(variation.name, done, 1 + len(others))
            try:
                rows.append(_solve(variation, purchase, rows[0].monitors, n_attacked, executor))
            except GridsecError as reason:  # the input was checked above, so this is the variation's own doing
                skipped[variation.name] = str(reason)
    attrs = question.attrs(
        "sensitivity",
        n_attacked=n_attacked,
        reduced=int(any(row.reduced for row in rows)),
        assumptions=as_json(question.assumptions + purchase.assumptions),
        summary=_summary(rows, skipped),
        power_flow=_power_flow_sentence(question, rows, skipped),
        skipped=as_json(skipped),
    )
    return _dataset(question, purchase, rows).assign_attrs(attrs)


def _solve(
    variation: Variation, purchase: Purchase, today: tuple[int, ...] | None, n_attacked: int, executor: Any
) -> _Row:
    if isinstance(question := variation.question, str):
        raise GridsecError(question)
    with question.search(n_attacked, executor=executor) as search:
        best = search.best(purchase.choice)
        monitors, impact = best.worst.monitors, best.worst.upper
        impact_today = impact if today in (None, monitors) else search.evaluate(today or ()).worst.upper
    if today is not None and impact_today <= max(impact, best.lower * (1 + question.scenario.tolerance)):
        monitors, impact = today, impact_today  # a tie is no reason to move
    return _Row(variation, monitors, float(impact), float(impact_today), question.reduced)


def _dataset(question: Question, purchase: Purchase, rows: list[_Row]) -> xr.Dataset:
    units = {"units": question.unit or "1"}
    variables = {
        "impact": ("variation", [row.impact for row in rows], units),
        "impact_today": ("variation", [row.impact_today for row in rows], units),
        "regret": ("variation", [row.regret for row in rows], {"units": "1"}),
        **choice_variables(question.buses, "variation", [row.monitors for row in rows]),
        "installed": ("bus", np.isin(question.buses.visible, purchase.choice.installed)),
    }
    coords = {
        "variation": np.array([row.variation.name for row in rows]),
        "parameter": ("variation", np.array([row.variation.parameter for row in rows])),
        "factor": ("variation", [row.variation.factor for row in rows]),
    }
    return xr.Dataset(variables, coords=coords)


def _summary(rows: list[_Row], skipped: dict[str, str]) -> str:
    tried, kept = len(rows) - 1, sum(row.monitors == rows[0].monitors for row in rows[1:])
    worst = max(rows, key=lambda row: row.regret)
    text = f"Today's buses stay optimal in {kept} of {tried} variations."
    if worst.regret:
        text += f" They lose most with {worst.variation.name}: {worst.regret:.1%} more impact than the optimum there."
    return text + "".join(f" No answer for {name}: {why}." for name, why in skipped.items() if name != POWER_FLOW)


def _power_flow_sentence(question: Question, rows: list[_Row], skipped: dict[str, str]) -> str:
    if question.grid.attrs["operating_point"] != "flat":
        return "Today's answer is the one around the power flow."
    if POWER_FLOW in skipped:
        return f"The flat answer was not checked around the power flow: {skipped[POWER_FLOW]}."
    flat, ac = rows[0], rows[-1]
    unit = f" {question.unit}".rstrip()
    text = f"Around the power flow, the flat choice has an impact of {ac.impact_today:.4g}{unit}, not {flat.impact:.4g}"
    if ac.monitors == flat.monitors:
        return f"{text}, and is still optimal."
    where = f"bus{'es' * (len(ac.monitors) > 1)} {question.buses.describe(ac.monitors)}"
    return f"{text}. That is {ac.regret:.1%} above the optimum there, at {where}."

"""The question that a report answers, in plain words, whether its parts were given or assumed."""

import numpy as np
import xarray as xr

from gridsec.errors import listing
from gridsec.grid.schema import has_own_model
from gridsec.plots.figures import trimmed
from gridsec.question.question import Question
from gridsec.question.wording import span, with_unit
from gridsec.report.inquiry import Inquiry
from gridsec.report.wording import Wording

_MODELS = {
    "flat": "Swing equations with no losses and every voltage at 1 per unit (the flat model)",
    "power_flow": "Swing equations, linearised around the AC power flow",
    "full": "Machines, converters and their controls, linearised around the AC power flow",
    "state_space": "The linear model that was given",
}
_SIGNALS = {"shared": "one signal at all of them", "independent": "a signal of its own at each"}


def settings(inquiry: Inquiry, say: Wording) -> list[tuple[str, str]]:
    """Headings and texts, for the keywords of ``place_monitors``. A choice that was not used has no row."""
    placement, keywords = inquiry.placement, inquiry.keywords
    question = placement._question
    scenario, buses = question.scenario, question.buses
    count = len(placement.worst_attack)
    candidates = question.buses.positions(keywords.get("candidates", []), "candidates", distinct=False)
    rows = {
        "Model": ". ".join(dict.fromkeys(map(_model, question.grids.values()))),
        "States": len(question.grids) > 1 and f"The worst of {listing(question.grids, 30)}",
        "Attack": "At one bus" if count == 1 else f"At {count} buses at once, with {_SIGNALS[scenario.signals]}",
        "Within reach": _buses(question, question.attackable),
        "Exposure": scenario.exposure is not None
        and f"The signal enters with a gain of {span(question.exposure, buses)}",
        "Candidates": candidates and _buses(question, candidates),
        "Budget": trimmed(keywords["budget"], 12) if "budget" in keywords else "",
        "Target": placement.max_impact and f"An impact of at most {with_unit(placement.max_impact, placement.unit)}",
        **question.sensor.settings(),
        "Weights": scenario.weight is not None and f"A bus counts with a weight of {span(question.weight, buses)}",
        "Outages": question.outages and f"Any one of {listing(outage.description for outage in question.outages)}",
        "Lost monitors": scenario.lost_monitors and f"Any {scenario.lost_monitors}",
    }
    return [
        (heading, str(text) if heading == "Budget" else say.sentence(str(text)))
        for heading, text in rows.items()
        if text
    ]


def _model(grid: xr.Dataset) -> str:
    return _MODELS[grid.attrs["dynamics" if has_own_model(grid) else "operating_point"]]


def _buses(question: Question, positions: np.ndarray | list[int]) -> str:
    if len(positions) == len(question.buses.visible):
        return "Every bus"
    return f"Bus{'es' * (len(positions) > 1)} {question.buses.describe(positions, most=30)}"

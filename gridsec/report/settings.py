"""The question that a report answers, in plain words, whether its parts were given or assumed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridsec.errors import listing
from gridsec.placement.result import Placement
from gridsec.placement.summary import with_unit
from gridsec.question.question import Problem

_MODELS = {
    "flat": "Swing equations with no losses and every voltage at 1 per unit (the flat model)",
    "power_flow": "Swing equations, linearised around the AC power flow",
}
_QUANTITIES = {"angle": "voltage angle", "flow": "power flow", "frequency": "frequency"}
_SIGNALS = {"shared": "one signal at all of them", "independent": "a signal of its own at each"}
_STEALTH = {"until_damage": "No alarm until the damage is done", "always": "No alarm, ever"}


def settings(placement: Placement, keywords: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Headings and texts, for the keywords of ``place_monitors``. A choice that was not used has no row."""
    problem = placement._problem
    game, scenario, attrs = problem.game, problem.scenario, problem.attrs("report")
    energy_unit, threshold_unit = (attrs[f"{name}_units"].strip("1") for name in ("attack_energy", "threshold"))
    count = len(placement.worst_attack)
    candidates = problem.buses.positions(keywords.get("candidates", []), "candidates", distinct=False)
    rows = {
        "Model": _MODELS[attrs["operating_point"]],
        "Attack": "At one bus" if count == 1 else f"At {count} buses at once, with {_SIGNALS[scenario.signals]}",
        "Within reach": _buses(problem, problem.attackable),
        "Attack energy": with_unit(game.attack_energy, energy_unit),
        "Exposure": scenario.exposure is not None
        and f"The signal enters with a gain of {_span(problem, game.exposure)}",
        "Candidates": candidates and _buses(problem, candidates),
        "Budget": f"{keywords['budget']:g}" if "budget" in keywords else "",
        "Monitors measure": f"The {_QUANTITIES[scenario.sensor]}",
        "Alarm threshold": _span(problem, game.threshold, threshold_unit),
        "Stealth": _STEALTH[scenario.stealth],
        "Damage": f"The change of the {_QUANTITIES[scenario.damage]}",
        "Weights": scenario.weight is not None and f"A bus counts with a weight of {_span(problem, game.weight)}",
        "Outages": problem.outages and f"Any one of {listing(outage.description for outage in problem.outages)}",
        "Lost monitors": scenario.lost_monitors and f"Any {scenario.lost_monitors}",
    }
    return [(heading, str(text)) for heading, text in rows.items() if text]


def _buses(problem: Problem, positions: np.ndarray | list[int]) -> str:
    if len(positions) == len(problem.buses.visible):
        return "Every bus"
    return f"Bus{'es' * (len(positions) > 1)} {problem.buses.describe(positions, most=30)}"


def _span(problem: Problem, values: np.ndarray, unit: str = "") -> str:
    low, high = values[problem.buses.visible].min(), values[problem.buses.visible].max()
    return with_unit(high, unit) if low == high else f"{low:.6g} to {with_unit(high, unit)}, depending on the bus"

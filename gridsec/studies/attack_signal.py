"""The worst attack itself, as a time series."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.impact.cases import Case
from gridsec.impact.energy.engine import EnergyEngine
from gridsec.impact.oscillation.engine import OscillationEngine
from gridsec.placement.api import attack_question
from gridsec.question.attrs import result_attrs
from gridsec.question.question import Question
from gridsec.question.scenario import ScenarioKeywords, takes_scenario
from gridsec.question.wording import as_json
from gridsec.search.solution import WorstCase
from gridsec.studies.energy_signal import energy_signal
from gridsec.studies.tone_signal import tone_signal

LOOSEST = 1e-3
"""A looser tolerance would state an impact that no signal comes near."""

_SIGNALS: dict[type, Callable[..., xr.Dataset]] = {EnergyEngine: energy_signal, OscillationEngine: tone_signal}


@takes_scenario
def worst_signal(
    network: Any, monitors: Iterable[Hashable], attacked: Iterable[Hashable], **scenario: Unpack[ScenarioKeywords]
) -> xr.Dataset:
    """A signal that rings no alarm, keeps to its energy, and does nearly the damage of :func:`gridsec.attack_impact`.

    Against one monitor it reaches 95 % of the impact or more. Against several, or with independent signals, the impact
    is that of a mix of signals, and one signal may reach less. With ``outages``, ``lost_monitors`` or several states
    it is that of the worst case, which the attributes ``worst_outage``, ``worst_lost`` and ``worst_state`` name.

    Returns
    -------
    A Dataset over ``time``, which starts at 0 and is not evenly spaced. ``signal`` is linear between samples, and has
    the further dimension ``attacked`` if the signals are independent; a bus receives it times its exposure. ``angle``
    is each bus's deviation. ``signal_energy``, ``monitor_energy`` and ``damage`` are running integrals, to compare with
    the attribute ``attack_energy``, with ``threshold`` and with ``impact``. ``share`` is the last damage over the
    impact. Under ``stealth="always"`` the times go on after the signal, until the grid is at rest again.

    With ``sensor="pmu"`` the ``signal`` is a sum of tones that fades in, at even steps of ``time``. Over ``tone`` are
    its ``hz``, ``amplitude`` and ``phase``. ``flow`` is the swing of the worst circuit and ``angle`` that of each bus
    (on a large grid, of those that swing most). ``alarm_share`` is the most that any channel of each monitor reaches,
    and ``share`` is the ``damage`` over the ``impact``.
    All these hold from the attribute ``steady_from`` on.

    Examples
    --------
    >>> import gridsec
    >>> attack = gridsec.worst_signal(gridsec.load("paper14"), monitors=[2], attacked=[8])
    >>> bool(attack.share >= 0.95), bool((attack.monitor_energy < attack.threshold).all())
    (True, True)
    """
    attacked = list(attacked) if isinstance(attacked, Iterator) else attacked
    question = attack_question(network, attacked, scenario)
    question = replace(
        question, scenario=replace(question.scenario, tolerance=min(question.scenario.tolerance, LOOSEST))
    )
    question.check_sensor()
    watched, entered = question.buses.positions(monitors, "monitors"), question.buses.positions(attacked, "attacked")
    if not question.exposure[entered].any():
        raise GridsecError("exposure is 0 at every attacked bus, so no signal enters; attack a bus that is exposed")
    with question.search(len(entered)) as search:
        worst = search.evaluate(watched).worst
        case, left = _worst_case(question, worst), [bus for bus in watched if bus in worst.left]
        if type(search.engine) in _SIGNALS:
            result = _SIGNALS[type(search.engine)](question, search.engine, worst, left, entered)
        else:
            result = _in_one_state(question, case, left, entered)
    attrs = result_attrs(
        question,
        "worst_signal",
        attacked_buses=as_json(question.buses.labels_at(entered)),
        worst_outage=as_json(outage.label if (outage := question.outage(case.state)) else None),
        worst_state=as_json(question.key(case.state)),
        worst_lost=as_json(question.buses.labels_at(bus for bus in watched if bus not in left)),
        reduced=int(question.reduced),
        n_attacked=len(case.attacked),
    )
    return result.assign_attrs(attrs)


def _in_one_state(question: Question, case: Case, left: list[int], entered: list[int]) -> xr.Dataset:
    """Of several states, the signal in that of the worst case, over that state's own buses."""
    own, part, _ = question.within(case.state)
    own = replace(own, scenario=replace(own.scenario, lost_monitors=0))
    with own.search(len(entered)) as search:
        worst = search.evaluate(part.numbering.nodes(left)).worst
        return _SIGNALS[type(search.engine)](
            own, search.engine, worst, part.numbering.nodes(left), part.numbering.nodes(entered)
        )


def _worst_case(question: Question, worst: WorstCase) -> Case:
    """The case to make a signal for, if there is a worst signal."""
    if worst.upper == np.inf:
        raise GridsecError(
            f"monitors: the impact of an attack at {question.buses.describe(question.attackable)} is infinite, as no "
            "monitor that is left sees it, so no signal is the worst; add a monitor on the attacked island"
        )
    if not worst.lower or worst.case is None:
        raise GridsecError(
            f"attacked: no signal at {question.buses.describe(question.attackable)} does any damage that counts; "
            "attack other buses, or give the buses that it moves a weight"
        )
    return worst.case

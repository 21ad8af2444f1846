"""The worst signal as a table, for either question."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridsec.plots.figures import figure, percent
from gridsec.plots.wording import circuit_text
from gridsec.report.columns import Table, amount, figures, named, percents, words

WIDE_ANGLE = 30.0
"""Degrees at which the sine of an angle is 5 % short of the angle, which the linear model takes for it."""


Naming = Callable[[Sequence[Any]], str]


def signal_table(study: xr.Dataset, circuit: Naming = circuit_text) -> Table:
    """How near each monitor comes to ringing, and what the signal does. ``circuit`` turns a label into words."""
    table = _tones(study, circuit) if "tone" in study.dims else _energies(study)
    return table._replace(notes=_signal_notes(study, circuit))


def replay_table(study: xr.Dataset) -> Table:
    """The nonlinear simulation beside the linear model."""
    columns = [
        words("Monitor", (named(study, [bus]) for bus in study["monitor"].values)),
        percents("Share of its alarm, linear", study["linear_alarm_share"]),
        percents("Nonlinear", study["alarm_share"]),
    ]
    ringing = study["monitor"].values[study["alarm_share"].values > 1]
    finding = (
        f"In the nonlinear simulation the worst signal does {percent(float(study['damage_ratio']))} of the linear "
        f"damage, and rings {f'the alarm at {named(study, ringing)}' if len(ringing) else 'no alarm'}."
    )
    return Table("the worst signal in the nonlinear equations", columns, [finding])


def _tones(study: xr.Dataset, circuit: Naming) -> Table:
    columns = [
        words("PMU", (named(study, [bus]) for bus in study["monitor"].values)),
        percents("Nearest channel, as a share of its alarm", study["alarm_share"]),
    ]
    tones = [study.isel(tone=i) for i in range(study.sizes["tone"])]
    parts = ", ".join(f"{amount(tone['amplitude'])} at {figure(float(tone['hz']), 3)} Hz" for tone in tones)
    sizes = f"one tone with an amplitude of {parts}"
    if len(tones) > 1:
        sizes = f"{len(tones)} tones with amplitudes of {parts}"
    weighted = "" if study.attrs["weight"] == 1 else " once that is multiplied by the root of its weight"
    findings = [
        f"The source at {named(study, json.loads(study.attrs['attacked_buses']))} rings no alarm and swings "
        f"{circuit(json.loads(study.attrs['worst_circuit']))} by {amount(study['damage'])}{weighted}, which is "
        f"{percent(float(study['share']))} of the proven bound of {amount(study['impact'])}.",
        f"It fades in over {figure(study.attrs['steady_from'], 3)} s, and then holds {sizes}."
        + ("" if study.attrs["exposure"] == 1 else " A bus receives that times its exposure."),
    ]
    return Table("the worst signal", columns, findings)


def _energies(study: xr.Dataset) -> Table:
    end = study.isel(time=-1)
    columns = [
        words("Monitor", (named(study, [bus]) for bus in study["monitor"].values)),
        figures("Energy seen", end["monitor_energy"], 3),
        figures("Threshold", study["threshold"], 3),
        percents("Share", end["monitor_energy"] / study["threshold"]),
    ]
    peak, swing = (abs(study[name]).max().assign_attrs(study[name].attrs) for name in ("signal", "angle"))
    spent = float(end["signal_energy"].max()) / study.attrs["attack_energy"]
    findings = [
        f"The attack at {named(study, json.loads(study.attrs['attacked_buses']))} rings no alarm and does a damage of "
        f"{amount(end['damage'])}, which is {percent(float(study['share']))} of the proven bound of "
        f"{amount(study['impact'])}.",
        f"Over {figure(float(end['time']), 3)} s it peaks at {amount(peak)} and uses {percent(spent)} of the "
        f"attacker's energy. The largest change of an angle is {amount(swing)}.",
    ]
    return Table("the worst signal", columns, findings)


def _signal_notes(study: xr.Dataset, circuit: Naming) -> list[str]:
    notes = []
    if (
        study["angle"].attrs["units"] == "degree"
        and (apart := np.ptp(study["angle"].values, axis=1).max()) > WIDE_ANGLE
    ):
        notes.append(
            f"The attack pulls angles up to {figure(apart)} degrees apart. The model is linear, so a real grid may "
            "answer a signal of this size quite differently."
        )
    if outage := json.loads(study.attrs["worst_outage"]):
        notes.append(f"In this worst case {circuit(outage)} is out.")
    if lost := json.loads(study.attrs["worst_lost"]):
        notes.append(f"In this worst case no monitor is left at {named(study, lost)}.")
    return notes

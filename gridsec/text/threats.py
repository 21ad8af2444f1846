"""The words, sentences and columns that belong to each threat, as one row of :data:`WORDS` for each.

The tables, the plots and the report look a result's row up, and so never ask which sensor made the result.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.migrations import threat_of_old_result
from gridsec.grid.schema import json_attr
from gridsec.notes import Note
from gridsec.options import FORCED_OSCILLATION, STEALTHY_ATTACK
from gridsec.text.bands import bands_in_words, bands_of
from gridsec.text.columns import Column, Table, figures, percents, words
from gridsec.text.figures import amount, figure, headed, percent, three_digits
from gridsec.text.wording import capital, named_buses

SOURCE_PARTS = "worst_source_parts"
"""The code of the notice that gives the sizes of a worst source with reactive power, or of several sources."""

CircuitNaming = Callable[[list[object]], str]
"""A function that turns a circuit's label into words."""

UNSEEN = "unseen"
"""What a table says in place of a source or a swing that is larger than the grid's whole load."""


class PageWords(NamedTuple):
    """What the report says under one threat. An empty text is left out."""

    purpose: str
    """The line above the headline."""
    scenario: str
    """The first sentence: what the attacker does."""
    impact_is: str
    """What follows "The impact is"."""
    bounded: str
    """What the impact is called where its bound is given."""
    beyond_the_load: str
    """A template with the fact ``load``, for an impact that is a power and is larger than the whole load."""
    classical_machines: str
    """A clause on what classical machines mean for the impact."""
    about_signal: str
    about_buses: str
    """What the chart of the worst signal shows, and what the table of buses has beside the impact."""
    credit: str
    """How gridsec stands to the paper's method."""


class Words(NamedTuple):
    """How results are put into words under one threat."""

    monitor: str
    attack: str
    unseen_advice: str
    unseen_advice_for_command: str
    """How else to compare buses whose impact is infinite: on a map, and after a command's advice to add monitors."""
    or_limit_the_attack: str
    """A clause on what else makes an infinite impact finite, which follows the advice to add a monitor."""
    map_heading: Callable[[xr.Dataset], str]
    """What the colours on a map of blind spots stand for."""
    bus_columns: Callable[[xr.Dataset], list[Column]]
    """The columns that describe the worst attack at each bus, beside its impact."""
    worst_bus_finding: Callable[[xr.Dataset, xr.Dataset], str]
    """A sentence on the worst of the blind spots, from all of them and from that one."""
    signal_table: Callable[[xr.Dataset, CircuitNaming], Table]
    page: PageWords


def threat_of(result: xr.Dataset) -> str:
    """Return the threat that a result is about."""
    return str(result.attrs.get("threat") or threat_of_old_result(result.attrs))


def words_for(threat: str, attacker: str, proviso: str) -> Words:
    """Return a threat's words, with who acts and what the bound rests on filled in, both as the sensor words them."""
    page = WORDS[threat].page
    filled = page._replace(
        scenario=page.scenario.format(Attacker=capital(attacker)),
        impact_is=page.impact_is + proviso,
        bounded=page.bounded.format(attacker=attacker),
    )
    return WORDS[threat]._replace(page=filled)


def words_of(result: xr.Dataset) -> Words:
    """Return the words for the threat that a result is about."""
    return WORDS[threat_of(result)]


# A stealthy attack.


def _impact_heading(spots: xr.Dataset) -> str:
    return "Impact of an attack at this bus alone"


def _no_columns(spots: xr.Dataset) -> list[Column]:
    return []


def _worst_attack_finding(spots: xr.Dataset, worst: xr.Dataset) -> str:
    where = named_buses(spots, [worst["bus"].item()])
    return f"The worst bus to be attacked is {where}, with an impact of {amount(worst['impact'])}."


def _energy_table(signal: xr.Dataset, name_circuit: CircuitNaming) -> Table:
    """Return the energy that each monitor sees of the worst signal, and what that signal does."""
    end = signal.isel(time=-1)
    columns = [
        words("Monitor", (named_buses(signal, [bus]) for bus in signal["monitor"].values)),
        figures("Energy seen", end["monitor_energy"], 3),
        figures("Threshold", signal["threshold"], 3),
        percents("Share", end["monitor_energy"] / signal["threshold"]),
    ]
    attacked = named_buses(signal, json_attr(signal, "attacked_buses"))
    spent = float(end["signal_energy"].max()) / signal.attrs["attack_energy"]
    findings = [
        f"The attack at {attacked} triggers no alarm and does a damage of {amount(end['damage'])}, which is "
        f"{percent(float(signal['share']))} of the proven bound of {amount(signal['impact'])}.",
        f"Over {figure(float(end['time']))} s it peaks at {_peak(signal['signal'])} and uses {percent(spent)} of the "
        f"attacker's energy. The largest change of an angle is {_peak(signal['angle'])}.",
    ]
    return Table("the worst signal", columns, findings)


def _peak(variable: xr.DataArray) -> str:
    return amount(abs(variable).max().assign_attrs(variable.attrs))


_STEALTHY_ATTACK_WORDS = Words(
    monitor="monitor",
    attack="attack",
    unseen_advice="",
    unseen_advice_for_command="",
    or_limit_the_attack="",
    map_heading=_impact_heading,
    bus_columns=_no_columns,
    worst_bus_finding=_worst_attack_finding,
    signal_table=_energy_table,
    page=PageWords(
        purpose="Monitors against stealthy attacks",
        scenario="An attacker injects false power, so that no monitor triggers.",
        impact_is="the most damage that this can do",
        bounded="impact",
        beyond_the_load="",
        classical_machines="",
        about_signal="The false power signal, the voltage angles that it causes, and how near each monitor is to its "
        "alarm.",
        about_buses="",
        credit="by",
    ),
)


# A forced oscillation.


def is_weighted(result: xr.Dataset) -> bool:
    """Return whether a result's damage is a swing times the root of a weight, and so not the swing itself."""
    return bool(result.attrs["weight"] != 1)


UNSEEN_SOURCE = "source_unseen"


def unseen_source_note(where: str, load_mw: float) -> Note:
    """Return what is said in place of the size of a source that is larger than the grid's whole load."""
    return Note(
        UNSEEN_SOURCE,
        "These PMUs cannot see a source at {where}: it can be larger than the grid's whole load, {load} MW, and "
        "trigger no alarm.",
        advice="Add a PMU near it, or limit the source with source_mw.",
        where=where,
        load=three_digits(load_mw),
        load_mw=load_mw,
    )


def is_beyond_the_load(result: xr.Dataset, power: float) -> bool:
    """Return whether a finite source or swing that gets past a result's PMUs is larger than the grid's whole load."""
    has_pmus = "monitor" not in result.data_vars or bool(result["monitor"].any())
    load = result.attrs.get("total_load_mw", np.inf)
    return threat_of(result) == FORCED_OSCILLATION and has_pmus and bool(load < power < np.inf)


def _swing_heading(spots: xr.Dataset) -> str:
    if is_weighted(spots):
        return _impact_heading(spots)
    swing = "unseen swing" if spots["monitor"].any() else "swing"
    return f"Largest {swing} from a source at this bus"


def _source_columns(spots: xr.Dataset) -> list[Column]:
    sizes = [UNSEEN if is_beyond_the_load(spots, mw) else figure(mw) for mw in spots["source_mw"].values]
    return [
        Column(headed("Source", spots["source_mw"]), sizes),
        figures("Tone", spots["hz"], 3),
        words("Circuit", spots["circuit"].values),
    ]


def _worst_source_finding(spots: xr.Dataset, worst: xr.Dataset) -> str:
    circuit = worst["circuit"].item()
    if not circuit:  # nothing swings
        return _worst_attack_finding(spots, worst)
    where = named_buses(spots, [worst["bus"].item()])
    if is_beyond_the_load(spots, float(worst["source_mw"])):
        return unseen_source_note(where, spots.attrs["total_load_mw"]).cause
    weighted = " (times the root of its weight)" if is_weighted(spots) else ""
    unseen = " and triggers no alarm" if spots["monitor"].any() else ""
    return (
        f"{capital(bands_in_words(bands_of(spots)))}, the worst place for a source is {where}. One of "
        f"{amount(worst['source_mw'])} there, mostly at {figure(float(worst['hz']))} Hz, swings circuit {circuit} by "
        f"up to {amount(worst['impact'])}{weighted}{unseen}."
    )


def source_size(signal: xr.Dataset) -> float:
    """Return the RMS of a forced oscillation, as the root of P² + Q² and at the source where that is largest."""
    squares = [signal[name] ** 2 / 2 for name in ("amplitude", "amplitude_mvar") if name in signal]
    return float(np.sqrt(xr.concat(squares, "tone").sum("tone").max()))


def _amplitudes(tone: xr.Dataset) -> str:
    """Return one tone's amplitudes, such as ``3 MW with 2 Mvar``. Those of several sources follow each other."""
    if "attacked" in tone.dims:
        return " and ".join(_amplitudes(tone.isel(attacked=number)) for number in range(tone.sizes["attacked"]))
    return " with ".join(amount(tone[name]) for name in ("amplitude", "amplitude_mvar") if name in tone)


def _tone_table(signal: xr.Dataset, name_circuit: CircuitNaming) -> Table:
    """Return how near the worst source comes to each PMU's alarm, and what it is made of."""
    columns = [
        words("PMU", (named_buses(signal, [bus]) for bus in signal["monitor"].values)),
        percents("Nearest channel, as a share of its alarm", signal["alarm_share"]),
    ]
    attacked = named_buses(signal, json_attr(signal, "attacked_buses"))
    circuit = name_circuit(json_attr(signal, "worst_circuit"))
    weighted = " once that is multiplied by the root of its weight" if is_weighted(signal) else ""
    damage = (
        f"The source at {attacked} triggers no alarm and swings {circuit} by {amount(signal['damage'])}{weighted}, "
        f"which is {percent(float(signal['share']))} of the proven bound of {amount(signal['impact'])}."
    )
    tones = [signal.isel(tone=number) for number in range(signal.sizes["tone"])]
    sizes = ", ".join(f"{_amplitudes(tone)} at {figure(float(tone['hz']))} Hz" for tone in tones)
    held = f"{len(tones)} tones with amplitudes" if len(tones) > 1 else "one tone with an amplitude"
    shape = f"It fades in over {figure(signal.attrs['steady_from'])} s, and then holds {held} of {sizes}."
    if signal.attrs["exposure"] != 1:
        shape += " A bus receives that times its exposure."
    if signal.sizes["monitor"] and is_beyond_the_load(signal, source_size(signal)):
        return Table("the worst signal", columns, [unseen_source_note(attacked, signal.attrs["total_load_mw"])])
    return Table("the worst signal", columns, [damage, shape])


_FORCED_OSCILLATION_WORDS = Words(
    monitor="PMU",
    attack="source",
    unseen_advice=" To compare such buses, limit the source, as with source_mw=1.",
    unseen_advice_for_command=", or limit the source with --source-mw 1 to see how much each bus amplifies it",
    or_limit_the_attack=", or limit each source with source_mw",
    map_heading=_swing_heading,
    bus_columns=_source_columns,
    worst_bus_finding=_worst_source_finding,
    signal_table=_tone_table,
    page=PageWords(
        purpose="PMUs against forced oscillations",
        scenario="{Attacker}, such as a plant or a large load, forces an oscillation where the alarms listen, and no "
        "PMU triggers.",
        impact_is="the most that this can swing a circuit",
        bounded="worst unseen swing from {attacker}",
        beyond_the_load="“Unseen” stands for a swing above the grid's whole load, {load} MW.",
        classical_machines="; the real grid may swing twice as much",
        about_signal="The source's power once it holds steady, the swing of the worst circuit, and how near each PMU "
        "is to its alarm.",
        about_buses="Beside the impact are the worst source at that bus, its main tone, and the circuit that it swings "
        "most.",
        credit="which builds on",
    ),
)

WORDS = {STEALTHY_ATTACK: _STEALTHY_ATTACK_WORDS, FORCED_OSCILLATION: _FORCED_OSCILLATION_WORDS}

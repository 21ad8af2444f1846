"""The Dataset that :func:`gridsec.locate` returns, and the cautions that go with it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import signal

from gridsec.adapters.files.channel_table import Band
from gridsec.dynamics.network import Network
from gridsec.grid.buses import Buses
from gridsec.grid.recording import UNITS
from gridsec.notes import Caution, Note
from gridsec.studies.datasets import bus_variables
from gridsec.studies.location.directions import direction_cautions
from gridsec.studies.location.energy import Opinion, opinion_of
from gridsec.studies.location.fit import Fit
from gridsec.studies.location.measurements import Measurements
from gridsec.studies.location.phasors import Phasors, main_quantity
from gridsec.studies.location.signals import Changes
from gridsec.studies.location.suspects import Source, plants_of

LARGE_MISFIT = 0.5
"""Past this misfit, a quarter of the swings' power is unexplained."""

FEWEST_PMUS = 3
"""With fewer, a wrong bus can fit well, so a small misfit says little."""

MOSTLY = 1.5
"""A source is mostly of reactive power if its Mvar are so many times its MW."""

AS_LIKELY = 4.0
"""The kind of a source allows for the plants and loads of all buses whose score is within this of the best."""

SPECTRUM_SECONDS = 120.0
"""The longest piece that the spectrum is averaged over."""


class Finding(NamedTuple):
    """One source, with how its tone bears it out."""

    source: Source
    phasors: Phasors
    fitted: np.ndarray
    """Each channel's phasor under the sources that fit best at the buses found."""
    misfit: float
    opinion: Opinion
    verdict: str
    """Whether the energy flow "agrees" or "disagrees". It is empty if the flow points nowhere."""
    further_origin: np.ndarray
    """Which buses are in a part of the grid that sends out much energy, and has no suspect."""


def findings_of(
    grid: xr.Dataset, measurements: Measurements, phasors: list[Phasors], fits: list[Fit], sources: list[Source]
) -> list[Finding]:
    """Return each source with its fit and the second opinion."""
    findings = []
    for source in sources:
        together = [other for other in sources if other.tone == source.tone]
        tone = phasors[source.tone]
        fit = fits[source.tone]
        fitted = np.full(len(tone.values), np.nan, dtype=complex)
        fitted[fit.responses.channels], misfit = fit.plain_fit([other.bus for other in together])
        opinion = opinion_of(grid, measurements, tone.values, tone.tone.hz)
        is_suspect = np.any([other.is_suspect for other in together], axis=0)
        verdict = ""
        if opinion.origin.any():
            verdict = "agrees" if opinion.origin[is_suspect].any() else "disagrees"
        further_origin = (opinion.main_part >= 0) & ~np.isin(opinion.main_part, opinion.main_part[is_suspect])
        findings.append(Finding(source, tone, fitted, misfit, opinion, verdict, further_origin))
    return findings


def doubts(findings: list[Finding], fits: list[Fit], measurements: Measurements, buses: Buses) -> Iterator[Note]:
    """Yield a note for each reason to doubt the suspects of a tone that is no harmonic."""
    by_tone = {each.source.tone: each for each in findings if each.source.tone == each.source.fundamental}
    for number, finding in by_tone.items():
        hz = finding.phasors.tone.hz
        yield from direction_cautions(fits[number], measurements, hz, finding.misfit)
        n_pmus = len(np.unique(measurements.bus[fits[number].responses.channels]))
        if n_pmus < FEWEST_PMUS:
            yield Note(
                "few_pmus",
                "At {hz:.3g} Hz, only {count} {count:PMU has|PMUs have} data. So few show little more than the "
                "direction of the source, which may lie beyond the suspects.",
                advice="Add PMUs from there.",
                hz=hz,
                count=n_pmus,
            )
        if finding.misfit > LARGE_MISFIT:
            yield Caution(
                "large_misfit",
                "At {hz:.3g} Hz the misfit is {misfit:.0%}, so the source may be none of the suspects, and its size is "
                "rough. The model may be far from the grid as it was, or a mode may have lost its damping.",
                advice="Check the dispatch, the machine data and the channels' directions.",
                hz=hz,
                misfit=finding.misfit,
            )
        if finding.verdict == "disagrees":
            origin = np.flatnonzero(finding.opinion.origin & ~buses.hidden)
            yield Caution(
                "energy_flow_disagrees",
                "At {hz:.3g} Hz the energy flow disagrees: it comes from {count:bus|among buses} {buses}.",
                advice="Look there too. The flow needs no model, but losses and loads can mislead it.",
                hz=hz,
                count=len(origin),
                buses=buses.describe(origin, 4),
            )
        further = np.flatnonzero(finding.further_origin & ~buses.hidden)
        if finding.verdict == "agrees" and len(further):
            yield Note(
                "energy_flow_also_from",
                "At {hz:.3g} Hz much energy also comes from {count:bus|among buses} {buses}.",
                advice="Look there too.",
                hz=hz,
                count=len(further),
                buses=buses.describe(further, 4),
            )


def source_variables(grid: xr.Dataset, buses: Buses, findings: list[Finding], phasors: list[Phasors]) -> dict[str, Any]:
    """Return the variables over ``source``, and over ``source`` and ``bus``."""
    sources = [finding.source for finding in findings]
    tones = [finding.phasors.tone for finding in findings]
    at = np.array([source.bus for source in sources], dtype=int)
    sizes = np.abs([source.power for source in sources]).reshape(-1, 2)
    has_plant = plants_of(grid, buses)
    shape = len(sources), len(buses.labels)

    def column(values: Any, unit: str) -> tuple[Any, ...]:
        return "source", np.array(values, dtype=float), {"units": unit}

    def texts(values: Any) -> tuple[Any, ...]:
        return "source", np.array(values, dtype=str)

    likely = [source.shortfall < AS_LIKELY for source in sources]
    kinds = [
        _kind(*size, has_plant=bool(has_plant[among].any()), has_load=bool(buses.load[among].any()))
        for size, among in zip(sizes, likely, strict=True)
    ]
    is_suspect = np.array([source.is_suspect for source in sources], dtype=bool).reshape(shape)
    shortfall = np.array([source.shortfall for source in sources], dtype=float).reshape(shape)
    return {
        "hz": column([tone.hz for tone in tones], "Hz"),
        "source_bus": ("source", buses.codec.encode(buses.labels_at(at))),
        "source_name": texts([buses.names[bus] for bus in at]),
        "source_mw": column(sizes[:, 0], "MW RMS"),
        "source_mvar": column(sizes[:, 1], "Mvar RMS"),
        "kind": texts(kinds),
        "suspects": texts([", ".join(map(str, buses.labels_at(_ranked(source)))) for source in sources]),
        "misfit": column([finding.misfit for finding in findings], "1"),
        "second_opinion": texts([finding.verdict for finding in findings]),
        "start": column([tone.start for tone in tones], "s"),
        "end": column([tone.end for tone in tones], "s"),
        "drift": column([tone.drift for tone in tones], "Hz/s"),
        "harmonic": ("source", np.array([_order(source, phasors) for source in sources], dtype=int)),
        **bus_variables(buses, buses.visible),
        "suspect": (("source", "bus"), is_suspect[:, buses.visible]),
        "shortfall": (("source", "bus"), shortfall[:, buses.visible], {"units": "1"}),
    }


def _ranked(source: Source) -> np.ndarray:
    """Return the positions of a source's suspects, the likeliest first."""
    suspects = np.flatnonzero(source.is_suspect)
    return suspects[np.lexsort([source.shortfall[suspects], suspects != source.bus])]


def _order(source: Source, phasors: list[Phasors]) -> int:
    return round(phasors[source.tone].tone.hz / phasors[source.fundamental].tone.hz)


def _kind(mw: float, mvar: float, *, has_plant: bool, has_load: bool) -> str:
    """Return what most likely oscillates, from the kind of power and from what its buses have."""
    if mvar > MOSTLY * mw:
        return "exciter" if has_plant else "reactive power"
    if has_plant:
        return "governor or load" if has_load else "governor"
    return "load" if has_load else "active power"


def channel_variables(
    grid: xr.Dataset, buses: Buses, measurements: Measurements, findings: list[Finding]
) -> dict[str, Any]:
    """Return the variables over ``channel``: what each is, what it measured, the fit, and the energy flow."""
    shape = len(findings), len(measurements.quantity)
    far = far_buses(grid, measurements)
    variables: dict[str, Any] = {
        "column": ("channel", measurements.column),
        "quantity": ("channel", measurements.quantity),
        "channel_bus": ("channel", buses.codec.encode(buses.labels_at(measurements.bus))),
        "to_bus": ("channel", np.array([str(buses.labels[bus]) if bus >= 0 else "" for bus in far], dtype=str)),
    }
    for name, rows in (
        ("measured", [each.phasors.values for each in findings]),
        ("fitted", [each.fitted for each in findings]),
    ):
        values = np.array(rows, dtype=complex).reshape(shape)
        variables[name] = (("source", "channel"), np.abs(values))
        variables[f"{name}_phase"] = (("source", "channel"), np.angle(values, deg=True), {"units": "degree"})
    flows = np.array([finding.opinion.flows for finding in findings], dtype=float).reshape(shape)
    if np.isfinite(flows).any():
        variables["energy_flow"] = (("source", "channel"), flows, {"units": "MW rad/s"})
    return variables


def far_buses(grid: xr.Dataset, measurements: Measurements) -> np.ndarray:
    """Return the position of the node at the other end of each channel's circuit, or -1 if it is no flow."""
    far = np.full(len(measurements.quantity), -1)
    channels, ends = measurements.ends.nonzero()
    far[channels] = Network.of(grid).ends.ravel()[ends ^ 1]
    return far


def spectrum_variables(changes: Changes, quantity: np.ndarray, findings: list[Finding], band: Band) -> dict[str, Any]:
    """Return the largest RMS of any channel of one quantity at each frequency, while the tones last."""
    shown = main_quantity(quantity)
    start = min((finding.phasors.tone.start for finding in findings), default=-np.inf)
    end = max((finding.phasors.tone.end for finding in findings), default=np.inf)
    values = changes.values[(changes.seconds >= start) & (changes.seconds < end)][:, quantity == shown]
    length = min(len(values), round(SPECTRUM_SECONDS / changes.interval))
    hz, power = signal.welch(values, 1 / changes.interval, nperseg=length, nfft=4 * length, scaling="spectrum", axis=0)
    in_band = (hz >= band[0]) & (hz <= band[1])
    rms = np.sqrt(power[in_band].max(axis=1)) / np.abs(changes.gain(hz[in_band]))
    return {
        "spectrum_hz": ("spectrum_hz", hz[in_band], {"units": "Hz"}),
        "spectrum": ("spectrum_hz", rms, {"units": f"{UNITS[shown]} RMS"}),
    }

"""Where a forced oscillation in a recording comes from.

``signals``, ``waves`` and ``tones`` find the tones, with no model. ``phasors`` measures each in every channel.
``responses`` and ``fit`` score every bus as its source, ``suspects`` decides, and ``energy`` gives a second opinion.
``directions`` looks for a flow with the wrong sign.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.files.channel_table import Band
from gridsec.adapters.recordings.load import load_recording
from gridsec.errors import GridsecError, warn_of_cautions
from gridsec.grid.buses import Buses
from gridsec.grid.recording import time_unit_hint
from gridsec.grid.schema import FORMAT_VERSION, as_json, assumptions_of, model_attrs, note_attrs, notes_in
from gridsec.notes import Note
from gridsec.problem import arguments
from gridsec.problem.inputs import as_grid
from gridsec.runtime.settings import with_default_float_errors
from gridsec.studies.location import result
from gridsec.studies.location.evidence import LEAST_DAMPING
from gridsec.studies.location.fit import Fit
from gridsec.studies.location.measurements import NEED_VOLTAGES, Measurements, grid_for, measurements_of
from gridsec.studies.location.phasors import phasors_of, worth_locating
from gridsec.studies.location.responses import Responder
from gridsec.studies.location.signals import changes_of
from gridsec.studies.location.suspects import find_sources, plants_of, prior_of
from gridsec.studies.location.tones import Search, find_tones, tones_near
from gridsec.studies.location.waves import LEAST_CYCLES

DEFAULT_BAND = (0.05, 5.0)
"""Hz. It reaches from a governor's slow swing past the fastest mode of a plant."""

SHORTEST_SECONDS = 10.0
SLOWEST_RATE = 4.0
"""The default band needs a recording so long, and of so many samples a second, to hold the usual swings."""

HIGHEST_SHARE = 0.4
"""The highest frequency over the sample rate. A PMU's own filter takes what is above it."""

MOST_VALUES = 50_000_000
MOST_CHANNELS = 3_000
"""The samples times the channels, and the channels, of a recording that is searched."""


@with_default_float_errors
def locate(
    network: Any,
    recording: Any,
    *,
    channels: Any = None,
    band: tuple[float, float] | None = None,
    hz: float | Iterable[float] | None = None,
) -> xr.Dataset:
    """Find the forced oscillations in a PMU recording, and the bus that each comes from.

    It finds each tone and its time by itself. Then it asks at which bus a source of MW and Mvar best explains what the
    channels measured, allowing for their noise and for errors in the model. It warns if the misfit is large, if a flow
    seems to have the wrong sign, or if the dissipating energy flow, which needs no model, points elsewhere.

    Parameters
    ----------
    network
        A net or a grid. Full dynamics locate best. A flat grid is linearised around its power flow if the recording
        has Mvar or voltages.
    recording
        What :func:`gridsec.load_recording` returns, or anything that it takes. Flows in MW alone suffice. Some quiet
        time before the event helps to tell a tone from noise.
    channels
        What each column is, for a recording that does not say, as in :func:`gridsec.load_recording`.
    band
        The lowest and the highest frequency to search, in Hz. By default from 0.05 to 5, or as much of that as the
        recording's length and sample rate allow.
    hz
        One frequency or several at which you know of a forced oscillation. The strongest tone near each is then
        located, even if it is too weak to be told from noise, and no other is sought.

    Returns
    -------
    xarray.Dataset
        One entry of ``source`` for each source and frequency, the strongest first, and none if nothing is forced.

        - ``hz``, and its ``drift`` if it changes. From ``start`` to ``end``, in the recording's seconds, it is strong.
          ``harmonic`` is 1, or 3 for the third harmonic of another entry, whose bus and suspects it shares.
        - ``source_bus``: the likeliest bus. ``suspect``, over ``source`` and ``bus``, marks all that fit about as well,
          and ``suspects`` lists them, the likeliest first. A bus's ``shortfall`` is the natural logarithm of how many
          times less likely it is.
        - ``source_mw`` and ``source_mvar``: the RMS power that, injected at that bus, explains the oscillation.
          ``kind`` is a guess from those and from what the bus has, such as ``"governor"``, ``"exciter"`` or ``"load"``.
        - ``misfit``: the share of the measured swings that a least-squares fit at that bus leaves.
        - ``second_opinion``: whether the energy flow ``"agrees"`` or ``"disagrees"``, or empty if it points nowhere.
        - Over ``source`` and ``channel``: the RMS that was ``measured`` and ``fitted``, each with its phase. Where a
          bus has an angle or a frequency, its channels of MW have the ``energy_flow`` into their circuits.
        - ``spectrum``: the largest RMS of any flow, over ``spectrum_hz``.

    Examples
    --------
    >>> import gridsec, numpy as np, pandas as pd
    >>> grid = gridsec.load("case39")
    >>> response = gridsec.frequency_response(grid, 7, 0.7).isel(hz=0, end=0, branch=slice(0, 34, 2))
    >>> seconds = np.arange(1800)[:, None] / 30
    >>> phase = 2 * np.pi * 0.7 * seconds + np.radians(response.flow_phase.values)
    >>> flows = 20 * np.sqrt(2) * response.flow.values * np.cos(phase)
    >>> flows += np.random.default_rng(0).normal(0, 0.5, flows.shape)
    >>> lines = [f"line {index}" for index in response.branch_index.values]
    >>> channels = pd.DataFrame({"column": lines, "bus": response.from_bus, "quantity": "mw", "circuit": lines})
    >>> found = gridsec.locate(grid, pd.DataFrame(flows, seconds[:, 0], lines), channels=channels)
    >>> found.source_bus.item(), round(found.hz.item(), 2), round(found.source_mw.item())
    (7, 0.7, 20)
    """
    recording = load_recording(recording, channels)
    searched = _band(recording, band)
    given = _given_frequencies(hz, searched)
    _check_size(recording)
    grid = as_grid(network, solve=bool(np.isin(recording["quantity"].values, NEED_VOLTAGES).any()))
    grid, notices = grid_for(grid, recording)
    buses = Buses(grid)
    measurements = measurements_of(grid, recording)
    if not len(measurements.quantity):
        raise GridsecError(
            "the recording has no channel that changes and that the grid's model can follow; give it flows in MW"
        )

    changes = changes_of(recording["time"].values.astype(float), measurements.values)
    search = tones_near(changes, given) if given else find_tones(changes, searched)
    phasors = phasors_of(changes, search.tones, [*search.swings, *search.outside])
    phasors = phasors if given else worth_locating(phasors, measurements.quantity)
    responder = Responder(grid, measurements)
    fits = [Fit(responder.at(each)) for each in phasors]
    sources = find_sources([each.tone for each in phasors], fits, prior_of(grid, buses))
    findings = result.findings_of(grid, measurements, phasors, fits, sources)

    notices += result.doubts(findings, fits, measurements, buses)
    warn_of_cautions(notices)
    notices += [*_search_notices(search), *_clock_notices(recording), *notes_in(recording, "notices")]
    variables = {
        **result.source_variables(grid, buses, findings, phasors),
        **result.channel_variables(grid, buses, measurements, findings),
        **result.spectrum_variables(changes, measurements.quantity, findings, searched),
    }
    assumptions = [*assumptions_of(grid), *notes_in(recording, "assumptions"), _search_assumption(searched, given)]
    attrs = {
        "format_version": FORMAT_VERSION,
        "content": "location",
        "grid_name": grid.attrs.get("grid_name", ""),
        "labels": buses.codec.kind,
        "operating_point": grid.attrs["operating_point"],
        **model_attrs(grid),
        "low_hz": searched[0],
        "high_hz": searched[1],
        **note_attrs("assumptions", assumptions),
        **note_attrs("notices", notices),
        "map": as_json(_drawing(grid, buses, measurements)),
    }
    return xr.Dataset(variables, coords={"source": np.arange(len(findings))}, attrs=attrs)


def _band(recording: xr.Dataset, band: Any) -> Band:
    """Return the band to search, and refuse a recording that is too short or too slow for it."""
    rate = recording.attrs["sample_rate_hz"]
    seconds = recording.sizes["time"] / rate
    if band is None:
        needed_seconds, needed_rate = SHORTEST_SECONDS, SLOWEST_RATE
        low = max(DEFAULT_BAND[0], LEAST_CYCLES / seconds)
        high = min(DEFAULT_BAND[1], HIGHEST_SHARE * rate)
        purpose = "to find a grid's swings"
    else:
        low, high = _given_band(band)
        needed_seconds, needed_rate = max(SHORTEST_SECONDS, LEAST_CYCLES / low), high / HIGHEST_SHARE
        purpose = f"for the band from {low:g} to {high:g} Hz"
    if seconds < needed_seconds:
        raise GridsecError(
            f"the recording is too short {purpose}: it lasts {seconds:.3g} s, and must last {needed_seconds:.3g} s; "
            "export more of the event, and some time before it"
        )
    if rate < needed_rate:
        raise GridsecError(
            f"the recording is too slow {purpose}: its sample rate is {rate:.3g} Hz, and must be {needed_rate:.3g}; "
            f"export it at the PMUs' own rate, or give a band that ends by {HIGHEST_SHARE * rate:.3g} Hz"
            + time_unit_hint(recording),
            keywords=["band"],
        )
    return low, high


def _given_band(band: Any) -> Band:
    edges = list(band) if isinstance(band, list | tuple | np.ndarray) else []
    if len(edges) == 2 and np.ndim(edges[0]) == 0:
        low, high = (arguments.number("band", edge) for edge in edges)
        if 0 < low < high:
            return low, high
    raise GridsecError(
        f"band must be two rising frequencies above 0, such as (0.1, 2), not {band!r}", keywords=["band"]
    )


def _check_size(recording: xr.Dataset) -> None:
    n_samples, n_channels = recording["value"].shape
    if n_channels > MOST_CHANNELS:
        raise GridsecError(
            f"the recording has {n_channels:,} channels, and the limit is {MOST_CHANNELS:,}; keep the main circuits"
        )
    if n_samples * n_channels > MOST_VALUES:
        raise GridsecError(
            f"the recording has {n_samples * n_channels:,} values, and the search for tones is limited to "
            f"{MOST_VALUES:,}; cut it to some minutes around the event, as with recording.sel(time=slice(600, 900))"
        )


def _given_frequencies(hz: Any, band: Band) -> list[float]:
    if hz is None:
        return []
    is_several = isinstance(hz, Iterable) and not isinstance(hz, str) and getattr(hz, "ndim", 1) > 0
    given = list(dict.fromkeys(arguments.number("hz", each) for each in (hz if is_several else [hz])))
    if not given or min(given) < band[0] or max(given) > band[1]:
        raise GridsecError(
            f"hz must be one frequency or more from {band[0]:.3g} to {band[1]:.3g} Hz, which is what the band and the "
            "recording's length and sample rate allow",
            keywords=["hz"],
        )
    return given


def _search_assumption(band: Band, given: list[float]) -> Note:
    if given:
        template = "The strongest tone near {hz} Hz is taken as forced, with no test. It has one source or two."
        return Note("given_tones", template, hz=given)
    return Note(
        "forced_tones",
        "Tones are sought from {low:.3g} to {high:.3g} Hz. One counts as forced if it is steadier, or sets in more "
        "sharply, than the swing that noise gives a mode with {damping:.0%} of damping. Each has one source or two.",
        low=band[0],
        high=band[1],
        damping=LEAST_DAMPING,
    )


def _search_notices(search: Search) -> Iterator[Note]:
    """Yield notices on a tone beyond the band, a strong one that may be noise, and a swing that dies down."""
    for tone in search.outside[:1]:
        yield Note(
            "tone_outside_band",
            "An oscillation at {hz:.3g} Hz lies outside the band, and is not located.",
            advice="Widen the band to take it in.",
            hz=tone.hz,
        )
    strongest_tone = max((tone.energy for tone in search.tones), default=0.0)
    for tone in search.doubtful[:1]:
        if tone.energy > strongest_tone / 4:
            yield Note(
                "doubtful_tone",
                "A peak at {hz:.3g} Hz may be forced, or may be a mode that the loads' noise keeps swinging.",
                advice="A longer recording may tell. To locate it as it is, use hz={hz:.3g} (--hz {hz:.3g}).",
                hz=tone.hz,
            )
    strongest = max(search.swings, key=lambda swing: swing.energy, default=None)
    if strongest and not search.tones:
        yield Note(
            "swing_dies_down",
            "A swing at {hz:.2g} Hz from {start:.0f} s on dies down, as a natural mode does, and so has no source.",
            hz=strongest.hz,
            start=strongest.start,
        )


def _clock_notices(recording: xr.Dataset) -> Iterator[Note]:
    """Yield a notice on when the recording's seconds begin, unless its source began at 0 too."""
    if "start" in recording.attrs:
        yield Note("time_origin", "Times count from {start}.", start=str(recording.attrs["start"]).replace("T", " "))
    elif recording.attrs.get("start_s"):
        template = "Times count from the first sample, which the source has at {start:.12g} s."
        yield Note("time_origin", template, start=float(recording.attrs["start_s"]))


def _drawing(grid: xr.Dataset, buses: Buses, measurements: Measurements) -> dict[str, Any]:
    """Return all that the map needs, by position."""
    return {
        "x": grid["x"].values.tolist(),
        "y": grid["y"].values.tolist(),
        "visible": buses.visible.tolist(),
        "ends": buses.ends.tolist(),
        "plants": np.flatnonzero(plants_of(grid, buses)).tolist(),
        "near": measurements.bus.tolist(),
        "far": result.far_buses(grid, measurements).tolist(),
    }

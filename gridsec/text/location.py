"""What :func:`gridsec.locate` found, in an operator's words."""

import numpy as np
import xarray as xr

from gridsec.grid.schema import notes_in
from gridsec.notes import count
from gridsec.text.columns import Column, Table, figures, filled, words
from gridsec.text.figures import figure
from gridsec.text.wording import and_list, named_buses

MOST_SUSPECTS = 5
"""How many suspects a row of the table lists."""

MOST_FLOWS = 3
"""How many circuits the second opinion names."""

NOTABLE_DRIFT = 0.01
"""A frequency that changes by less than this share is given as one figure."""

_DOUBTS = ("large_misfit", "reversed_flow", "few_pmus")
"""The codes of the notices under which the source may be none of the suspects."""

_KINDS = {
    "governor": "most likely a governor or a turbine",
    "exciter": "most likely an exciter or its stabiliser",
    "governor or load": "most likely a governor or a load",
    "load": "most likely a load",
    "active power": "mostly active power, as from a governor or a load",
    "reactive power": "mostly reactive power, as from an exciter or a compensator",
}


def location_table(found: xr.Dataset) -> Table:
    """Return a sentence or two on each source, and a row for each of its frequencies."""
    title = "the sources of the oscillation"
    if not found.sizes["source"]:
        band = f"{found.attrs['low_hz']:.3g} to {found.attrs['high_hz']:.3g} Hz"
        return Table(title, [], [f"From {band}, no forced oscillation stands out from the noise."])
    entries = [found.isel(source=number) for number in range(found.sizes["source"])]
    fundamentals = [entry for entry in entries if entry["harmonic"] == 1]
    findings = [_finding(found, entry) for entry in fundamentals]
    by_tone = {float(entry["hz"]): entry for entry in reversed(fundamentals)}
    findings += filter(None, map(_second_opinion, reversed(by_tone.values())))
    columns = [
        Column("Hz", [figure(hz) for hz in found["hz"].values]),
        Column("Harmonic", [str(order) if order > 1 else "" for order in found["harmonic"].values]),
        Column("Time (s)", [f"{float(entry['start']):.0f} to {float(entry['end']):.0f}" for entry in entries]),
        words("Suspects", map(_listed_suspects, entries)),
        figures("Size", found["source_mw"], 3),
        *([figures("Size", found["source_mvar"], 3)] if found["source_mvar"].any() else []),
        Column("Misfit", [f"{misfit:.0%}" for misfit in found["misfit"].values]),
    ]
    notes = [
        "The suspects are the buses that fit about as well, the likeliest first. The size is the power that would have "
        "to be injected at that first bus. The misfit is the share of the measured swings that it leaves unexplained."
    ]
    if len(by_tone) < len(fundamentals):
        notes.append("An error in the model or in a channel can pass for a second source at the same frequency.")
    if len(fundamentals) < len(entries):
        notes.append("A harmonic has the suspects of its fundamental. A weak one often has a large misfit.")
    return Table(title, filled(columns), findings, notes)


def ranked_suspects(entry: xr.Dataset) -> np.ndarray:
    """Return the positions along ``bus`` of one source's suspects, the likeliest first."""
    suspects = np.flatnonzero(entry["suspect"].values)
    is_other = entry["bus"].values[suspects] != entry["source_bus"].item()
    return suspects[np.lexsort([entry["shortfall"].values[suspects], is_other])]


def _listed_suspects(entry: xr.Dataset) -> str:
    labels = entry["bus"].values[ranked_suspects(entry)]
    more = f" and {len(labels) - MOST_SUSPECTS} more" if len(labels) > MOST_SUSPECTS else ""
    return ", ".join(map(str, labels[:MOST_SUSPECTS])) + more


def _finding(found: xr.Dataset, entry: xr.Dataset) -> str:
    """Return where one source is, and what it seems to be."""
    hz, start, end, drift = (float(entry[name]) for name in ("hz", "start", "end", "drift"))
    change = drift * (end - start)
    tone = f"at {hz:.3g} Hz"
    if abs(change) > NOTABLE_DRIFT * hz:
        tone = f"that drifts from {hz - change / 2:.3g} to {hz + change / 2:.3g} Hz"
    sentences = _place_and_kind(found, entry, tone)
    is_own = (found["harmonic"] > 1) & (found["source_bus"] == entry["source_bus"])
    is_own &= abs(found["hz"] / found["harmonic"] / hz - 1) < 0.05
    if is_own.any():
        harmonics = np.sort(found["hz"].values[is_own.values])
        listed = and_list(f"{each:.3g}" for each in harmonics)
        sentences.append(f"It has {'a harmonic' if len(harmonics) == 1 else 'harmonics'} at {listed} Hz.")
    return " ".join(sentences)


def _place_and_kind(found: xr.Dataset, entry: xr.Dataset, tone: str) -> list[str]:
    """Return sentences on where a source is and on its kind, which claim no more than the fit shows."""
    hz = float(entry["hz"])
    first, *others = entry["bus"].values[ranked_suspects(entry)].tolist()
    bus = named_buses(found, [first])
    is_alone = (found["hz"] == hz).sum() == 1
    subject = f"The oscillation {tone}" if is_alone else f"One of two sources {tone}"
    if len(others) >= found.sizes["bus"] / 2:
        suspects = f"{len(others) + 1:,} of the {found.sizes['bus']:,} buses"
        return [f"{subject} cannot be located with these channels, as {suspects} fit about as well."]

    verb, place = ("comes", "from") if is_alone else ("is", "at")
    listed = count(len(others), "other bus", "other buses")
    if 0 < len(others) < MOST_SUSPECTS:
        listed = named_buses(found, others)
    if any(note.code in _DOUBTS and note.facts["hz"] == hz for note in notes_in(found, "notices")):
        also = f", or {place} {listed}" if others else ""
        return [f"{subject} may {'come' if is_alone else 'be'} {place} {bus}{also}, but that is in doubt."]
    where = f"{place} {bus}"
    if others:
        where = f"most likely {where}, but the PMUs cannot tell that from {listed}"
    return [f"{subject} {verb} {where}.", f"It is {_KINDS[str(entry['kind'].item())]}."]


def _second_opinion(entry: xr.Dataset) -> str:
    """Return what the dissipating energy flow says of one tone, if the recording has what that takes."""
    if "energy_flow" not in entry or entry["energy_flow"].isnull().all():
        return ""
    flows = np.nan_to_num(entry["energy_flow"].values)
    routes = []
    for channel in np.argsort(-np.abs(flows)).tolist():
        ends = [str(entry["channel_bus"].values[channel]), str(entry["to_bus"].values[channel])]
        if abs(flows[channel]) > 0.1 * np.abs(flows).max():
            routes.append("from {} to {}".format(*(ends if flows[channel] > 0 else ends[::-1])))
    verdict = str(entry["second_opinion"].item()) or "singles out no part of the grid"
    largest = f" It is largest {and_list(list(dict.fromkeys(routes))[:MOST_FLOWS])}." if routes else ""
    return f"The energy flow at {float(entry['hz']):.3g} Hz, which needs no model, {verdict}.{largest}"

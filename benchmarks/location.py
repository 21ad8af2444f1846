"""How often ``locate`` is right on simulated events, and how often it takes noise for a source.

    python benchmarks/location.py                        # on the 179-bus WECC case that ANDES bundles
    python benchmarks/location.py grid.raw grid.dyr

Each event runs on a grid that differs from the model (see ``as_it_really_is``), with noise in the loads and the PMUs.
A source is "first" if it, or the bus across its transformer, is the first choice at its frequency.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import gridsec
from gridsec.adapters.load import read_source
from gridsec.grid.buses import Buses
from gridsec.studies.location.signals import changes_of
from gridsec.studies.location.tones import find_tones

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import events
from events import ONSET, SECONDS, Drive, tone

KINDS = ("governor", "exciter", "load", "square wave", "two at one frequency", "two frequencies", "HVDC link")
KINDS += ("frequency steps", "frequency drifts", "after a fault", "all the time")
LOAD_NOISE = 0.003
SWING_MW = (15, 100)
"""The range of the RMS on the circuit that swings most."""


def draw_event(kind, grid, modes, rng):
    """The parts of one event, each a list of drives that is scaled as one, and its sources as (bus, Hz)."""
    plants = [bus for bus in range(grid.sizes["bus"]) if events.machine_states(grid, bus, "_psid1")]
    plant, other_plant = rng.choice(plants, 2, replace=False)
    load, other_load = rng.choice(np.flatnonzero(grid["load"].values > 100), 2, replace=False)
    hz = rng.choice(modes) * rng.uniform(0.98, 1.02) if rng.random() < 0.5 else rng.uniform(0.25, 1.5)
    if kind in ("governor", "exciter"):
        return [[Drive(kind, plant, tone(hz))]], [(plant, hz)]
    if kind == "load":
        return [[Drive(kind, load, tone(hz))]], [(load, hz)]
    if kind == "square wave":
        hz = rng.uniform(0.2, 0.5)
        return [[Drive("governor", plant, tone(hz, shape=signal.square))]], [(plant, hz)]
    if kind.startswith("two"):
        other_hz = hz if kind == "two at one frequency" else hz * rng.choice([0.55, 0.8, 1.3, 1.9])
        second = Drive(rng.choice(["governor", "exciter"]), other_plant, tone(other_hz, shape=np.cos))
        return [[Drive("governor", plant, tone(hz))], [second]], [(plant, hz), (other_plant, other_hz)]
    if kind == "HVDC link":
        return [[Drive("load", load, tone(hz)), Drive("load", other_load, -tone(hz))]], [(load, hz), (other_load, hz)]
    if kind == "after a fault":
        kick = Drive("load", load, 1.0 * (np.abs(SECONDS - ONSET) < 0.06))
        return [[Drive("governor", plant, tone(hz))], [kick]], [(plant, hz)]
    waveform = {
        "frequency steps": tone(hz * np.where(SECONDS < 60, 0.95, 1.05)),
        "frequency drifts": tone(hz * (1 + 0.1 * (SECONDS - 60) / 60)),
        "all the time": tone(hz, start=0),
    }[kind]
    return [[Drive("governor", plant, waveform)]], [(plant, hz)]


def simulated(grid, seed, repeats=2):
    """Yield each event's kind, sources and readings, and last the loads' noise alone."""
    rng = np.random.default_rng(seed)
    modes = gridsec.modes(grid)
    hz = modes.frequency_hz.values[modes.damping_ratio.values < 0.15]
    drawn = [(kind, *draw_event(kind, grid, hz[(hz > 0.2) & (hz < 1.6)], rng)) for kind in KINDS * repeats]
    responses = iter(events.simulate(grid, [part for _, parts, _ in drawn for part in parts]))
    ambient = events.simulate(grid, [[]] * 6, LOAD_NOISE, seed)
    for number, (kind, parts, sources) in enumerate(drawn):
        mw = np.exp(rng.uniform(*np.log(SWING_MW)))
        forced = [next(responses) for _ in parts]
        if kind == "after a fault":  # it is sized by its first swings, which are several times the tone
            forced = [events.scaled_to(grid, forced[0], mw), forced[1] * 60 * mw]
        else:
            forced = [events.scaled_to(grid, each, mw) for each in forced]
        yield kind, sources, sum(forced) + ambient[number % len(ambient)]
    for each in ambient:
        yield "noise", [], each


def wired_ends(grid, n_pmus, rng):
    """The branch ends of so many PMUs, which are more often at large stations, and measure two circuits in three."""
    at = Buses(grid).ends.ravel()
    degree = np.bincount(at)
    pmus = rng.choice(len(degree), n_pmus, replace=False, p=degree / degree.sum())
    return np.flatnonzero(np.isin(at, pmus) & (rng.random(len(at)) < 2 / 3))


def scores(grid, found, sources):
    """Yield for each true source how ``locate`` did."""
    buses = Buses(grid)
    transformers = buses.ends[grid.branch_table.values == "trafo"]
    for bus, hz in sources:
        near = buses.labels_at({bus, *transformers[(transformers == bus).any(axis=1)].ravel()})
        at_tone = found.isel(source=np.abs(found.hz.values / hz - 1) < 0.08)
        own = at_tone.suspect.values[:, buses.visible == bus].ravel()
        is_found = bool(at_tone.sizes["source"])
        yield {
            "tone found": is_found,
            "first": np.isin(at_tone.source_bus.values, near).any() if is_found else np.nan,
            "a suspect": own.any() if is_found else np.nan,
            "suspects": at_tone.suspect.values.sum(axis=1)[own.argmax()] if is_found else np.nan,
            "false source": not found.suspect.values[:, np.isin(buses.visible, [each for each, _ in sources])]
            .any(axis=1)
            .all(),
        }


def summary(rows, by):
    table = pd.DataFrame(rows).astype({"first": float, "a suspect": float}).groupby(by, sort=False)
    shares = table[["tone found", "first", "a suspect", "false source"]].mean()
    return pd.concat([table.size().rename("sources"), shares.round(2), table["suspects"].median()], axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", help="a .raw and a .dyr file")
    parser.add_argument("--grids", type=int, default=2, help="how many changed grids")
    parser.add_argument("--seed", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    import andes

    raw, dyr = options.files or map(andes.get_case, ("wecc/wecc.raw", "wecc/wecc_full.dyr"))
    full = gridsec.load(raw, machines=dyr, dynamics="full")
    classical = gridsec.load(raw, machines=dyr, operating_point="power_flow")
    many = full.sizes["bus"] // 6
    setups = {
        f"{many} PMUs": (full, many, events.ALL),
        f"{many} PMUs, MW alone": (full, many, ("mw",)),
        f"{many} PMUs, classical machines": (classical, many, events.ALL),
        "5 PMUs": (full, 5, events.ALL),
    }
    rows = []
    false_alarms = []
    for seed in range(options.seed, options.seed + options.grids):
        rng = np.random.default_rng(seed)
        real = events.as_it_really_is(read_source(raw)[0], dyr, seed)
        for kind, sources, readings in simulated(real, seed):
            for setup, (model, n_pmus, quantities) in setups.items():
                recording = events.record(real, readings, wired_ends(real, n_pmus, rng), quantities, seed=rng)
                found = gridsec.locate(model, recording)
                rows += [{"setup": setup, "kind": kind, **each} for each in scores(real, found, sources)]
                if not sources:
                    false_alarms.append(found.sizes["source"] > 0)
    print(summary(rows, "setup").to_string(), end="\n\n")
    print(summary([row for row in rows if row["setup"] == next(iter(setups))], "kind").to_string(), end="\n\n")
    for kind in ("white", "coloured", "ambient"):
        tries = (events.noise_alone(kind, np.random.default_rng(options.seed * 100 + seed)) for seed in range(100))
        n_found = sum(bool(find_tones(changes_of(SECONDS, values), (0.07, 5)).tones) for values in tries)
        print(f"A tone was found in {n_found} of 100 recordings of {kind} noise.")
    print(f"A source was found in {sum(false_alarms)} of {len(false_alarms)} recordings of the loads' noise alone.")


if __name__ == "__main__":
    main()

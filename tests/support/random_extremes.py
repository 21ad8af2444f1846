"""Questions at the edge of what floating point can hold, against responses that keep their digits."""

import warnings
from unittest.mock import patch

import control
import networkx as nx
import numpy as np
from exact_oracles import angles_and_flows, best_mix, metered, with_peaks
from networks import mixed_graph
from oracles import state_space
from random_questions import forced, shortcuts

import gridsec
from gridsec.dynamics.swing import island as poles
from gridsec.impact.stealthy import spectra
from gridsec.problem.problem import Problem

ROUNDING = 1e-5
"""By which a bound may lie on the wrong side: a hundredth of the tolerance."""

SWEEP_ERROR = 0.02
"""By which the best mix over a sweep may fall short of the best of all."""


def stiff_graph(rng, seed):
    """Its weights span ten orders of magnitude: all of them, or with a few far from the rest."""
    n = int(rng.integers(3, 13))
    graph = mixed_graph(seed, n, weight_orders=rng.choice([1, 10]))
    if rng.random() < 0.4:
        graph = nx.Graph(graph.edges(data=True))
        graph = nx.compose(nx.empty_graph(n), graph)
        nx.set_node_attributes(graph, float(rng.choice([0, 1])), "inertia")
    weights = [weight for *_, weight in graph.edges(data="weight")]
    if max(weights) < 100 * min(weights):
        for edge in rng.permutation(list(graph.edges))[:2]:
            graph.edges[edge]["weight"] = 10 ** rng.uniform(-2, 10)
    return graph


def some_buses(rng, n, most):
    return sorted(rng.choice(n, rng.integers(1, most + 1), replace=False).tolist())


def swings_of(graph):
    found = np.linalg.eigvals(state_space(graph)[0])
    return found.imag[found.imag > 0]


def energy_sweep(squares, resonances, stealth):
    """A lower bound on an energy's impact. Always hidden, the best signal is a mix of sinusoids, and it is close."""
    omega = with_peaks(lambda omega: squares(1j * omega), np.union1d(np.geomspace(1e-13, 1e13, 400), resonances))
    growing = np.geomspace(1e-13, 1e13, 100) if stealth == "until_damage" else []
    return best_mix(*squares(np.r_[1j * omega, growing]))


def compare(lower, upper, swept, is_close):
    assert upper >= swept * (1 - ROUNDING), f"the upper bound {upper} is below a signal's {swept}"
    assert not is_close or lower <= swept * (1 + SWEEP_ERROR), f"the lower bound {lower} is far above {swept}"


def stiff_energy(rng, seed):
    """A stealthy attack with the screening on. Every other seed gets the poles and models of a large grid."""
    graph = stiff_graph(rng, seed)
    n = len(graph)
    monitors, attackable = some_buses(rng, n, 2), some_buses(rng, n, 3)
    damage, stealth = str(rng.choice(["angle", "flow", "frequency"])), str(rng.choice(["always", "until_damage"]))
    threshold = float(10 ** rng.uniform(-4, 6))
    scenario = {"damage": damage, "stealth": stealth, "threshold": threshold, "attack_energy": 1.0}

    def swept(bus):
        def squares(s):
            angles, flows = angles_and_flows(graph, [bus], s)
            harm = {"angle": angles, "flow": flows, "frequency": metered(angles, s)}[damage]
            return (np.abs(harm) ** 2).sum(axis=0), np.vstack(
                [np.abs(angles[monitors]) ** 2 / threshold, 1 + 0 * s.real]
            )

        return energy_sweep(squares, swings_of(graph), stealth)

    each = np.array([swept(bus) for bus in attackable])
    as_large = patch.object(poles, "QUICK_STATES", 0 if seed % 8 < 4 else 200)
    inverting = patch.object(spectra, "FEWEST_FOR_INVERSION", 0 if seed % 3 else 300)
    with as_large, inverting, forced(0 if seed % 8 < 4 else 10**6), shortcuts(True):
        with Problem.of(graph, scenario | {"attackable": attackable}).search() as search:
            screened = search.engine.screen(search.scenarios(), tuple(monitors), 0, search.workers)
        assert np.all(screened >= each * (1 - ROUNDING)), f"the screening gives {screened} for {each}"
        result = gridsec.evaluate_monitors(graph, monitors, attackable=attackable, **scenario)
    compare(result._solved.worst.lower, result.impact, each.max(), stealth == "always")
    return result


def far_poles(rng, seed):
    """A model of one's own whose poles lie ten orders apart, each with a share in the response."""
    n, size = int(rng.integers(2, 5)), int(rng.integers(3, 8))
    rates = 10 ** (np.r_[0, 10, rng.uniform(0, 10, size - 2)] - rng.uniform(3, 7))
    b = rates[:, None] * rng.standard_normal((size, n)) * 10 ** rng.uniform(-1, 1, (size, 1))
    c = rng.standard_normal((n, size))
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0] if rng.random() < 0.3 else np.eye(size)
    system = control.ss(-turn * rates @ turn.T, turn @ b, c @ turn.T, 0)
    monitors, attacked = some_buses(rng, n, 2), some_buses(rng, n, 1)
    stealth, threshold = str(rng.choice(["always", "until_damage"])), float(10 ** rng.uniform(-2, 3))

    def squares(s):
        angles = np.abs(c @ (b[:, attacked] / (s + rates[:, None]))) ** 2
        return angles.sum(axis=0), np.vstack([angles[monitors] / threshold, 1 + 0 * s.real])

    grid = gridsec.from_state_space(system, nx.path_graph(n))
    result = gridsec.attack_impact(grid, monitors, attacked, threshold=threshold, attack_energy=1, stealth=stealth)
    compare(result.lower, result.upper, energy_sweep(squares, [], stealth), stealth == "always")
    return result


def against_pmus(rng, graph, band, attackable):
    """The upper bound against a sweep, and the lower one against the result's own tones."""
    monitors = some_buses(rng, len(graph), 3)
    alarm_mhz = float(rng.choice([np.inf, 10 ** rng.uniform(1, 5)]))
    source_mw = float(rng.choice([np.inf, np.inf, 10 ** rng.uniform(0, 6)]))
    watched = [bool(set(edge) & set(monitors)) for edge in graph.edges]

    def squares(attacked, omega):
        angles, flows = angles_and_flows(graph, attacked, 1j * omega)
        meters = 1000 * metered(angles[monitors], 1j * omega) / alarm_mhz
        return np.abs(flows) ** 2, np.abs(np.vstack([flows[watched], meters, 1 / source_mw + 0 * omega])) ** 2

    scenario = {"sensor": "pmu", "band": band, "alarm_mw": 1, "alarm_mhz": alarm_mhz, "source_mw": source_mw}
    with forced(10**6), shortcuts(True):
        result = gridsec.evaluate_monitors(graph, monitors, attackable=attackable, **scenario)
    low, high = 2 * np.pi * np.array(band)
    start = np.union1d(np.geomspace(low, high, 500), swings_of(graph).clip(low, high))
    swept = 0.0
    for bus in attackable:
        harm, use = squares([bus], with_peaks(lambda omega, bus=bus: squares([bus], omega), start))
        harm = harm * (harm > 1e-30)  # what extended precision leaves of a flow of 0
        likeliest = np.argsort(-(harm / np.maximum(use.max(axis=0), 1e-200)).max(axis=1))[:3]
        swept = max(swept, *(np.sqrt(best_mix(harm[circuit], use)) for circuit in likeliest))
    compare(0, result.impact, swept, False)
    worst = result._solved.worst
    if worst.lower == np.inf:
        harm, use = squares(worst.scenario.attacked, 2 * np.pi * worst.tones.hz)
        assert harm.max() > 1e16 * use.max(), f"the lower bound is infinite, and its tone uses {use.max()}"
    elif worst.lower:
        harm, use = squares(worst.scenario.attacked, 2 * np.pi * worst.tones.hz)
        mean_square = np.abs(worst.tones.phasors.ravel()) ** 2
        done = np.sqrt((harm @ mean_square).max() / (use @ mean_square).max())
        assert worst.lower <= done * (1 + ROUNDING), f"the lower bound is {worst.lower}, and its tones do {done}"
    return result


def wide_band(rng, seed):
    graph = stiff_graph(rng, seed)
    band = 10 ** rng.uniform(-6, -1), 10 ** rng.uniform(0, 3)
    return against_pmus(rng, graph, band, some_buses(rng, len(graph), 3))


def undamped(rng, seed):
    """Some machines have no damping, and the source may be at one of them."""
    graph = mixed_graph(seed, int(rng.integers(3, 13)))
    idle = some_buses(rng, len(graph) - 1, 2)
    for bus in idle:
        reactance = float(rng.choice([0, 1, 1]) * rng.uniform(0.1, 1))
        graph.add_node(bus + 1, inertia=rng.uniform(0.05, 0.5), damping=0.0, transient_reactance=reactance)
    return against_pmus(rng, graph, (0.1, 2.0), sorted({idle[0] + 1, *some_buses(rng, len(graph), 2)}))


KINDS = (stiff_energy, far_poles, wide_band, undamped)


def check(seed):
    """Raise if a bound is on the wrong side. Return the result, or the error that refused the question."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return KINDS[seed % len(KINDS)](np.random.default_rng([seed, 6]), seed)
        except gridsec.GridsecError as error:
            return error

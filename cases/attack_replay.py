"""Replay the worst signal on the 39-bus grid through the nonlinear swing equations, at growing sizes."""

import matplotlib.pyplot as plt
import numpy as np
from common import save

import gridsec
from gridsec.plots.style import BLUE, GREEN, GREY, ORANGE

SIZES = 2.0 ** np.arange(-12, 3.01, 0.25)
"""Multiples of the signal. Its multiple k is the worst signal for k² times the threshold and the attack energy."""

HOLDS = 0.05
"""The linear answer holds while an energy stays within this share of it."""


def lossless(grid, attacked):
    """Flows of b·sin(θi - θj) with every voltage at 1, of which the flat model is the linear part.

    Returns a function from the rotors' angles and the attack, one column for each size, to the rotors' further
    electrical power and the buses' angles.
    """
    n, machines = grid.sizes["bus"], np.flatnonzero(grid.inertia.values)
    nodes = np.eye(n + len(machines))
    incidence = np.vstack([nodes[grid.from_bus.values] - nodes[grid.to_bus.values], nodes[machines] - nodes[n:]])
    susceptance = np.r_[grid.susceptance.values, 1 / grid.transient_reactance.values[machines]]
    reactance = np.linalg.inv((incidence.T * susceptance @ incidence)[:n, :n])

    def network(rotors, attack):
        angles = np.zeros((n, len(attack)))
        for _ in range(60):
            across = np.radians(incidence @ np.vstack([angles, rotors]))
            # The first pass is linear, which puts the angles near the stable solution.
            power = incidence.T * susceptance @ np.degrees(np.sin(across) if angles.any() else across)
            change = reactance @ (nodes[:n, [attacked]] * attack - power[:n])
            angles += change
            if not (unsettled := np.abs(change).max(axis=0) > 1e-7).any():
                break
        return np.where(unsettled, np.nan, power[n:]), angles

    return network


def alternating_current(grid, attacked):
    """The AC equations: constant voltages behind x'd, loads as admittances, and an attack of active power alone."""
    machines = np.flatnonzero(grid.inertia.values)
    start, end = grid.from_bus.values, grid.to_bus.values
    admittance = np.diag(grid.shunt_conductance.values + 1j * grid.shunt_susceptance.values)
    corners = np.array([start, start, end, end]).T, np.array([start, end, start, end]).T
    np.add.at(admittance, corners, grid.ac_conductance.values + 1j * grid.ac_susceptance.values)
    at_rest = (grid.voltage.values * np.exp(1j * np.radians(grid.voltage_angle.values)))[:, None]
    tie = 1 / (1j * np.radians(grid.transient_reactance.values[machines, None]))
    current = (admittance @ at_rest)[machines]
    inner = at_rest[machines] + current / tie
    admittance[machines, machines] += tie[:, 0]
    impedance = np.linalg.inv(admittance)

    def network(rotors, attack):
        emf = inner * np.exp(1j * np.radians(rotors))
        voltage = impedance[:, machines] @ (tie * emf)
        # V = W + z u / conj(V) at the attacked bus is a quadratic in |V|². With no root, the voltage has collapsed.
        open_circuit, drop = voltage[attacked], impedance[attacked, attacked] * attack
        half = drop.real + np.abs(open_circuit) ** 2 / 2
        squared = half + np.sqrt(half**2 - np.abs(drop) ** 2)
        voltage = voltage + impedance[:, [attacked]] * attack * open_circuit / (squared - drop)
        power = emf * np.conj(tie * (emf - voltage[machines])) - inner * np.conj(current)
        common = rotors.mean(axis=0)  # taken out, so that a drift of all angles does not wrap round
        return power.real, common + np.angle(voltage / at_rest * np.exp(-1j * np.radians(common)), deg=True)

    return network


def simulate(grid, network, time, signal):
    """The buses' angles over (time, bus, size), by Runge-Kutta steps on M θ'' + D θ' = -P."""
    machines = np.flatnonzero(grid.inertia.values)
    inertia, damping = grid.inertia.values[machines, None], grid.damping.values[machines, None]

    def slope(state, attack):
        return np.array([state[1], -(damping * state[1] + network(state[0], attack)[0]) / inertia])

    state, attacks = np.zeros((2, len(machines), len(SIZES))), np.outer(signal, SIZES)
    angles = [network(state[0], attacks[0])[1]]
    for step, before, after in zip(np.diff(time), attacks[:-1], attacks[1:], strict=True):
        first = slope(state, before)
        second = slope(state + step / 2 * first, (before + after) / 2)
        third = slope(state + step / 2 * second, (before + after) / 2)
        state = state + step / 6 * (first + 2 * second + 2 * third + slope(state + step * third, after))
        angles.append(network(state[0], after)[1])
    return np.array(angles)


def energies(angles, time, monitor):
    """From angles over (time, bus, size): the energies that are compared, each over size."""
    each = np.trapezoid(angles**2, time, axis=0)
    relative = np.trapezoid((angles - angles.mean(axis=1, keepdims=True)) ** 2, time, axis=0)
    return {
        "monitor's energy": each[monitor],
        "damage": each.sum(axis=0),
        "damage less the mean angle": relative.sum(axis=0),
    }


def replay(operating_point, equations):
    """The worst attack on the optimal monitor, and at each size the nonlinear energies over the linear ones."""
    grid = gridsec.load("case39", operating_point=operating_point)  # its labels are its positions
    placement = gridsec.place_monitors(grid)
    (monitor,), (attacked,) = placement.buses, placement.worst_attack
    attack = gridsec.worst_signal(grid, [monitor], [attacked])
    time, peak, swing = attack.time.values, float(abs(attack.signal).max()), float(abs(attack.angle).max())
    with np.errstate(invalid="ignore"):
        angles = simulate(grid, equations(grid, attacked), time, attack.signal.values)
    found, linear = energies(angles, time, monitor), energies(attack.angle.values[:, :, None] * SIZES, time, monitor)
    ratios = {name: found[name] / linear[name] for name in found}

    default = list(SIZES).index(1)
    print(f"{operating_point}: monitor {monitor}, attack {attacked}, {time[-1]:.1f} s, share {attack.share:.1%}")
    print(f"  by default {peak:.0f} MW and {swing:.1f}°; the mean angle ends at {angles[-1, :, default].mean():.1f}°")
    for name, ratio in ratios.items():
        holds = np.logical_and.accumulate(np.abs(ratio - 1) <= HOLDS)
        size = SIZES[holds].max(initial=0)
        print(
            f"  {name}: {ratio[0]:.4f} at the least size, {ratio[default]:.4g} by default, within {HOLDS:.0%} up to "
            f"{size * peak:.4g} MW and {size * swing:.2g}°"
        )
    silent = np.logical_and.accumulate(found["monitor's energy"] <= SIZES**2 * attack.threshold.item())
    print(f"  no alarm up to {SIZES[silent].max(initial=0) * peak:.4g} MW")
    return attack, peak, ratios


def main():
    axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")[1]
    models = {"flat": (lossless, "flat, with sine flows"), "power_flow": (alternating_current, "power flow, with AC")}
    for ax, (operating_point, (equations, title)) in zip(axes, models.items(), strict=True):
        attack, peak, ratios = replay(operating_point, equations)
        ax.axhspan(1 - HOLDS, 1 + HOLDS, color=GREY, alpha=0.2, linewidth=0, label=f"within {HOLDS:.0%}")
        ax.axvline(peak, color=GREY, linestyle=":", label="default size")
        for (name, ratio), colour in zip(ratios.items(), (BLUE, ORANGE, GREEN), strict=True):
            ax.semilogx(peak * SIZES, ratio, color=colour, label=name)
        ax.set(title=title, xlabel="peak of the signal (MW)", ylim=(0.7, 1.8))
    axes[0].set_ylabel("nonlinear / linear")
    axes[0].legend(frameon=False, loc="upper left", fontsize="small")
    save(axes[0], "attack_replay_sizes")
    save(gridsec.plot(attack), "attack_replay_signal")


if __name__ == "__main__":
    main()

"""The blocks that the diagrams are drawn with.

A block with a state takes a name for it. A lag or a lead-lag whose time constant is 0 is bypassed, as in PSS/E.
A signal that starts on a limit stays there in the linear model, and one that starts past a limit moves the limit.
"""

import math

from gridsec.adapters.devices.diagram import ON_LIMIT, Diagram, Limits, Signal, Value
from gridsec.adapters.devices.site import Node, UnusableRecordError

HELD = "held at a limit"
"""The assumption of a device in which a limit is reached at rest."""

NO_LIMIT = 1e4
"""Per unit. It stands for the missing side of a limit that has only one."""

TIME_STEP = 0.005
"""The lag in seconds that stands for one time step of a stability program, where a diagram relies on that."""

METER_LAG = 0.04
"""The lag in seconds with which a controller measures a bus's frequency. In PSS/E it is a setting of the run."""

METER = "meter"
"""How the names of such a meter's states start."""


# Limits and gates


def smaller(first: Signal, second: Value) -> Signal:
    """Return the output of a low-value gate. Where both are equal at rest, the linear model has the first."""
    excess = first - second
    return first.diagram.choose(excess, second, first, share=float(excess.rest > ON_LIMIT))


def larger(first: Signal, second: Value) -> Signal:
    """Return the output of a high-value gate. Where both are equal at rest, the linear model has the first."""
    shortfall = second - first
    return first.diagram.choose(shortfall, second, first, share=float(shortfall.rest > ON_LIMIT))


def limit(signal: Signal, limits: Limits | None) -> Signal:
    """Return a signal that is clipped to its limits."""
    if limits is None:
        return signal
    diagram = signal.diagram
    lower, upper = _widened(signal, limits)
    is_low, is_high = _reached(signal, (lower, upper))
    if is_low or is_high:
        diagram.assume(HELD)
    not_below = diagram.choose(lower - signal, lower, signal, share=float(is_low))
    return diagram.choose(signal - upper, upper, not_below, share=float(is_high))


def _widened(signal: Signal, limits: Limits) -> tuple[Signal, Signal]:
    """Return the limits, moved as far as the signal's value at rest needs."""
    lower, upper = limits
    if _rest(lower) > _rest(upper):
        raise UnusableRecordError(f"its lower limit {_rest(lower):.4g} is above the upper one, {_rest(upper):.4g}")
    below = min(signal.rest - _rest(lower), 0.0)
    above = max(signal.rest - _rest(upper), 0.0)
    return signal.diagram.signal(lower + below), signal.diagram.signal(upper + above)


def _reached(signal: Signal, limits: tuple[Signal, Signal]) -> tuple[bool, bool]:
    """Return whether a signal is on its lower and on its upper limit at rest."""
    return signal.rest <= limits[0].rest + ON_LIMIT, signal.rest >= limits[1].rest - ON_LIMIT


def _rest(value: Value) -> float:
    return value.rest if isinstance(value, Signal) else value


def dead_band(signal: Signal, lower: float, upper: float) -> Signal:
    """Return by how much a signal is above ``upper``, or below ``lower``."""
    if lower == upper:
        return signal - upper
    return positive_part(signal - upper) - positive_part(lower - signal)


def positive_part(signal: Signal) -> Signal:
    """Return the larger of a signal and 0. A small swing around 0 passes for half of each cycle: its gain is ½."""
    is_on_edge = abs(signal.rest) <= ON_LIMIT
    return signal.diagram.choose(signal, signal, 0, share=0.5 if is_on_edge else None)


# Blocks with a state


def integrate(state: Signal, rate: Signal, time_constant: float = 1.0, limits: Limits | None = None) -> Signal:
    """Give an unknown the equation ``time_constant * state' = rate`` with limits that stop it, and return the output.

    Use the output from there on. It differs from the state where that starts on a limit.
    """
    if limits is None:
        state.diagram.set_rate(state, rate, time_constant)
        return state
    if not time_constant:
        raise UnusableRecordError("a limited integrator has the time constant 0")
    stops = _widened(state, limits)
    state.diagram.set_rate(state, rate, time_constant, stops)
    return limit(state, stops) if any(_reached(state, stops)) else state


def integrator(name: str, rate: Signal, at_rest: float, limits: Limits | None = None) -> Signal:
    """Return the output of 1 / s, with no wind-up at the limits."""
    return integrate(rate.diagram.unknown(name, at_rest), rate, limits=limits)


def lag(name: str, signal: Signal, time_constant: float, limits: Limits | None = None) -> Signal:
    """Return the output of 1 / (1 + s T), with no wind-up at the limits."""
    if not time_constant:
        return limit(signal, limits)
    state = signal.diagram.unknown(name, signal.rest)
    return integrate(state, signal - state, time_constant, limits)


def lead_lag(name: str, signal: Signal, lead: float, time_constant: float) -> Signal:
    """Return the output of (1 + s lead) / (1 + s T)."""
    if lead and not time_constant:
        signal.diagram.assume(f"with its block {name} bypassed, as that has a lead and no lag")
    if not time_constant or lead == time_constant:
        return signal
    lagged = lag(name, signal, time_constant)
    share = lead / time_constant
    return share * signal + (1 - share) * lagged


def second_order(name: str, signal: Signal, above: tuple[float, float], below: tuple[float, float]) -> Signal:
    """Return the output of (1 + b1 s + b2 s²) / (1 + a1 s + a2 s²), for ``above`` = (b1, b2), ``below`` = (a1, a2)."""
    b1, b2 = above
    a1, a2 = below
    if not a2:
        if b2:
            raise UnusableRecordError("its filter has more zeros than poles")
        return lead_lag(name, signal, b1, a1)
    diagram = signal.diagram
    lagged = diagram.unknown(name, signal.rest)
    slope = diagram.unknown(f"{name}_slope", 0.0)
    imbalance = signal - lagged - a1 * slope
    diagram.set_rate(lagged, slope)
    diagram.set_rate(slope, imbalance, a2)
    return lagged + b1 * slope + b2 / a2 * imbalance


def derivative(name: str, signal: Signal, time_constant: float) -> Signal:
    """Return the output of s / (1 + s T). A washout is T times that. With T = 0 the output is 0."""
    if not time_constant:
        return signal.diagram.signal(0)
    return (signal - lag(name, signal, time_constant)) / time_constant


def proportional_integral(
    name: str,
    error: Signal,
    proportional: float,
    integral: float,
    at_rest: float,
    limits: Limits | None = None,
    running: Value = 1,
) -> Signal:
    """Return the output of Kp + Ki / s, which is ``at_rest`` at rest. The limits hold the integrator and the sum.

    With Ki = 0 the integrator keeps the value that it starts with. It is frozen while ``running`` is 0.
    """
    direct = proportional * error
    stored = at_rest - direct.rest
    if not integral:
        return limit(direct + stored, limits)
    return limit(direct + integrator(name, integral * error * running, stored, limits), limits)


# Nonlinear curves


def quadratic_saturation(signal: Signal, e1: float, s1: float, e2: float, s2: float) -> Signal:
    """Return x S(x) = B (x - A)² above A, for the curve with S(e1) = s1 and S(e2) = s2."""
    (e1, s1), (e2, s2) = sorted([(e1, s1), (e2, s2)])
    if not (e1 > 0 and s2 > 0):
        return signal.diagram.signal(0)
    root = math.sqrt(max(s1, 0.0) * e1 / (s2 * e2))
    if root >= 1 or e1 == e2:
        raise UnusableRecordError("its saturation does not rise with the voltage")
    knee = (e1 - root * e2) / (1 - root)
    above = signal - knee
    return signal.diagram.choose(above, s2 * e2 / (e2 - knee) ** 2 * above**2, 0)


def magnitude(real: Signal, imaginary: Signal) -> Signal:
    """Return the magnitude of a phasor."""
    return (real**2 + imaginary**2).through("sqrt")


# Measurements


def bus_frequency(diagram: Diagram, node: Node, name: str = "") -> Signal:
    """Return the deviation of a node's frequency, per unit. A ``name`` tells a device's meters apart."""
    angle = diagram.angle(node)
    lagged = diagram.unknown(f"{METER}{name}", angle.rest, is_angle=True)
    rate = (angle - lagged) / METER_LAG
    diagram.set_rate(lagged, rate)
    return rate / (2 * math.pi * diagram.surroundings.frequency_hz)


def branch_flow(diagram: Diagram, from_bus: float, to_bus: float, circuit: str) -> tuple[Signal, Signal]:
    """Return the P and Q that enter a branch at ``from_bus``, per unit on the rating of the device's unit."""
    end = diagram.surroundings.branch_end(from_bus, to_bus, circuit)
    own = end.own / diagram.unit.rating_mva
    transfer = end.transfer / diagram.unit.rating_mva
    near = diagram.voltage(end.near)
    far = diagram.voltage(end.far)
    across = diagram.angle(end.near) - diagram.angle(end.far)
    cosine = across.through("cos")
    sine = across.through("sin")
    active = near * (own.real * near + far * (transfer.real * cosine + transfer.imag * sine))
    reactive = near * (-own.imag * near + far * (transfer.real * sine - transfer.imag * cosine))
    return diagram.named("Pbranch", active), diagram.named("Qbranch", reactive)

"""What the voltage regulators of all exciters share."""

from gridsec.adapters.devices.blocks import derivative, integrator, lag, lead_lag, limit, quadratic_saturation
from gridsec.adapters.devices.device import EXCITER, Device
from gridsec.adapters.devices.diagram import Diagram, Limits, Signal
from gridsec.adapters.devices.signals import COMPENSATED_VOLTAGE, STABILISING_SIGNAL
from gridsec.adapters.devices.site import UnusableRecordError


class Exciter(Device):
    """A device that drives a machine's field voltage.

    Each diagram first works back from the field voltage at rest to the error that the regulator then needs.
    """

    role = EXCITER

    def saturation(self, voltage: Signal) -> Signal:
        """Return the field current that saturation adds at a rotating exciter's voltage."""
        return quadratic_saturation(voltage, self.E1, self.SE1, self.E2, self.SE2)

    def amplifier(self, error: Signal, limits: Limits | None) -> Signal:
        """Return the output of the lead-lag (1 + s TC) / (1 + s TB) and then of KA / (1 + s TA), with no wind-up."""
        return lag("VA", self.KA * lead_lag("lead_lag", error, self.TC, self.TB), self.TA, limits)


def voltage_error(diagram: Diagram, transducer_lag: float, at_rest: float, *, with_stabiliser: bool = True) -> Signal:
    """Return Vref + Vs - Vc, with the set point that gives it this value at rest."""
    voltage = diagram.read(COMPENSATED_VOLTAGE) if diagram.has(COMPENSATED_VOLTAGE) else diagram.voltage()
    error = -lag("Vc", voltage, transducer_lag)
    if with_stabiliser:
        error = error + diagram.ask(STABILISING_SIGNAL, 0.0)
    return diagram.with_set_point("Vref", error, at_rest)


def input_at_rest(output: float, gain: float, integral_gain: float = 0.0) -> float:
    """Return the steady input that a gain, or a PI controller, needs for this output."""
    if integral_gain:
        return 0.0
    if not gain:
        raise UnusableRecordError("a gain of its regulator is 0")
    return output / gain


def rate_feedback(signal: Signal, gain: float, time_constant: float, second_lag: float = 0.0) -> Signal:
    """Return the output of s KF / ((1 + s TF)(1 + s TF2))."""
    if not gain:
        return signal.diagram.signal(0)
    if not time_constant:
        time_constant, second_lag = second_lag, 0.0
    if not time_constant:
        signal.diagram.assume("with no rate feedback, as its time constant is 0")
    return lag("feedback_2", gain * derivative("feedback", signal, time_constant), second_lag)


def pid(
    error: Signal, gains: tuple[float, float, float], derivative_lag: float, at_rest: float, limits: Limits | None
) -> Signal:
    """Return the output of KP + KI / s + s KD / (1 + s TD). The limits hold the integrator and the sum."""
    proportional, integral, differential = gains
    diagram = error.diagram
    error = diagram.named("error", error)
    total = proportional * error
    if differential and not derivative_lag:
        diagram.assume("with no derivative term, as its time constant is 0")
    elif differential:
        total = total + differential * derivative("derivative", error, derivative_lag)
    if integral:
        total = total + integrator("integral", integral * error, at_rest, limits)
    return limit(total, limits)


def bus_fed(diagram: Diagram, lower: float, upper: float) -> tuple[Signal, Signal]:
    """Return the limits of a regulator that is supplied from the terminals, and so go with their voltage."""
    return lower * diagram.voltage(), upper * diagram.voltage()

"""Exciters that are direct-current generators with a commutator, or are modelled as such."""

from typing import ClassVar

from gridsec.adapters.devices.blocks import NO_LIMIT, integrate, lag
from gridsec.adapters.devices.diagram import Diagram, Limits, Signal
from gridsec.adapters.devices.exciters.regulator import (
    Exciter,
    bus_fed,
    input_at_rest,
    pid,
    rate_feedback,
    voltage_error,
)
from gridsec.adapters.devices.signals import FIELD_VOLTAGE, SPEED
from gridsec.adapters.devices.site import UnusableRecordError

SHARE_OF_CEILING = 0.1
"""With KE = 0, PSS/E trims the shunt field so that the regulator starts at this share of VRMAX."""


class _CommutatorExciter(Exciter):
    """A direct-current machine: TE E' = VR - (KE + SE(E)) E.

    A KE or a VRMAX of 0 asks for a value to be worked out. The rules are those of PSS/E's Program Application Guide.
    """

    def start(self, diagram: Diagram) -> tuple[Signal, Signal, tuple[float, float]]:
        """Return the exciter's voltage, the regulator's output that would keep it steady, and VRMIN and VRMAX."""
        voltage = diagram.unknown("E", diagram.read(FIELD_VOLTAGE).rest)
        saturation = self.saturation(voltage)
        lower, upper = self._regulator_limits(diagram)
        ke = self.KE
        if not ke:
            ke = (SHARE_OF_CEILING * upper - saturation.rest) / voltage.rest
            diagram.assume("with KE worked out from the power flow, as it is 0")
        return voltage, ke * voltage + saturation, (lower, upper)

    def _regulator_limits(self, diagram: Diagram) -> tuple[float, float]:
        if self.VRMAX:
            return self.VRMIN, self.VRMAX
        ceiling = (self.SE2 + max(self.KE, 0.0)) * self.E2
        if not ceiling > 0:
            raise UnusableRecordError("VRMAX is 0, and E2 and SE(E2) give no value for it")
        diagram.assume("with VRMAX and VRMIN worked out from E2, as VRMAX is 0")
        return -ceiling, ceiling

    def armature(self, voltage: Signal, surplus: Signal, floor: float | None = None) -> Signal:
        """Return the exciter's voltage, which the regulator's surplus raises and which stays above a floor."""
        limits = (floor, NO_LIMIT) if floor is not None and self.TE else None
        return integrate(voltage, surplus, self.TE, limits)


class IEEET1(_CommutatorExciter):
    """The type 1 of 1968, with a rate feedback from the field voltage."""

    record = "TR KA TA VRMAX VRMIN KE TE KF TF Switch E1 SE1 E2 SE2"

    def draw(self, diagram: Diagram) -> None:
        voltage, needed, limits = self.start(diagram)
        error = voltage_error(diagram, self.TR, input_at_rest(needed.rest, self.KA))
        regulated = lag("VA", self.KA * (error - rate_feedback(voltage, self.KF, self.TF)), self.TA, limits)
        diagram.drive(FIELD_VOLTAGE, self.armature(voltage, regulated - needed))


class IEEET2(_CommutatorExciter):
    """The type 2 of 1968, with a rate feedback from the regulator's output through two lags."""

    record = "TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 E1 SE1 E2 SE2"

    def draw(self, diagram: Diagram) -> None:
        voltage, needed, limits = self.start(diagram)
        regulated = diagram.unknown("VR", needed.rest)
        error = voltage_error(diagram, self.TR, input_at_rest(needed.rest, self.KA))
        error = error - rate_feedback(regulated, self.KF, self.TF1, self.TF2)
        diagram.set_value(regulated, lag("VA", self.KA * error, self.TA, limits))
        diagram.drive(FIELD_VOLTAGE, self.armature(voltage, regulated - needed))


class IEEEX1(_CommutatorExciter):
    """The type DC1 of 1981: a type 1 with a lead-lag in its regulator."""

    record = "TR KA TA TB TC VRMAX VRMIN KE TE KF TF1 Switch E1 SE1 E2 SE2"

    is_bus_fed: ClassVar[bool] = False
    """True if the regulator's limits go with the terminal voltage."""
    floor: ClassVar[float | None] = None
    """The least voltage of the exciter."""

    def draw(self, diagram: Diagram) -> None:
        diagram.drive(FIELD_VOLTAGE, self.output(diagram))

    def output(self, diagram: Diagram) -> Signal:
        """Draw the regulator and the exciter, and return the field voltage."""
        voltage, needed, fixed = self.start(diagram)
        limits: Limits = bus_fed(diagram, *fixed) if self.is_bus_fed else fixed
        error = voltage_error(diagram, self.TR, input_at_rest(needed.rest, self.KA))
        regulated = self.amplifier(error - rate_feedback(voltage, self.KF, self.TF1), limits)
        return self.armature(voltage, regulated - needed, self.floor)


class EXDC2(IEEEX1):
    """The type DC2 of 1981, whose regulator is fed from the terminals. Its output goes with the speed."""

    is_bus_fed = True

    def output(self, diagram: Diagram) -> Signal:
        return super().output(diagram) * (1 + diagram.read(SPEED))


class ESDC1A(IEEEX1):
    """The type DC1A, whose voltage cannot reverse."""

    floor = 0.0


class ESDC2A(ESDC1A):
    """The type DC2A: a DC1A whose regulator is fed from the terminals."""

    is_bus_fed = True


class DC4B(_CommutatorExciter):
    """The type DC4B, with a PID regulator that is fed from the terminals."""

    record = "OEL UEL TR KP KI KD TD VRMAX VRMIN KA TA KE TE KF TF VEMIN E1 SE1 E2 SE2"

    def draw(self, diagram: Diagram) -> None:
        voltage, needed, (lower, upper) = self.start(diagram)
        gain = self.KA * diagram.voltage()
        at_rest = input_at_rest(needed.rest, gain.rest)
        error = voltage_error(diagram, self.TR, input_at_rest(at_rest, self.KP, self.KI))
        error = error - rate_feedback(voltage, self.KF, self.TF)
        order = pid(error, (self.KP, self.KI, self.KD), self.TD, at_rest, (lower / self.KA, upper / self.KA))
        regulated = lag("VA", gain * order, self.TA, bus_fed(diagram, lower, upper))
        diagram.drive(FIELD_VOLTAGE, self.armature(voltage, regulated - needed, self.VEMIN))


class ESAC8B(_CommutatorExciter):
    """Basler's DECS, a PID regulator. Its brushless exciter has no rectifier's drop, and so a DC machine's equation."""

    record = "TR KP KI KD TD KA TA VRMAX VRMIN TE KE E1 SE1 E2 SE2"

    def draw(self, diagram: Diagram) -> None:
        voltage, needed, limits = self.start(diagram)
        at_rest = input_at_rest(needed.rest, self.KA)
        error = voltage_error(diagram, self.TR, input_at_rest(at_rest, self.KP, self.KI))
        order = pid(error, (self.KP, self.KI, self.KD), self.TD, at_rest, None)
        regulated = lag("VA", self.KA * order, self.TA, limits)
        diagram.drive(FIELD_VOLTAGE, self.armature(voltage, regulated - needed, 0.0))


MODELS = (IEEET1, IEEET2, IEEEX1, EXDC2, ESDC1A, ESDC2A, DC4B, ESAC8B)

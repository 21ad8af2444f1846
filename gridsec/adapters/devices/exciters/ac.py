"""Exciters that are alternators with a rectifier."""

from gridsec.adapters.devices.blocks import (
    NO_LIMIT,
    integrate,
    lag,
    larger,
    lead_lag,
    limit,
    proportional_integral,
    smaller,
)
from gridsec.adapters.devices.diagram import Diagram, Limits, Signal
from gridsec.adapters.devices.exciters.rectifier import rectified, voltage_for
from gridsec.adapters.devices.exciters.regulator import (
    Exciter,
    bus_fed,
    input_at_rest,
    pid,
    rate_feedback,
    voltage_error,
)
from gridsec.adapters.devices.signals import FIELD_CURRENT, FIELD_VOLTAGE

VOLTAGE_STEP = 1e-3
"""Per unit. The slope of a saturation curve is taken over this step."""


class _Alternator(Exciter):
    """An alternator with diodes: TE VE' = VR - VFE, where its field current is VFE = (KE + SE(VE)) VE + KD Ifd."""

    def start(self, diagram: Diagram) -> tuple[Signal, Signal]:
        """Return the alternator's voltage VE and its field current VFE."""
        load = diagram.read(FIELD_CURRENT)
        voltage = diagram.unknown("VE", voltage_for(diagram.read(FIELD_VOLTAGE).rest, self.KC * load.rest))
        return voltage, diagram.named("VFE", self.KE * voltage + self.saturation(voltage) + self.KD * load)

    def drive_field(self, voltage: Signal, surplus: Signal, limits: Limits = (0.0, NO_LIMIT)) -> None:
        """Draw the alternator, whose voltage the regulator's surplus over VFE raises, and the rectifier behind it."""
        output = integrate(voltage, surplus, self.TE, limits if self.TE else None)
        voltage.diagram.drive(FIELD_VOLTAGE, rectified(output, self.KC))

    def stabilised_error(self, field_current: Signal, amplified_at_rest: float) -> Signal:
        """Return the voltage error less the rate feedback from VFE, for an amplifier with this output at rest."""
        error = voltage_error(field_current.diagram, self.TR, input_at_rest(amplified_at_rest, self.KA))
        return error - rate_feedback(field_current, self.KF, self.TF)


class EXAC1(_Alternator):
    """The type AC1 of 1981."""

    record = "TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE E1 SE1 E2 SE2"

    def draw(self, diagram: Diagram) -> None:
        voltage, current = self.start(diagram)
        regulated = self.amplifier(self.stabilised_error(current, current.rest), (self.VRMIN, self.VRMAX))
        self.drive_field(voltage, regulated - current)


class ESAC1A(_Alternator):
    """The type AC1A: an AC1 with a second pair of limits behind its amplifier."""

    record = "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN"

    def draw(self, diagram: Diagram) -> None:
        voltage, current = self.start(diagram)
        amplified = self.amplifier(self.stabilised_error(current, current.rest), (self.VAMIN, self.VAMAX))
        self.drive_field(voltage, limit(amplified, (self.VRMIN, self.VRMAX)) - current)


class EXAC2(_Alternator):
    """The type AC2 of 1981, with a fast loop around the alternator's field current and a limiter of that current."""

    record = "TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR E1 SE1 E2 SE2"

    def draw(self, diagram: Diagram) -> None:
        voltage, current = self.start(diagram)
        error = self.stabilised_error(current, input_at_rest(current.rest, self.KB) + self.KH * current.rest)
        order = self.amplifier(error, (self.VAMIN, self.VAMAX)) - self.KH * current
        if self.KL:
            order = limit(order, (-NO_LIMIT, self.KL * (self.VLR - current)))
        else:
            diagram.assume("with no limiter of its field current, as KL is 0")
        self.drive_field(voltage, limit(self.KB * order, (self.VRMIN, self.VRMAX)) - current)


class EXAC4(Exciter):
    """The type AC4 of 1981: an alternator at a steady voltage, with thyristors."""

    record = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC"

    def draw(self, diagram: Diagram) -> None:
        error = voltage_error(diagram, self.TR, input_at_rest(diagram.read(FIELD_VOLTAGE).rest, self.KA))
        amplified = self.amplifier(limit(error, (self.VIMIN, self.VIMAX)), None)
        drop = self.KC * diagram.read(FIELD_CURRENT)
        diagram.drive(FIELD_VOLTAGE, limit(amplified, (self.VRMIN - drop, self.VRMAX - drop)))


class ESAC6A(_Alternator):
    """The type AC6A of 1992, whose regulator is fed from the terminals and is lowered once VFE passes VFELIM."""

    record = "TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN TE VFELIM KH VHMAX TH TJ KC KD KE E1 SE1 E2 SE2"

    def draw(self, diagram: Diagram) -> None:
        voltage, current = self.start(diagram)
        lowering = diagram.signal(0)
        if self.KH:
            excess = smaller(larger(self.KH * (current - self.VFELIM), 0), self.VHMAX)
            lowering = lead_lag("VH", excess, self.TJ, self.TH)
        error = voltage_error(diagram, self.TR, input_at_rest(current.rest + lowering.rest, self.KA))
        amplified = self.second_stage(self.KA * lead_lag("lead_lag", error, self.TK, self.TA))
        regulated = limit(amplified - lowering, bus_fed(diagram, self.VRMIN, self.VRMAX))
        self.drive_field(voltage, regulated - current)

    def second_stage(self, signal: Signal) -> Signal:
        """Return the output of (1 + s TC) / (1 + s TB), clipped to VAMIN and VAMAX."""
        return limit(lead_lag("lead_lag_2", signal, self.TC, self.TB), (self.VAMIN, self.VAMAX))


class AC6A(ESAC6A):
    """The type AC6A of 2005, whose second lead-lag does not wind up."""

    def second_stage(self, signal: Signal) -> Signal:
        limits = (self.VAMIN, self.VAMAX)
        if not self.TC:
            return lag("lead_lag_2", signal, self.TB, limits)
        if self.TB in (0, self.TC):
            return super().second_stage(signal)
        # The state follows the limited output, and so stops with it.
        diagram = signal.diagram
        state = diagram.unknown("lead_lag_2", signal.rest)
        output = diagram.named("VA", limit(state + self.TC / self.TB * (signal - state), limits))
        diagram.set_rate(state, output - state, self.TC)
        return output


class _LimitedAlternator(_Alternator):
    """An alternator whose voltage stays above VEMIN, and stops where its field current would pass VFEMAX."""

    def voltage_limits(self, voltage: Signal, current: Signal) -> Limits:
        """Return VEMIN, and the voltage at which VFE reaches VFEMAX.

        The standard writes that as (VFEMAX - KD Ifd) / (KE + SE(VE)). A step along the curve of VFE stops VE at the
        same place, and does not itself move with VE there.
        """
        slope = self.KE + (self.saturation(voltage + VOLTAGE_STEP) - self.saturation(voltage)) / VOLTAGE_STEP
        return self.VEMIN, voltage + (self.VFEMAX - current) / slope


class AC7B(_LimitedAlternator):
    """The type AC7B: a PID regulator over a PI loop, fed from the terminals or, if KP = 0, from a steady source."""

    record = (
        "TR KPR KIR KDR TDR VRMAX VRMIN KPA KIA VAMAX VAMIN KP KL KF1 KF2 KF3 TF3 KC KD KE TE VFEMAX VEMIN "
        "E1 SE1 E2 SE2"
    )

    def draw(self, diagram: Diagram) -> None:
        voltage, current = self.start(diagram)
        supply = self.KP * diagram.voltage() if self.KP else diagram.signal(1)
        fed_back = self.KF1 * diagram.read(FIELD_VOLTAGE) + self.KF2 * current
        firing_at_rest = current.rest / supply.rest
        at_rest = input_at_rest(firing_at_rest, self.KPA, self.KIA) + fed_back.rest
        error = voltage_error(diagram, self.TR, input_at_rest(at_rest, self.KPR, self.KIR))
        error = error - rate_feedback(current, self.KF3, self.TF3)
        order = pid(error, (self.KPR, self.KIR, self.KDR), self.TDR, at_rest, (self.VRMIN, self.VRMAX))
        inner_error = diagram.named("VR", order) - fed_back
        firing = proportional_integral("VA", inner_error, self.KPA, self.KIA, firing_at_rest, (self.VAMIN, self.VAMAX))
        regulated = larger(supply * firing, -self.KL * current)
        self.drive_field(voltage, regulated - current, self.voltage_limits(voltage, current))


class AC8B(_LimitedAlternator):
    """The type AC8B of 2005, with a PID regulator."""

    record = "TR KPR KIR KDR TDR VPIDMAX VPIDMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN E1 SE1 E2 SE2"

    def draw(self, diagram: Diagram) -> None:
        voltage, current = self.start(diagram)
        at_rest = input_at_rest(current.rest, self.KA)
        error = voltage_error(diagram, self.TR, input_at_rest(at_rest, self.KPR, self.KIR))
        order = pid(error, (self.KPR, self.KIR, self.KDR), self.TDR, at_rest, (self.VPIDMIN, self.VPIDMAX))
        regulated = lag("VA", self.KA * order, self.TA, (self.VRMIN, self.VRMAX))
        self.drive_field(voltage, regulated - current, self.voltage_limits(voltage, current))


MODELS = (EXAC1, ESAC1A, EXAC2, EXAC4, ESAC6A, AC6A, AC7B, AC8B)

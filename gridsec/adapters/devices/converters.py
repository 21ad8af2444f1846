"""Converter plants, from WECC's second-generation models: the converter, its electrical control and the plant control.

Currents and powers are per unit on the unit's rating. A positive reactive current delivers Mvar.
"""

from itertools import pairwise
from typing import ClassVar

from gridsec.adapters.devices.blocks import (
    NO_LIMIT,
    branch_flow,
    bus_frequency,
    dead_band,
    integrate,
    lag,
    larger,
    lead_lag,
    limit,
    magnitude,
    positive_part,
    proportional_integral,
    smaller,
)
from gridsec.adapters.devices.device import CONVERTER, ELECTRICAL, PLANT, Device
from gridsec.adapters.devices.diagram import Diagram, Limits, Signal, Value
from gridsec.adapters.devices.signals import (
    ACTIVE_CURRENT_ORDER,
    ACTIVE_POWER,
    ACTIVE_POWER_ORDER,
    REACTIVE_CURRENT_ORDER,
    REACTIVE_ORDER,
    REACTIVE_POWER,
)
from gridsec.adapters.devices.site import UnusableRecordError

LEAST_VOLTAGE = 0.01
"""The diagrams never divide a power by less than this."""

LEAST_CURRENT = 1e-3
"""What is always left of the current limit. At 0, the square root that gives it would have no slope."""

DIP_EDGE = 0.01
"""Per unit of voltage. The logic of a dip sets in over this width, beyond Vdip or Vup.

With a sharp edge, the added current would push the voltage back across it within one step, and the step would have no
solution.
"""

_CURVES = "Vq1 Iq1 Vq2 Iq2 Vq3 Iq3 Vq4 Iq4 Vp1 Ip1 Vp2 Ip2 Vp3 Ip3 Vp4 Ip4"
"""The part of a record that gives the largest Iq and Ip at four voltages each."""


def _ramped_lag(
    name: str, signal: Signal, time_constant: float, rates: Limits, limits: Limits | None = None, running: Value = 1
) -> Signal:
    """Return the output of 1 / (1 + s T) with limits on its rate. It is frozen while ``running`` is 0."""
    if not time_constant:
        return limit(signal, limits)
    state = signal.diagram.unknown(name, signal.rest)
    step = limit(signal - state, (rates[0] * time_constant, rates[1] * time_constant))
    return integrate(state, running * step, time_constant, limits)


def _ramp(signal: Signal, start: float, end: float) -> Signal:
    """Return 0 where a signal is below ``start``, 1 where it is above ``end``, and a straight line between them."""
    diagram = signal.diagram
    rising = diagram.choose(signal - start, (signal - start) / (end - start), 0) if end > start else 0
    return diagram.choose(end - signal, rising, 1)


class REGCA1(Device):
    """A converter that feeds in the ordered currents after a lag, and cuts them back at a low or a high voltage."""

    role = CONVERTER
    record = "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel"
    other_names = ("REGCAU1",)

    def draw(self, diagram: Diagram) -> None:
        voltage = diagram.voltage()
        active = diagram.offer(ACTIVE_POWER, voltage * self._active_current(diagram, voltage))
        reactive = diagram.offer(REACTIVE_POWER, voltage * self._reactive_current(diagram, voltage))
        diagram.deliver_mva(diagram.unit.rating_mva * active, diagram.unit.rating_mva * reactive)

    def _active_current(self, diagram: Diagram, voltage: Signal) -> Signal:
        passed = _ramp(voltage, self.Lvpnt0, self.Lvpnt1)
        if not passed.rest:
            raise UnusableRecordError("its voltage is below Lvpnt0, where it delivers no power")
        order = diagram.ask(ACTIVE_CURRENT_ORDER, diagram.unit.power.real / voltage.rest / passed.rest)
        limits = None
        if self.Lvplsw:
            measured = lag("Vmeas", voltage, self.Tfltr)
            at_low_voltage = self.Lvpl1 * _ramp(measured, self.Zerox, self.Brkpt)
            limits = (-NO_LIMIT, diagram.choose(self.Brkpt - measured, at_low_voltage, NO_LIMIT))
        # Rrpwr slows the current's growth, which is downwards for a battery that charges.
        rates = (-NO_LIMIT, self.Rrpwr) if order.rest >= 0 else (-self.Rrpwr, NO_LIMIT)
        return passed * _ramped_lag("Ip", order, self.Tg, rates, limits)

    def _reactive_current(self, diagram: Diagram, voltage: Signal) -> Signal:
        at_rest = diagram.unit.power.imag / voltage.rest
        absorbed = self.Khv * positive_part(voltage - self.Volim)
        order = diagram.ask(REACTIVE_CURRENT_ORDER, at_rest + absorbed.rest)
        # Only the return from a fault is slowed, so the sign of the current at rest chooses the limit.
        rates = (self.Iqrmin if at_rest < 0 else -NO_LIMIT, self.Iqrmax if at_rest > 0 else NO_LIMIT)
        current = _ramped_lag("Iq", order, self.Tg, rates)
        return larger(current - absorbed, smaller(current, self.Iolim))


class REECB1(Device):
    """The electrical control of a solar plant, which turns orders for P and for Q or the voltage into currents."""

    role = ELECTRICAL
    record = (
        "BUSR PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp QMax QMin VMAX VMIN "
        "Kqp Kqi Kvp Kvi Tiq dPmax dPmin PMAX PMIN Imax Tpord"
    )
    other_names: ClassVar[tuple[str, ...]] = ("REECBU1",)

    def draw(self, diagram: Diagram) -> None:
        if not self.Imax > 0:
            raise UnusableRecordError("Imax is not positive")
        node = diagram.node(self.BUSR)
        if node.key != diagram.unit.terminal.key:
            diagram.assume("with the remote bus's voltage wherever its diagram has the terminals'")
        voltage = diagram.voltage(node)
        # The regulators are frozen while the voltage is outside Vdip to Vup.
        above_dip = _ramp(voltage, self.Vdip - DIP_EDGE, self.Vdip)
        running = diagram.named("running", above_dip * _ramp(-voltage, -self.Vup - DIP_EDGE, -self.Vup))
        if running.rest < 1:
            diagram.assume("frozen, as its voltage is outside Vdip to Vup")
        measured = lag("Vt", voltage, self.Trv)
        active_limits, reactive_limits = self._current_limits(diagram, measured)
        diagram.drive(ACTIVE_CURRENT_ORDER, limit(self._active_current(diagram, measured, running), active_limits))
        support = self._voltage_support(measured, running)
        at_rest = diagram.read(REACTIVE_CURRENT_ORDER).rest - support.rest
        if self.QFLAG:
            error = diagram.named("Verr", self._voltage_order(diagram, measured, running) - measured)
            current = proportional_integral("Iq", error, self.Kvp, self.Kvi, at_rest, reactive_limits, running)
        else:
            order = self._reactive_order(diagram, at_rest * measured.rest) / larger(measured, LEAST_VOLTAGE)
            current = _ramped_lag("Iq", order, self.Tiq, (-NO_LIMIT, NO_LIMIT), running=running)
        diagram.drive(REACTIVE_CURRENT_ORDER, limit(current + support, reactive_limits))

    def _current_limits(self, diagram: Diagram, measured: Signal) -> tuple[Limits, Limits]:
        """Return the limits of Ip and of Iq."""
        active, reactive = self._largest_currents(diagram, measured)
        return (0.0, active), (-reactive, reactive)

    def _largest_currents(self, diagram: Diagram, measured: Signal) -> tuple[Value, Value]:
        """Return the largest Ip and Iq. The current that has priority may use all of Imax."""
        first = diagram.read(ACTIVE_CURRENT_ORDER if self.PQFLAG else REACTIVE_CURRENT_ORDER)
        left = diagram.named("Ileft", larger(self.Imax**2 - first**2, LEAST_CURRENT**2).through("sqrt"))
        return (self.Imax, left) if self.PQFLAG else (left, self.Imax)

    def _active_current(self, diagram: Diagram, measured: Signal, running: Signal) -> Signal:
        order = diagram.ask(ACTIVE_POWER_ORDER, diagram.read(ACTIVE_CURRENT_ORDER).rest * measured.rest)
        power = _ramped_lag("Pord", order, self.Tpord, (self.dPmin, self.dPmax), (self.PMIN, self.PMAX), running)
        return power / larger(measured, LEAST_VOLTAGE)

    def _voltage_support(self, measured: Signal, running: Signal) -> Signal:
        """Return the reactive current that is added in proportion to the voltage's error."""
        error = dead_band((self.Vref0 or measured.rest) - measured, self.dbd1, self.dbd2)
        return limit(self.Kqv * error, (self.Iql1, self.Iqh1)) if self.Kqv else measured.diagram.signal(0)

    def _reactive_order(self, diagram: Diagram, at_rest: float) -> Signal:
        """Return the plant control's order, or the Q that keeps the power factor."""
        if not self.PFFLAG:
            return diagram.ask(REACTIVE_ORDER, at_rest)
        power = lag("Pe", diagram.read(ACTIVE_POWER), self.Tp)
        return power * (at_rest / power.rest) if power.rest else diagram.signal(at_rest)

    def _voltage_order(self, diagram: Diagram, measured: Signal, running: Signal) -> Signal:
        """Return the set point of the voltage regulator: the output of a regulator of Q, or else the order itself."""
        limits = (self.VMIN, self.VMAX)
        reactive = diagram.read(REACTIVE_POWER)
        if self.VFLAG:
            error = limit(self._reactive_order(diagram, reactive.rest), (self.QMin, self.QMax)) - reactive
            return proportional_integral("Vord", error, self.Kqp, self.Kqi, measured.rest, limits, running)
        order = self._reactive_order(diagram, reactive.rest if self.PFFLAG else measured.rest - self._bias)
        return limit(diagram.with_set_point("Vbias", order, measured.rest), limits)

    @property
    def _bias(self) -> float:
        """What is added to the plant control's order where that is a voltage."""
        return 0.0


class _WithCurrentCurves(REECB1):
    """An electrical control whose largest currents also depend on the voltage, by two curves of four points."""

    def _largest_currents(self, diagram: Diagram, measured: Signal) -> tuple[Value, Value]:
        active, reactive = super()._largest_currents(diagram, measured)
        return self._below_curve("p", active, measured), self._below_curve("q", reactive, measured)

    def _below_curve(self, axis: str, largest: Value, measured: Signal) -> Value:
        """Return the smaller of a current and the curve of the axis p or q. A curve of zeros sets no limit."""
        points = [(getattr(self, f"V{axis}{number}"), getattr(self, f"I{axis}{number}")) for number in range(1, 5)]
        while points and points[-1] == (0, 0):
            points.pop()
        if not points:
            return largest
        curve = measured.diagram.signal(points[0][1])
        for (start, low), (end, high) in pairwise(points):
            if end < start:
                raise UnusableRecordError(f"the voltages V{axis}1 to V{axis}4 do not rise")
            if high != low:
                curve += (high - low) * _ramp(measured, start, end)
        return measured.diagram.named(f"I{axis}max", smaller(curve, largest))


class REECA1(_WithCurrentCurves):
    """The electrical control of a wind plant. It adds reactive current only while the voltage is outside Vdip to Vup.

    The timers Thld and Thld2, which hold the currents for a while after such a dip, are left out.
    """

    record = (
        "BUSR PFFLAG VFLAG QFLAG PFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Iqfrz Thld Thld2 Tp QMax QMin "
        f"VMAX VMIN Kqp Kqi Kvp Kvi Vbias Tiq dPmax dPmin PMAX PMIN Imax Tpord {_CURVES}"
    )
    other_names = ("REECAU1",)

    def draw(self, diagram: Diagram) -> None:
        if self.PFLAG:
            diagram.assume("with a turbine whose speed stays the same")
        super().draw(diagram)

    def _voltage_support(self, measured: Signal, running: Signal) -> Signal:
        return (1 - running) * super()._voltage_support(measured, running)

    @property
    def _bias(self) -> float:
        return self.Vbias


class REECC1(_WithCurrentCurves):
    """The electrical control of a battery, which can also charge.

    The state of charge stays at SOCini, as it takes far longer to change than a swing lasts.
    """

    record = f"{REECB1.record} {_CURVES} T SOCini SOCmax SOCmin"
    other_names = ("REECCU1",)

    def _current_limits(self, diagram: Diagram, measured: Signal) -> tuple[Limits, Limits]:
        active, reactive = self._largest_currents(diagram, measured)
        charging = -active if self.SOCini < self.SOCmax else 0.0
        discharging = active if self.SOCini > self.SOCmin else 0.0
        return (charging, discharging), (-reactive, reactive)


class REPCA1(Device):
    """The plant control, which regulates a voltage or a flow of Mvar and, with a droop on frequency, a flow of MW.

    The flows are those of its branch, or the unit's own if the record names no branch.
    """

    role = PLANT
    record = (
        "BUSR FROM TO (CKT) VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin "
        "Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup"
    )
    other_names = ("REPCAU1",)

    def draw(self, diagram: Diagram) -> None:
        active, reactive = self._flows(diagram)
        # An electrical control that keeps its power factor takes no order for Q.
        if diagram.has(REACTIVE_ORDER):
            self._draw_reactive_control(diagram, active, reactive)
        if self.Fflag:
            self._draw_active_control(diagram, active)

    def _flows(self, diagram: Diagram) -> tuple[Signal, Signal]:
        """Return the P and the Q that are measured. A minus sign before the branch's first bus turns them round."""
        if self.FROM and self.TO and self.text("CKT").strip() != "0":
            try:
                active, reactive = branch_flow(diagram, abs(self.FROM), abs(self.TO), self.text("CKT"))
            except UnusableRecordError:
                diagram.differences.append("on its unit's own output, as its branch is not in service")
            else:
                return (active, reactive) if self.FROM > 0 else (-active, -reactive)
        return diagram.read(ACTIVE_POWER), diagram.read(REACTIVE_POWER)

    def _draw_reactive_control(self, diagram: Diagram, active: Signal, reactive: Signal) -> None:
        voltage = diagram.voltage(diagram.node(self.BUSR))
        if not self.RefFlag:
            regulated = reactive
        elif self.VCFlag:
            # This is |V - (Rc + jXc) I|, with the current that the flows have at the regulated voltage.
            in_phase = (self.Rc * active + self.Xc * reactive) / voltage
            regulated = magnitude(voltage - in_phase, (self.Xc * active - self.Rc * reactive) / voltage)
        else:
            regulated = voltage + self.Kc * reactive
        error = diagram.with_set_point("Vref" if self.RefFlag else "Qref", -lag("Qmeas", regulated, self.Tfltr), 0.0)
        error = limit(dead_band(error, -abs(self.dbd1), self.dbd2), (self.emin, self.emax))
        running = diagram.choose(self.Vfrz - voltage, 0, 1)
        at_rest = diagram.read(REACTIVE_ORDER).rest
        order = proportional_integral("Qpi", error, self.Kp, self.Ki, at_rest, (self.Qmin, self.Qmax), running)
        diagram.drive(REACTIVE_ORDER, lead_lag("Qext", order, self.Tft, self.Tfv))

    def _draw_active_control(self, diagram: Diagram, active: Signal) -> None:
        error = -lag("Pmeas", active, self.Tp)
        if self.Ddn or self.Dup:
            shortfall = -bus_frequency(diagram, diagram.node(self.BUSR))
            error += self.Dup * positive_part(shortfall - self.fdbd2) - self.Ddn * positive_part(self.fdbd1 - shortfall)
            if (0.0 if self.fdbd2 else self.Dup) != (0.0 if self.fdbd1 else self.Ddn):
                diagram.assume("with the mean of its droops for a rising and a falling frequency")
        error = limit(diagram.with_set_point("Pref", error, 0.0), (self.femin, self.femax))
        at_rest = diagram.read(ACTIVE_POWER_ORDER).rest
        order = proportional_integral("Ppi", error, self.Kpg, self.Kig, at_rest, (self.Pmin, self.Pmax))
        diagram.drive(ACTIVE_POWER_ORDER, lag("Pext", order, self.Tg))


MODELS = (REGCA1, REECA1, REECB1, REECC1, REPCA1)

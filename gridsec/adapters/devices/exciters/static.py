"""Static exciters, which feed the field from transformers through thyristors, and the simplified models."""

import cmath
import math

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
from gridsec.adapters.devices.diagram import Diagram, Signal
from gridsec.adapters.devices.exciters.rectifier import compound_source
from gridsec.adapters.devices.exciters.regulator import (
    Exciter,
    bus_fed,
    input_at_rest,
    pid,
    rate_feedback,
    voltage_error,
)
from gridsec.adapters.devices.signals import FIELD_CURRENT, FIELD_VOLTAGE, STABILISING_SIGNAL
from gridsec.adapters.devices.site import UnusableRecordError


class SEXS(Exciter):
    """The simplified excitation system: a lead-lag and a limited lag."""

    record = "TATB TB K TE EMIN EMAX"

    def draw(self, diagram: Diagram) -> None:
        diagram.drive(FIELD_VOLTAGE, self.regulator(diagram, diagram.read(FIELD_VOLTAGE).rest))

    def regulator(self, diagram: Diagram, at_rest: float) -> Signal:
        """Draw the regulator with this output at rest, and return the output."""
        error = voltage_error(diagram, 0.0, input_at_rest(at_rest, self.K))
        shaped = lead_lag("lead_lag", error, self.TATB * self.TB, self.TB)
        return lag("VA", self.K * shaped, self.TE, (self.EMIN, self.EMAX))


class SCRX(SEXS):
    """A bridge that is fed from the terminals (CSWITCH = 0) or from a steady source.

    With rc / rfd above 0, a negative field current flows through a crowbar resistor and not through the bridge.
    """

    record = "TATB TB K TE EMIN EMAX CSWITCH rcrfd"

    def draw(self, diagram: Diagram) -> None:
        supply = diagram.signal(1) if self.CSWITCH else diagram.voltage()
        output = supply * self.regulator(diagram, diagram.read(FIELD_VOLTAGE).rest / supply.rest)
        if self.rcrfd > 0:
            reverse_current = -diagram.read(FIELD_CURRENT)
            output = diagram.choose(reverse_current, self.rcrfd * reverse_current, output)
        diagram.drive(FIELD_VOLTAGE, output)


class EXST1(Exciter):
    """The type ST1 of 1981, whose ceiling goes with the terminal voltage and falls with the field current."""

    record = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF"

    def draw(self, diagram: Diagram) -> None:
        regulated = diagram.unknown("VR", diagram.read(FIELD_VOLTAGE).rest)
        error = voltage_error(diagram, self.TR, input_at_rest(regulated.rest, self.KA))
        error = limit(error - rate_feedback(regulated, self.KF, self.TF), (self.VIMIN, self.VIMAX))
        diagram.set_value(regulated, self.amplifier(error, None))
        lower, upper = bus_fed(diagram, self.VRMIN, self.VRMAX)
        drop = self.KC * diagram.read(FIELD_CURRENT)
        diagram.drive(FIELD_VOLTAGE, limit(regulated, (lower - drop, upper - drop)))


class ESST1A(Exciter):
    """The type ST1A: an ST1 with a second lead-lag and a limiter of the field current.

    The stabiliser's signal joins the voltage error (VOS = 1) or the amplifier's output (VOS = 2).
    """

    record = "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"

    def draw(self, diagram: Diagram) -> None:
        if self.VOS not in (1, 2):
            raise UnusableRecordError("VOS is neither 1 nor 2")
        current = diagram.read(FIELD_CURRENT)
        added = -larger(self.KLR * (current - self.ILR), 0) if self.KLR else diagram.signal(0)
        if self.VOS == 2:
            added = added + diagram.ask(STABILISING_SIGNAL, 0.0)
        regulated = diagram.unknown("VR", diagram.read(FIELD_VOLTAGE).rest)
        at_rest = input_at_rest(regulated.rest - added.rest, self.KA)
        error = voltage_error(diagram, self.TR, at_rest, with_stabiliser=self.VOS == 1)
        error = limit(error - rate_feedback(regulated, self.KF, self.TF), (self.VIMIN, self.VIMAX))
        shaped = lead_lag("lead_lag_1", error, self.TC1, self.TB1)
        diagram.set_value(regulated, self.amplifier(shaped, (self.VAMIN, self.VAMAX)) + added)
        lower, upper = bus_fed(diagram, self.VRMIN, self.VRMAX)
        diagram.drive(FIELD_VOLTAGE, limit(regulated, (lower, upper - self.KC * current)))


class ST1C(ESST1A):
    """The type ST1C, which is an ST1A with more places for an overexcitation limiter."""

    record = "UEL VOS OEL TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"


class ST6B(Exciter):
    """The type ST6B: a PID regulator over a loop around the field voltage, with a limiter of the field current."""

    record = "OEL TR KPA KIA KDA TDA VAMAX VAMIN KFF KM KCI KLR ILR VRMAX VRMIN KG TG"

    def draw(self, diagram: Diagram) -> None:
        field = diagram.read(FIELD_VOLTAGE)
        supply = diagram.voltage()
        fed_back = self.KM * lag("VG", self.KG * field, self.TG)
        at_rest = input_at_rest(field.rest / supply.rest + fed_back.rest, self.KFF + self.KM)
        error = voltage_error(diagram, self.TR, input_at_rest(at_rest, self.KPA, self.KIA))
        order = pid(error, (self.KPA, self.KIA, self.KDA), self.TDA, at_rest, (self.VAMIN, self.VAMAX))
        firing = limit((self.KFF + self.KM) * diagram.named("VA", order) - fed_back, (self.VRMIN, self.VRMAX))
        if self.KLR:
            allowed = larger(self.KLR * (self.KCI * self.ILR - diagram.read(FIELD_CURRENT)), self.VRMIN)
            firing = limit(firing, (-NO_LIMIT, allowed))
        else:
            diagram.assume("with no limiter of its field current, as KLR is 0")
        diagram.drive(FIELD_VOLTAGE, supply * firing)


class _CompoundSource(Exciter):
    """A bridge that is fed from the terminals' voltage and current, with an inner loop around the field voltage."""

    def supply(self, diagram: Diagram) -> Signal:
        """Return the voltage VB that the bridge gives when it is fully on."""
        if not self.VBMAX > 0:
            raise UnusableRecordError("VBMAX is not positive")
        potential = cmath.rect(self.KP, math.radians(self.THETAP))
        return smaller(compound_source(diagram, potential, self.KI + potential * self.XL, self.KC), self.VBMAX)


class ESST3A(_CompoundSource):
    """The type ST3A."""

    record = "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"

    def draw(self, diagram: Diagram) -> None:
        field = diagram.read(FIELD_VOLTAGE)
        supply = self.supply(diagram)
        fed_back = smaller(self.KG * field, self.VGMAX)
        at_rest = input_at_rest(field.rest / supply.rest, self.KM) + fed_back.rest
        error = voltage_error(diagram, self.TR, input_at_rest(at_rest, self.KA))
        regulated = self.amplifier(limit(error, (self.VIMIN, self.VIMAX)), (self.VRMIN, self.VRMAX))
        firing = lag("VM", self.KM * (regulated - fed_back), self.TM, (self.VMMIN, self.VMMAX))
        diagram.drive(FIELD_VOLTAGE, supply * firing)


class ESST4B(_CompoundSource):
    """The type ST4B, with a PI controller in each of its two loops."""

    record = "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"

    def draw(self, diagram: Diagram) -> None:
        field = diagram.read(FIELD_VOLTAGE)
        supply = self.supply(diagram)
        firing_at_rest = field.rest / supply.rest
        at_rest = input_at_rest(firing_at_rest, self.KPM, self.KIM) + self.KG * field.rest
        error = voltage_error(diagram, self.TR, input_at_rest(at_rest, self.KPR, self.KIR))
        regulated = proportional_integral("integral", error, self.KPR, self.KIR, at_rest, (self.VRMIN, self.VRMAX))
        inner_error = lag("VA", regulated, self.TA) - self.KG * field
        firing = proportional_integral("VM", inner_error, self.KPM, self.KIM, firing_at_rest, (self.VMMIN, self.VMMAX))
        diagram.drive(FIELD_VOLTAGE, supply * firing)


class EXPIC1(Exciter):
    """A PI regulator, whose bridge feeds the field (TE = 0) or a rotating exciter. KP = KI = 0 is a steady source."""

    record = "TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE E1 SE1 E2 SE2 KP KI KC"

    def draw(self, diagram: Diagram) -> None:
        needed = diagram.read(FIELD_VOLTAGE)
        if self.TE:
            voltage = diagram.unknown("E", needed.rest)
            needed = self.KE * voltage + self.saturation(voltage)
        supply = compound_source(diagram, self.KP, self.KI, self.KC) if self.KP or self.KI else diagram.signal(1)
        output = limit(supply * self._regulator(diagram, needed.rest / supply.rest), (self.EFDMIN, self.EFDMAX))
        if self.TE:
            output = integrate(voltage, output - needed, self.TE)
        diagram.drive(FIELD_VOLTAGE, output)

    def _regulator(self, diagram: Diagram, at_rest: float) -> Signal:
        """Return VR, from KA (1 + s TA1) / s and then (1 + s TA3) / ((1 + s TA2)(1 + s TA4))."""
        regulated = diagram.unknown("VR", at_rest)
        error = voltage_error(diagram, self.TR, input_at_rest(at_rest, 0.0, self.KA))
        error = error - rate_feedback(regulated, self.KF, self.TF1, self.TF2)
        order = proportional_integral("integral", error, self.KA * self.TA1, self.KA, at_rest, (self.VR2, self.VR1))
        shorter, longer = sorted((self.TA2, self.TA4))
        shaped = lead_lag("lead_lag", lag("VA", order, shorter), self.TA3, longer)
        diagram.set_value(regulated, limit(shaped, (self.VRMIN, self.VRMAX)))
        return regulated


MODELS = (SEXS, SCRX, EXST1, ESST1A, ST1C, ST6B, ESST3A, ESST4B, EXPIC1)

"""Small-signal transfer functions of PSS/E's models, from their block diagrams and with nothing of the adapter.

Each takes a unit's signals at one frequency and a record's values in the file's order. It returns pairs of what the
linear model has and what the diagram makes of the model's own inputs.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def solve(grid, bus, hz):
    """Return every unknown of the grid's linear model by name, under 1 MW at a bus."""
    size = grid.sizes["state"]
    a = sparse.csc_array((grid.a_value.values, (grid.a_row.values, grid.a_column.values)), (size, size))
    drive = np.bincount(grid.b_row.values, grid.b_value.values * (grid.b_bus.values == bus), size).astype(complex)
    x = spsolve(sparse.csc_array(sparse.diags_array(2j * np.pi * hz * grid.state_mass.values) - a), drive)
    return dict(zip(grid.state_name.values.tolist(), x, strict=True))


def change(function, *signals):
    """Return the small change of a smooth function of signals, each given as (value, change)."""
    rest = np.array([value for value, _ in signals], dtype=float)
    steps = 1e-6 * np.eye(len(rest))
    slopes = [(function(*(rest + step)) - function(*(rest - step))) / 2e-6 for step in steps]
    return np.dot(slopes, [moved for _, moved in signals])


def saturation(e1, s1, e2, s2):
    """x S(x) = B (x - A)², through two points."""
    if not (e1 * s1 and e2 * s2):
        return lambda x: 0.0
    root = np.sqrt(s1 * e1 / (s2 * e2))
    a = (e1 - root * e2) / (1 - root)
    return lambda x: s2 * e2 * (max(x - a, 0) / (e2 - a)) ** 2


def rectifier(voltage, drop):
    """V FEX(IN), with IN = drop / V."""
    load = drop / voltage
    return voltage * (1 - 0.577 * load if load <= 0.433 else np.sqrt(0.75 - load**2))


class Signals:
    """The small signals of one unit, per unit on its own rating."""

    def __init__(self, grid, solved, hz, name, bus, mva, output, machine=None):
        self.s, self.size, self.output, self.machine = 2j * np.pi * hz, mva / 100, output / mva, machine
        self._solved, self._name = solved, name
        self.v0 = grid.voltage.sel(bus=bus).item()
        self.v, self.angle = self.v0 * solved[f"Bus_v[{bus}]"], np.radians(1) * solved[f"Bus_a[{bus}]"]
        self.frequency = self.s * self.angle / (2 * np.pi * grid.frequency_hz) / self.lag(0.02) / self.lag(0.1)
        self.base = 2 * np.pi * grid.frequency_hz
        self.speed, self.efd, self.ifd = map(self.of_machine, ("omega", "vf", "XadIfd"))
        self.pm, self.pe, self.id, self.iq = (self.of_machine(name) / self.size for name in ("tm", "te", "Id", "Iq"))
        self.vd, self.vq = self.of_machine("vd"), self.of_machine("vq")
        self.vs = sum(self.get(f"{model}_vsout", "stabiliser") for model in ("IEEEST", "ST2CUT"))

    def get(self, variable, role):
        return self._solved.get(f"{variable}[{role} of {self._name}]", 0)

    def of_machine(self, variable):
        return self.get(f"GENROU_{variable}", "machine") + self.get(f"GENCLS_{variable}", "machine")

    def lag(self, seconds):
        return 1 + self.s * seconds

    def lead_lag(self, lead, lag):
        """A block with no lag is bypassed."""
        return self.lag(lead) / self.lag(lag) if lag else 1

    @cached_property
    def rest(self):
        """A machine's vd + j vq, Id + j Iq, and field voltage."""
        *_, xd, xq, _, _, xd2, xl, s10, s12 = self.machine
        current = np.conj(self.output / self.v0)
        flux = self.v0 + 1j * xd2 * current
        share = saturation(1, s10, 1.2, s12)(abs(flux)) / abs(flux)
        turn = 1j * np.exp(-1j * np.angle(flux * (1 + share * (xq - xl) / (xd - xl)) + 1j * (xq - xd2) * current))
        return self.v0 * turn, current * turn, (flux * turn).imag * (1 + share) + (xd - xd2) * (current * turn).real

    def error(self, tr):
        return self.vs - self.v / self.lag(tr)

    def supply(self, kp, ki, xl, degrees, kc, most):
        """The value and the change of a static exciter's source."""
        voltage, current, field = self.rest
        kp = kp * np.exp(1j * np.radians(degrees))

        def source(vd, vq, i_d, i_q, ifd):
            return min(rectifier(abs(kp * (vd + 1j * vq) + 1j * (ki + kp * xl) * (i_d + 1j * i_q)), kc * ifd), most)

        rest = voltage.real, voltage.imag, current.real, current.imag, field
        return source(*rest), change(source, *zip(rest, (self.vd, self.vq, self.id, self.iq, self.ifd), strict=True))


def gencls(u, h, d):
    return [(u.pm - u.pe, (2 * h * u.s + d) * u.speed), (u.s * u.of_machine("delta"), u.base * u.speed)]


def genrou(u, td1, td2, tq1, tq2, h, d, xd, xq, xd1, xq1, xd2, xl, s10, s12):
    voltage, current, _ = u.rest
    flux = voltage + 1j * xd2 * current
    on_d, on_q = (flux.imag, u.vq + xd2 * u.id), (flux.real, u.vd - xd2 * u.iq)

    def saturated(own, other):
        return own * saturation(1, s10, 1.2, s12)(np.hypot(own, other)) / np.hypot(own, other)

    def drive(flux, current, x, x1, t1, t2):
        """What the transient winding needs for this subtransient flux and this current."""
        near = (xd2 - xl) / (x1 - xl)
        inner = (flux + (1 - near) * (x1 - xl) * current / u.lag(t2)) / (near + (1 - near) / u.lag(t2))
        in_damper = (inner - (x1 - xl) * current) * (1 - 1 / u.lag(t2)) * (x1 - xd2) / (x1 - xl) ** 2
        return u.lag(t1) * inner + (x - x1) * (current + in_damper)

    field = drive(on_d[1], u.id, xd, xd1, td1, td2) + change(saturated, on_d, on_q)
    quadrature = drive(on_q[1], -u.iq, xq, xq1, tq1, tq2) + change(saturated, on_q, on_d) * (xq - xl) / (xd - xl)
    # Neither sum need be other than 0, so each is compared beside one of its terms.
    return [*gencls(u, h, d), (u.efd + u.id, field + u.id), (u.iq, quadrature + u.iq)]


def gensal(u, td1, td2, tq2, h, d, xd, xq, xd1, xd2, xl, s10, s12):
    """GENSAL without saturation, whose d axis is then GENROU's."""
    *rest, _ = genrou(u, td1, td2, 1, 1, h, d, xd, xq, xd1, xq, xd2, xl, s10, s12)
    return [*rest, (u.vd - xd2 * u.iq, (xq - xd2) * u.iq / u.lag(tq2))]


def sexs(u, ratio, tb, k, te, low, high):
    return [(u.efd, k * u.lead_lag(ratio * tb, tb) / u.lag(te) * u.error(0))]


def scrx(u, ratio, tb, k, te, low, high, solid_fed, _):
    regulated = sexs(u, ratio, tb, k, te, low, high)[0][1]
    return [(u.efd, regulated if solid_fed else u.v0 * regulated + u.rest[2] / u.v0 * u.v)]


def _rate(u, kf, tf):
    return kf * u.s / u.lag(tf) if tf else 0


def _rotating(u, ke, te, curve, at):
    return ke + u.s * te + change(saturation(*curve), (at, 1))


def esdc1a(u, tr, ka, ta, tb, tc, high, low, ke, te, kf, tf, _, *curve, efd=None):
    efd = u.efd if efd is None else efd
    regulated = ka * u.lead_lag(tc, tb) / u.lag(ta) * (u.error(tr) - _rate(u, kf, tf) * efd)
    return [(efd, regulated / _rotating(u, ke, te, curve, u.rest[2]))]


def exdc2(u, *values):
    """The exciter is on the shaft, so its voltage goes with the speed."""
    return esdc1a(u, *values, efd=u.efd - u.rest[2] * u.speed)


def ieeet1(u, tr, ka, ta, high, low, ke, te, kf, tf, _, *curve):
    return esdc1a(u, tr, ka, ta, 0, 0, high, low, ke, te, kf, tf, 0, *curve)


def ieeet2(u, tr, ka, ta, high, low, ke, te, kf, tf1, tf2, *curve):
    regulated = u.efd * _rotating(u, ke, te, curve, u.rest[2])
    return [(regulated, u.error(tr) / (u.lag(ta) / ka + _rate(u, kf, tf1) / u.lag(tf2)))]


def exac2(u, tr, tb, tc, ka, ta, _1, _2, kb, _3, _4, te, _5, kh, kf, tf, kc, kd, ke, _6, *curve):
    field = u.rest[2]
    rest = field * (1 + 0.577 * kc)
    by_voltage, by_current = (change(rectifier, (rest, a), (kc * field, kc * b)) for a, b in np.eye(2))
    voltage = (u.efd - by_current * u.ifd) / by_voltage
    fed_back = _rotating(u, ke, 0, curve, rest) * voltage + kd * u.ifd
    amplified = ka * u.lead_lag(tc, tb) / u.lag(ta) * (u.error(tr) - _rate(u, kf, tf) * fed_back)
    return [(u.s * te * voltage + (1 + kb * kh) * fed_back, kb * amplified)]


def exac1(u, tr, tb, tc, ka, ta, high, low, te, kf, tf, kc, kd, ke, *curve):
    return exac2(u, tr, tb, tc, ka, ta, 0, 0, 1, 0, 0, te, 0, 0, kf, tf, kc, kd, ke, 0, *curve[:4])


def exst1(u, tr, _1, _2, tc, tb, ka, ta, _3, _4, kc, kf, tf):
    return [(u.efd, ka * u.lead_lag(tc, tb) / u.lag(ta) * (u.error(tr) - _rate(u, kf, tf) * u.efd))]


def _fed(u, control, *supply):
    value, moved = u.supply(*supply)
    return [(u.efd, value * control + u.rest[2] / value * moved)]


def esst3a(u, tr, _1, _2, km, tc, tb, ka, ta, _3, _4, kg, kp, ki, most, kc, xl, _5, degrees, tm, _6, _7):
    control = km / u.lag(tm) * (ka * u.lead_lag(tc, tb) / u.lag(ta) * u.error(tr) - kg * u.efd)
    return _fed(u, control, kp, ki, xl, degrees, kc, most)


def esst4b(u, tr, kpr, kir, _1, _2, ta, kpm, kim, _3, _4, kg, kp, ki, most, kc, xl, degrees):
    control = (kpm + kim / u.s) * ((kpr + kir / u.s) / u.lag(ta) * u.error(tr) - kg * u.efd)
    return _fed(u, control, kp, ki, xl, degrees, kc, most)


def expic1(u, tr, ka, ta1, _1, _2, ta2, ta3, ta4, *others):
    """EXPIC1 with no rotating exciter and no rate feedback."""
    kp, ki, kc = others[-3:]
    control = ka * u.lag(ta1) / u.s * u.lag(ta3) / u.lag(ta2) / u.lag(ta4) * u.error(tr)
    return _fed(u, control, kp, ki, 0, 0, kc, np.inf)


def tgov1(u, r, t1, high, low, t2, t3, dt):
    return [(u.pm, -u.speed * (u.lead_lag(t2, t3) / u.lag(t1) / r + dt))]


def gast(u, r, t1, t2, t3, limit, kt, high, low, dt):
    return [(u.pm, -u.speed * (1 / (r * u.lag(t1) * u.lag(t2)) + dt))]


def hygov(u, droop, temporary, tr, tf, tg, rate, high, low, tw, at, dt, no_load):
    opening = u.output.real / at + no_load
    gate = -u.speed / (droop + u.lag(tf) * temporary * tr * u.s / u.lag(tr)) / u.lag(tg)
    flow = gate / u.lag(opening * tw / 2)
    head = 2 * (flow - gate) / opening
    return [(u.pm, at * (flow + head * (opening - no_load)) - dt * opening * u.speed)]


def ieesgo(u, t1, t2, t3, t4, t5, t6, k1, k2, k3, high, low):
    turbine = (1 - k2 + k2 / u.lag(t5) * (1 - k3 + k3 / u.lag(t6))) / u.lag(t4)
    return [(u.pm, -u.speed * k1 * u.lead_lag(t2, t3) / u.lag(t1) * turbine)]


def ieeeg1(u, bus, unit, k, t1, t2, t3, _1, _2, _3, _4, *stages):
    turbine = np.dot(stages[1::3], 1 / np.cumprod([u.lag(seconds) for seconds in stages[::3]]))
    return [(u.pm, -u.speed * k * u.lead_lag(t2, t1) / u.lag(t3) * turbine)]


def ggov1(u, select, flag, r, tpelec, _1, _2, kp, ki, kd, td, _3, _4, tact, kturb, _5, tb, tc, *others):
    """GGOV1 with the droop on the power, which is taken at the shaft, and a fuel flow that ignores the speed."""
    loop = (kp + ki / u.s + kd * u.s / u.lag(td)) / u.lag(tact) * kturb * u.lead_lag(tc, tb)
    rating = others[12] / (100 * u.size) or 1
    return [(u.pm, -u.speed * rating * loop / (1 + r * loop / u.lag(tpelec)))]


def _input(u, mode):
    return {0: 0, 1: u.speed, 2: u.frequency, 3: u.pe, 5: u.v}[mode]


def ieeest(u, mode, bus, a1, a2, a3, a4, a5, a6, t1, t2, t3, t4, t5, t6, ks, *limits):
    above, *below = (1 + a * u.s + b * u.s**2 for a, b in ((a5, a6), (a1, a2), (a3, a4)))
    shaped = above / np.prod(below) * u.lead_lag(t1, t2) * u.lead_lag(t3, t4)
    return [(u.vs, shaped * ks * t5 * u.s / u.lag(t6) * _input(u, mode))]


def st2cut(u, mode1, bus1, mode2, bus2, k1, k2, t1, t2, t3, t4, t5, t6, t7, t8, t9, t10, *limits):
    summed = k1 / u.lag(t1) * _input(u, mode1) + k2 / u.lag(t2) * _input(u, mode2)
    return [(u.vs, summed * t3 * u.s / u.lag(t4) * u.lead_lag(t5, t6) * u.lead_lag(t7, t8) * u.lead_lag(t9, t10))]


def stab2a(u, k2, t2, k3, t3, k4, k5, t5, limit):
    return [(u.vs, -((k2 * t2 * u.s / u.lag(t2)) ** 3) * (k3 / u.lag(t3) + k4) * (k5 / u.lag(t5)) ** 2 * u.pe)]


def _converter(u):
    """The changes of P, Q and the commands of the active and the reactive current. ANDES counts the last as drawn."""
    p, q, active, reactive = (u.get(f"REGCA1_{name}", "converter") / u.size for name in ("Pe", "Qe", "Ipcmd", "Iqcmd"))
    return p, q, active, -reactive


def _orders(u):
    """The changes of the plant controller's P and Q."""
    return u.get("REECB1_Pref", "electrical control") / u.size, u.get("REECB1_Qref", "electrical control") / u.size


def regca1(u, switch, tg, *others):
    p, q, active, reactive = _converter(u)
    rest = u.output / u.v0
    return [(p + q, u.v0 * (active + reactive) / u.lag(tg) + (rest.real + rest.imag) * u.v)]


def reecb1(u, bus, by_factor, vflag, qflag, priority, _1, _2, trv, low, high, kqv, _3, _4, _5, tp, *others):
    """REECB1 with QFLAG = 0."""
    tiq, tpord = others[8], others[-1]
    (p, _, active, reactive), (p_order, q_order), seen = _converter(u), _orders(u), u.v / u.lag(trv)
    q_order = u.output.imag / u.output.real * p / u.lag(tp) if by_factor else q_order
    support = 0 if low or high else -kqv * seen
    return [
        (active, p_order / u.lag(tpord) / u.v0 - u.output.real / u.v0**2 * seen),
        (reactive, (q_order / u.v0 - u.output.imag / u.v0**2 * seen) / u.lag(tiq) + support),
    ]


def repca1(u, *values):
    """REPCA1 on the unit's own bus and output. A dead band of some width passes nothing."""
    compensates, by_voltage, by_frequency, tfltr, kp, ki, tft, tfv, _, rc, xc, kc, _, _, low, high = values[4:20]
    kpg, kig, tp, f_low, f_high, _, _, _, _, tg, down, up = values[22:]
    p, q, *_ = _converter(u)

    def compensated(v, p, q):
        return abs(v - (rc + 1j * xc) * (p - 1j * q) / v) if compensates else v + kc * q

    held = change(compensated, (u.v0, u.v), (u.output.real, p), (u.output.imag, q)) if by_voltage else q
    q_order = 0 if low or high else -(kp + ki / u.s) * u.lead_lag(tft, tfv) / u.lag(tfltr) * held
    droop = 0 if f_low or f_high else (down + up) / 2
    p_order = -by_frequency * (kpg + kig / u.s) / u.lag(tg) * (droop * u.frequency + p / u.lag(tp))
    return list(zip(_orders(u), (p_order, q_order), strict=True))


DIAGRAMS = {
    **{each.__name__.upper(): each for each in (gencls, genrou, gensal, sexs, scrx, esdc1a, exdc2, ieeet1, ieeet2)},
    **{each.__name__.upper(): each for each in (exac1, exac2, exst1, esst3a, esst4b, expic1, tgov1, gast, hygov)},
    **{each.__name__.upper(): each for each in (ieesgo, ieeeg1, ggov1, ieeest, st2cut, stab2a, regca1, reecb1, repca1)},
    "GENSAE": gensal,
    "ESDC2A": esdc1a,
    "IEEEX1": esdc1a,
    "ESAC1A": exac1,
}


def miss(signals, model, values):
    """The largest relative difference between the linear model and the diagram."""
    pairs = DIAGRAMS[model](signals, *values)
    return max(abs(ours - theirs) / (max(abs(ours), abs(theirs)) or 1) for ours, theirs in pairs)

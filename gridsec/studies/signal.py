"""The worst attack as a time series, and its replay through the nonlinear equations.

The sensor makes the signal, chooses a replay's steps and measures the outcome. This is what all sensors share.
"""

from collections.abc import Hashable, Iterable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, warn
from gridsec.grid.power_flow import NoOperatingPointError
from gridsec.grid.schema import FORMAT_VERSION, as_json, json_attr
from gridsec.options import ScenarioKeywords
from gridsec.placement.answer import why_infinite
from gridsec.problem import arguments
from gridsec.problem.attrs import result_attrs
from gridsec.problem.inputs import as_grid
from gridsec.problem.new_power_flow import check_follows_power_flow, without_circuit
from gridsec.problem.outages import wanted_outages
from gridsec.problem.problem import Problem
from gridsec.problem.scenario import takes_scenario
from gridsec.problem.sensors import SENSORS
from gridsec.problem.sensors.signals import AGREEMENT, START_AGAIN, LinearRun, Player, WorstAttack
from gridsec.runtime.settings import with_default_float_errors
from gridsec.search.separation import WorstCase
from gridsec.studies.datasets import bus_variables

LOOSEST_TOLERANCE = 1e-3
"""A looser tolerance would state an impact that no signal comes near."""


@takes_scenario
def worst_signal(
    network: Any,
    monitors: Iterable[Hashable],
    attacked: Iterable[Hashable],
    *,
    dt: float | None = None,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Find a signal that triggers no alarm, and does nearly the damage of :func:`gridsec.attack_impact`.

    Against one monitor it reaches 95 % of the impact or more. Against several, or with independent signals, the impact
    is that of a mix of signals, and one signal may reach less. With ``outages``, ``lost_monitors`` or several
    operating conditions it is that of the worst case, which the attributes ``worst_outage``, ``worst_lost`` and
    ``worst_state`` name.

    Parameters
    ----------
    network
        A net, a graph or a grid, or several operating conditions.
    monitors, attacked
        The buses that have a monitor, and those at which the signal enters.
    dt
        The seconds between samples. With it the steps are even, so ``control.forced_response`` replays the signal as
        it is on :func:`gridsec.state_space`. Long steps can cost some of the damage, and a warning then says so. Steps
        that are too long for the signal, or that make more than a million samples, are an error.

    Returns
    -------
    xarray.Dataset
        The signal and its effect over ``time``, which starts at 0, from rest. Against a stealthy attack, the times are
        evenly spaced only with ``dt``, and the variables are:

        - ``signal``: the injected power, linear between samples. A bus receives it times its exposure. If the signals
          are independent, it has the further dimension ``attacked``.
        - ``signal_energy``: its energy so far, to compare with the attribute ``attack_energy``.
        - ``angle``, over ``bus`` too: the change of each bus's angle. ``bus_name`` has the buses' names.
        - ``monitor_energy``, over ``monitor`` too: each monitor's energy so far, to compare with its ``threshold``.
        - ``damage``: the damage so far.
        - ``impact``, ``share``: the proven bound, and the last damage over it.

        The energies are exact for the samples, and the signal leaves 0.4 % of every limit unused. Under
        ``stealth="always"`` the times go on after the signal, until the grid is at rest. A lost monitor is not in
        ``monitor``, and might trigger.

        With ``sensor="pmu"`` the signal is a sum of tones that fades in, at even steps of ``time``. It leaves 1 % of
        every limit unused, and its figures hold from the attribute ``steady_from`` on:

        - ``signal``, ``flow``: the source, and the swing of the worst circuit.
        - ``angle``, over ``bus`` too: on a large grid, only at the buses that swing most.
        - ``hz``, ``amplitude``, ``phase``, over ``tone``: the tones.
        - ``signal_mvar``, ``amplitude_mvar``, ``phase_mvar``: with ``injection="pq"``, the source's reactive power. If
          the signals are independent, these and their active counterparts have the further dimension ``attacked``.
        - ``alarm_share``, over ``monitor``: the most that any of its channels reaches, as a share of its alarm.
        - ``damage``, ``impact``, ``share``: the RMS swing that the signal causes, the proven bound, and their ratio.

    Examples
    --------
    >>> import gridsec
    >>> attack = gridsec.worst_signal(gridsec.load("paper14"), monitors=[2], attacked=[8])
    >>> bool(attack.share >= 0.95), bool((attack.monitor_energy < attack.threshold).all())
    (True, True)
    """
    dt = None if dt is None else arguments.number("dt", dt)
    problem = Problem.of(network, scenario).attacked_at(attacked)
    problem = problem.with_keywords(tolerance=min(problem.scenario.tolerance, LOOSEST_TOLERANCE))
    problem.check_sensor()
    buses = problem.buses
    watched = buses.positions(monitors, "monitors")
    entered = buses.positions(attacked, "attacked")
    if not problem.exposure[entered].any():
        raise GridsecError(
            "exposure is 0 at every attacked bus, so no signal enters; attack a bus that is exposed",
            keywords=["exposure"],
        )
    with problem.search(len(entered)) as search:
        worst = search.evaluate(watched).worst
        _check_has_signal(problem, worst)
        assert worst.scenario is not None
        condition = worst.scenario.condition
        left = [bus for bus in watched if bus in worst.left]
        if problem.is_single:
            result = _time_series(problem, worst, left, entered, dt)
        else:
            result = _in_one_condition(problem, condition, left, entered, dt)
    outage = problem.outage(condition)
    attrs = result_attrs(
        problem,
        "worst_signal",
        problem.unused_row_notices(watched),
        attacked_buses=as_json(buses.labels_at(entered)),
        worst_outage=as_json(outage.label if outage else None),
        worst_state=as_json(problem.key(condition)),
        worst_lost=as_json(buses.labels_at(bus for bus in watched if bus not in left)),
        reduced=int(problem.reduced),
        n_attacked=len(worst.scenario.attacked),
    )
    if dt is not None:
        attrs["dt"] = dt
    return result.assign_attrs(attrs)


def _check_has_signal(problem: Problem, worst: WorstCase) -> None:
    """Refuse a worst case whose impact is infinite or 0, as no signal is the worst then."""
    attacked = problem.buses.describe(problem.attackable)
    if worst.upper == np.inf:
        raise GridsecError(f"monitors: no signal at {attacked} is the worst. {why_infinite(problem, worst)}")
    if not worst.lower or worst.scenario is None:
        raise GridsecError(
            f"attacked: no signal at {attacked} does any damage that counts; attack other buses, or give the buses "
            "that it moves a weight"
        )


def _time_series(
    problem: Problem, worst: WorstCase, monitors: list[int], attacked: list[int], dt: float | None
) -> xr.Dataset:
    """Return the sensor's signal for the worst case of a problem with one operating point."""
    assert worst.scenario is not None
    conditions = problem.points[0].conditions
    attack = WorstAttack(
        conditions, problem.exposure, worst.scenario, worst.lower, worst.upper, worst.tones, monitors, attacked, dt
    )
    dataset, shown = problem.sensor.worst_signal(attack)
    return dataset.assign(bus_variables(problem.buses, shown))


def _in_one_condition(
    problem: Problem, condition: int, monitors: list[int], attacked: list[int], dt: float | None
) -> xr.Dataset:
    """Return the signal on the operating point that has this operating condition, over that point's own buses."""
    local, point, _ = problem.within(condition)
    local = local.with_keywords(lost_monitors=0)
    monitors = point.numbering.nodes(monitors)
    with local.search(len(attacked)) as search:
        worst = search.evaluate(monitors).worst
        return _time_series(local, worst, monitors, point.numbering.nodes(attacked), dt)


@with_default_float_errors
def replay(grid: xr.Dataset, signal: xr.Dataset) -> xr.Dataset:
    """Play what :func:`gridsec.worst_signal` returned through the nonlinear simulation of ANDES.

    The grid must have been loaded with ``dynamics="full"``. The linear model takes the same steps beside it.
    A signal whose worst case has a circuit out is played on the grid after that outage.
    You may change the values of ``signal`` and ``signal_mvar``, or cut off the end. It is played as you give it, with a
    warning if it no longer does what its own figures state.

    Parameters
    ----------
    grid
        A grid with full dynamics.
    signal
        The result of :func:`gridsec.worst_signal` on that grid.

    Returns
    -------
    xarray.Dataset
        The two runs, over ``model``. With PMUs, each figure is an RMS within the bands once the tones have faded in.

        - ``damage``, ``damage_ratio``: the damage in each model, and the nonlinear one over the linear one.
        - ``alarm_share``, over ``monitor``: the most that any of its channels reaches in the nonlinear simulation, as a
          share of its alarm. Above 1 it triggers. ``linear_alarm_share`` is the same for the linear model.
        - ``signal``, over ``time``: the injected power. A signal with reactive power also has ``signal_mvar``.
        - ``angle``, ``voltage``, over ``time`` and ``bus``: the change at each bus.
        - ``flow``, over ``time``: with PMUs, the swing of the worst circuit.
        - ``running_damage``, ``monitor_energy``, over ``time``: with other monitors, the running integrals.

    Examples
    --------
    >>> import andes, gridsec
    >>> raw, dyr = andes.get_case("kundur/kundur.raw"), andes.get_case("kundur/kundur_full.dyr")
    >>> grid = gridsec.load(raw, machines=dyr, dynamics="full")
    >>> signal = gridsec.worst_signal(grid, monitors=[7], attacked=[1], sensor="pmu", band=(1.5, 2))
    >>> round(float(gridsec.replay(grid, signal).damage_ratio), 2)
    1.02
    """
    from gridsec.adapters.andes.simulate import simulate  # ANDES is optional

    grid = as_grid(grid)
    if grid.attrs.get("dynamics") != "full":
        raise GridsecError(
            'replay needs the nonlinear equations; load the grid with dynamics="full" and a .dyr file',
            keywords=["dynamics"],
        )
    player = _player(grid, signal)
    run = player.play_linear()
    if not run.outcome.damage > 0:
        raise GridsecError("signal does no damage in the linear model, so there is none to compare; keep more of it")
    if not run.miss <= AGREEMENT:
        warn(
            f"in the replay's steps, the linear model misses the signal's own figures by {run.miss:.1%}; the signal "
            "was changed, made for another grid, or is too long to resolve, so compare only the two models with each "
            "other"
        )
    return _both_models(player, run, simulate(player.grid, player.attacked, run.time, run.power))


def _player(grid: xr.Dataset, signal: object) -> Player:
    """Return the player of the sensor that made a signal, or raise an error that says what cannot be played."""
    if not isinstance(signal, xr.Dataset) or signal.attrs.get("content") != "worst_signal":
        raise GridsecError(
            "signal must be what gridsec.worst_signal returned, with its attributes; call that on this grid first. To "
            "scale it, pass signal.assign(signal=3 * signal['signal'])"
        )
    if "sensor" not in signal.attrs:
        raise GridsecError(f"signal has lost 'sensor'; {START_AGAIN}")
    sensor = str(signal.attrs["sensor"])
    if sensor not in SENSORS:
        raise GridsecError(f"signal was made for the sensor {sensor!r}, which is unknown; {START_AGAIN}")
    return SENSORS[sensor].player(_as_the_signal_meets_it(grid, signal), signal)


def _as_the_signal_meets_it(grid: xr.Dataset, signal: xr.Dataset) -> xr.Dataset:
    """Return the grid after the outage that a signal was made for, if there is one."""
    label = json_attr(signal, "worst_outage")
    if label is None:
        return grid
    check_follows_power_flow(grid, "outages")
    outages = wanted_outages(grid, Network.of(grid), [tuple(label)])
    if not outages:
        raise GridsecError(f"signal was made for the outage of {label}, which this grid lacks; {START_AGAIN}")
    try:
        return without_circuit(grid, outages[0], may_creep=True)
    except NoOperatingPointError as error:
        raise error.within(f"signal was made for the outage of {outages[0].description}, after which ") from None


def _both_models(player: Player, run: LinearRun, nonlinear_readings: np.ndarray) -> xr.Dataset:
    """Return the result of a replay, with the linear and the nonlinear model side by side."""
    signal = player.signal
    shown = player.shown
    linear = run.outcome
    nonlinear = player.measure(run.time, nonlinear_readings, linear)
    readings = np.array([run.readings, nonlinear_readings])
    voltage = readings[:, :, player.network.n_buses + shown] * player.grid["voltage"].values[shown]
    variables = {
        "damage_ratio": ((), nonlinear.damage / linear.damage, {"units": "1"}),
        "damage": ("model", [linear.damage, nonlinear.damage], signal["damage"].attrs),
        "alarm_share": ("monitor", nonlinear.alarm_share, {"units": "1"}),
        "linear_alarm_share": ("monitor", linear.alarm_share, {"units": "1"}),
        "signal": (signal["signal"].dims, run.samples.real, {"units": "MW"}),
        "angle": (("model", "time", "bus"), readings[:, :, shown], {"units": "degree"}),
        "voltage": (("model", "time", "bus"), voltage, {"units": "pu"}),
        **bus_variables(player.buses, shown),
    }
    if np.iscomplexobj(run.samples):
        variables["signal_mvar"] = (signal["signal"].dims, run.samples.imag, {"units": "Mvar"})
    for name, series in linear.series.items():
        variables[name] = xr.Variable.concat([series, nonlinear.series[name]], "model")
    coords: dict[str, Any] = {"time": ("time", run.time, {"units": "s"}), "model": ["linear", "nonlinear"]}
    coords |= {name: signal[name].values for name in ("monitor", "attacked") if name in signal.coords}
    return xr.Dataset(variables, coords, signal.attrs | {"format_version": FORMAT_VERSION, "content": "replay"})

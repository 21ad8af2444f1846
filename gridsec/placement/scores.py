"""The scores that the electrical rules of thumb give each bus, from the DC power flow or the linear dynamics."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, sparse

from gridsec.dynamics.model import OSCILLATING, Response
from gridsec.dynamics.network import incidence, laplacian
from gridsec.dynamics.swing.equations import self_reactances
from gridsec.dynamics.transfer import factor
from gridsec.problem.outages import Outage, circuits, splitting
from gridsec.problem.problem import Problem
from gridsec.runtime.deadline import give_up_if_late

MAX_STATES = 1_500
"""The limit on one island for the rules from the dynamics, whose dense decompositions grow with its cube."""

FLOW_BLOCK = 128
GRAMIAN_BLOCK = 256
"""How many injections are solved at a time, to bound the memory."""

NO_DETOUR = 1e-9
"""Where less than this share of a circuit's flow can take another way, the rest is rounding and there is none."""

SLOWEST_MODES = 3
"""How many modes count as the inter-area ones, which wide-area monitoring is designed to see."""


class LeftOutError(Exception):
    """A rule cannot be applied to this grid. The message is a clause that says why."""


# Scores from the network.


class DcFlow:
    """Branch flows in MW, from the first end to the second. Each slack holds its angle and takes up the imbalance."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        network = problem.network
        is_slack = problem.grid["slack"].values.astype(bool)
        if not is_slack.any():
            raise LeftOutError("the grid has no slack bus, so it has no power flow")
        island = network.island[: network.n_buses]
        without_slack = np.setdiff1d(island, island[is_slack])
        if len(without_slack):
            buses = problem.describe_islands(np.flatnonzero(island == number) for number in without_slack)
            raise LeftOutError(f"there is no slack, and so no power flow, among buses {buses}")
        self._free = np.flatnonzero(~is_slack)
        self._incidence = incidence(network.ends, network.n_buses)
        self._flows = sparse.csr_array(sparse.diags_array(network.susceptance) @ self._incidence)
        try:
            self._lu = factor(laplacian(network.ends, network.susceptance, network.n_buses)[self._free][:, self._free])
        except RuntimeError as error:
            raise LeftOutError("the reactances cancel, so the DC power flow has no solution") from error

    def response(self, power: np.ndarray) -> np.ndarray:
        """Return PTDF × power: the flows that injections add, for one vector over the buses or for columns of them."""
        give_up_if_late()
        angles = np.zeros(power.shape)
        angles[self._free] = self._lu.solve(power[self._free])
        return self._flows @ angles

    def scheduled(self) -> np.ndarray:
        """Return the flows of the intact grid."""
        grid = self._problem.grid
        held_angles = np.where(grid["slack"].values, grid["slack_angle"].values, 0.0)
        driven = self._flows @ held_angles - grid["susceptance"].values * grid["phase_shift"].values
        return driven + self.response(grid["injection"].values - self._incidence.T @ driven)

    def after(self, outages: Sequence[Outage]) -> Iterator[tuple[Outage, np.ndarray]]:
        """Yield each outage with the flows after it, except those that cut a part off from every slack.

        An outage acts as transfers t between its ends that equal what the lost share s would carry: t = s (f + H t).
        """
        before = self.scheduled()
        splits = splitting(self._problem.grid, self._problem.network, outages)
        for outage, split, response in zip(outages, splits, self._transfer_responses(outages), strict=True):
            lost = outage.branches
            left, detours, right = np.linalg.svd(np.eye(len(lost)) - outage.share[:, None] * response[lost])
            has_detour = detours > NO_DETOUR
            # A star point or an open line end is cut off too, but takes no bus with it.
            if has_detour.all() or not split:
                carried = outage.share * before[lost]
                transfers = right[has_detour].T @ (left[:, has_detour].T @ carried / detours[has_detour])
                flows = before + response @ transfers
                flows[lost] *= 1 - outage.share
                yield outage, flows

    def _transfer_responses(self, outages: Sequence[Outage]) -> Iterator[np.ndarray]:
        """Yield for each outage its H: the flows that 1 MW from end to end of each of its branches adds."""
        for start in range(0, len(outages), FLOW_BLOCK):
            rows = [outage.branches for outage in outages[start : start + FLOW_BLOCK]]
            responses = self.response(self._incidence[np.concatenate(rows)].T.toarray())
            yield from np.split(responses, np.cumsum([len(each) for each in rows])[:-1], axis=1)


def transfer_sensitivity(problem: Problem) -> np.ndarray:
    """Return Σ_l |PTDF_li|: the MW of flow, over all branches, that 1 MW from bus i to the slack moves."""
    flow = DcFlow(problem)
    n_buses = problem.network.n_buses
    scores = []
    for start in range(0, n_buses, FLOW_BLOCK):
        injections = np.eye(n_buses, min(FLOW_BLOCK, n_buses - start), -start)
        scores.append(np.abs(flow.response(injections)).sum(axis=0))
    return np.concatenate(scores)


def contingency_severity(problem: Problem) -> np.ndarray:
    """Return the largest performance index Σ_l (flow_l / rating_l)² after the loss of one circuit at each bus."""
    flow = DcFlow(problem)
    network = problem.network
    rating = problem.grid["rating"].values
    if np.isnan(rating).all():
        raise LeftOutError("no branch has a rating")
    severity = np.zeros(network.n_buses)
    is_radial = True
    for outage, flows in flow.after(circuits(problem.grid, problem.buses, network)):
        ends = network.ends[outage.branches].ravel()
        if problem.buses.hidden[ends].any() and len(outage.branches) == 1:
            continue  # a line that is open at one end is as good as out already
        is_radial = False
        rating_left = rating.copy()
        rating_left[outage.branches] *= 1 - outage.share
        is_rated = rating_left > 0
        severity[ends] = np.maximum(severity[ends], np.sum((flows[is_rated] / rating_left[is_rated]) ** 2))
    if is_radial:
        raise LeftOutError("the grid is radial, so the loss of any circuit splits it")
    if not severity.any():
        raise LeftOutError("no power flows on any rated branch")
    return severity


def short_circuit_strength(problem: Problem) -> np.ndarray:
    """Return 1 / |X_ii|, with X_ii the reactance from bus i to the machines' internal voltages."""
    reactance = np.abs(self_reactances(problem.grid))
    if not reactance.all():
        raise LeftOutError("some machine has no transient reactance, so a fault there would draw an infinite current")
    strength = np.zeros(problem.network.n_buses)
    strength[problem.buses.visible] = 1 / reactance
    return strength


# Scores from the dynamics.


def modal_observability(problem: Problem) -> np.ndarray:
    """Return Σ_k |c_i v_k|² / ‖C v_k‖²: bus i's share of the shapes v_k of its island's slowest oscillating modes."""
    scores = np.zeros(problem.network.n_buses)
    for buses in _swinging_islands(problem):
        a, c = _without_drift(_exact_response(problem, buses[:1]))
        poles, vectors = np.linalg.eig(a)
        oscillating = np.flatnonzero(poles.imag > OSCILLATING * np.abs(poles).max())
        slowest = oscillating[np.argsort(poles.imag[oscillating])[:SLOWEST_MODES]]
        shapes = np.abs(c[buses] @ vectors[:, slowest]) ** 2
        scores[buses] = (shapes / np.maximum(shapes.sum(axis=0), np.finfo(float).tiny)).sum(axis=1)
    if not scores.any():
        raise LeftOutError("the grid has no oscillating mode")
    return scores


def gramian_traces(problem: Problem) -> np.ndarray:
    """Return tr(Bᵀ W_i B), where W_i is the observability Gramian of bus i's angle and B holds the attackable buses.

    That is the energy at the bus after a unit impulse at each of those in turn, whatever the states' coordinates. It
    equals c_i X c_iᵀ with the one controllability Gramian X.
    """
    scores = np.zeros(problem.network.n_buses)
    exposure = problem.exposure
    for buses in _swinging_islands(problem):
        a, c = _without_drift(_exact_response(problem, buses[:1]))
        targets = np.intersect1d(problem.attackable, buses[exposure[buses] > 0])
        forcing = np.zeros_like(a)
        for start in range(0, len(targets), GRAMIAN_BLOCK):
            block = targets[start : start + GRAMIAN_BLOCK]
            b = _exact_response(problem, block, exposure[block]).b[-len(a) :]
            forcing += b @ b.T
        give_up_if_late()
        gramian = linalg.solve_continuous_lyapunov(a, -forcing)
        scores[buses] = np.maximum(np.sum(c[buses] @ gramian * c[buses], axis=1), 0)
    if not scores.any():
        raise LeftOutError("the grid has no mode but the drift of all angles together")
    return scores


def _swinging_islands(problem: Problem) -> list[np.ndarray]:
    """Return the visible buses of each island that has more states than its drift."""
    model = problem.points[0].conditions.intact
    island = problem.network.island
    visible = problem.buses.visible
    n_states = {number: model.n_states(np.flatnonzero(island == number)) for number in np.unique(island[visible])}
    most = max(n_states.values())
    if most > MAX_STATES:
        raise LeftOutError(f"it would take too long on {most:,} states, as its limit is {MAX_STATES:,}")
    return [visible[island[visible] == number] for number, size in n_states.items() if size > 1]


def _exact_response(problem: Problem, buses: np.ndarray, gains: np.ndarray | float = 1.0) -> Response:
    """Return the unreduced model of an island, with an input at each of these buses."""
    give_up_if_late()
    model = problem.points[0].conditions.intact
    return model.response((np.arange(model.n_inputs)[:, None] == buses) * gains, None)


def _without_drift(response: Response) -> tuple[np.ndarray, np.ndarray]:
    """Return an island's A and C, less the drift of all angles together, which never decays."""
    n_drifts = len(response.drift_states)
    a = response.a[n_drifts:, n_drifts:]
    c = response.angles
    # The first state is the drift plus A₁₂ A⁻¹ times the others.
    coupling = linalg.solve(a.T, response.a[:n_drifts, n_drifts:].T).T
    return a, c[:, n_drifts : len(response.a)] + c[:, :n_drifts] @ coupling

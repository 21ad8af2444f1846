"""The DC power flow, and the two rules that rest on it: transfer sensitivity and N-1 severity."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from gridsec.dynamics.network import incidence, laplacian
from gridsec.dynamics.transfer import factor
from gridsec.problem.outages import Outage, circuits, splitting
from gridsec.problem.problem import Problem
from gridsec.studies.datasets import LeftOutError

BLOCK = 128
"""Right-hand sides solved at a time, to bound the memory."""

NO_DETOUR = 1e-9
"""Where less than this share of a circuit's flow can take another way, the rest is rounding and there is none."""


class DcFlow:
    """Branch flows in MW, from the first end to the second. Each slack holds its angle and takes up the imbalance."""

    def __init__(self, problem: Problem) -> None:
        self.problem, network = problem, problem.network
        slack, island = problem.grid["slack"].values.astype(bool), network.island[: network.n_buses]
        if not slack.any():
            raise LeftOutError("the grid has no slack bus, so it has no power flow")
        if len(adrift := np.setdiff1d(island, island[slack])):
            buses = problem.describe_islands(np.flatnonzero(island == number) for number in adrift)
            raise LeftOutError(f"there is no slack, and so no power flow, among buses {buses}")
        self._free = np.flatnonzero(~slack)
        self._incidence = incidence(network.ends, network.n_buses)
        self._flows = sparse.csr_array(sparse.diags_array(network.susceptance) @ self._incidence)
        try:
            self._lu = factor(laplacian(network.ends, network.susceptance, network.n_buses)[self._free][:, self._free])
        except RuntimeError as error:
            raise LeftOutError("the reactances cancel, so the DC power flow has no solution") from error

    def response(self, power: np.ndarray) -> np.ndarray:
        """PTDF × power: the flows that these injections add, for one vector over the buses or for columns of them."""
        angles = np.zeros(power.shape)
        angles[self._free] = self._lu.solve(power[self._free])
        return self._flows @ angles

    def scheduled(self) -> np.ndarray:
        """The flows of the intact grid."""
        grid = self.problem.grid
        held = np.where(grid["slack"].values, grid["slack_angle"].values, 0.0)
        driven = self._flows @ held - grid["susceptance"].values * grid["phase_shift"].values
        return driven + self.response(grid["injection"].values - self._incidence.T @ driven)

    def after(self, outages: Sequence[Outage]) -> Iterator[tuple[Outage, np.ndarray]]:
        """The flows with each circuit out in turn, but for those whose loss cuts a part off from every slack.

        An outage acts as transfers t between its ends that equal what the lost share s would carry: t = s (f + H t).
        """
        before, problem = self.scheduled(), self.problem
        splits = splitting(problem.grid, problem.network, outages)
        for start in range(0, len(outages), BLOCK):
            block = outages[start : start + BLOCK]
            rows = [outage.branches for outage in block]
            responses = self.response(self._incidence[np.concatenate(rows)].T.toarray())
            edges = np.cumsum([len(each) for each in rows])[:-1]
            for i, (outage, response) in enumerate(zip(block, np.split(responses, edges, axis=1), strict=True), start):
                lost, share = outage.branches, outage.share
                left, detours, right = np.linalg.svd(np.eye(len(lost)) - share[:, None] * response[lost])
                real = detours > NO_DETOUR
                # A star point or an open line end is cut off too, but takes no bus with it.
                if real.all() or not splits[i]:
                    transfers = right[real].T @ (left[:, real].T @ (share * before[lost]) / detours[real])
                    flows = before + response @ transfers
                    flows[lost] *= 1 - share
                    yield outage, flows


def transfer_sensitivity(problem: Problem) -> np.ndarray:
    """Σ_l |PTDF_li|: the MW of flow, over all branches, that 1 MW from bus i to the slack moves."""
    flow, n = DcFlow(problem), problem.network.n_buses
    blocks = (np.eye(n, min(BLOCK, n - start), -start) for start in range(0, n, BLOCK))
    return np.concatenate([np.abs(flow.response(block)).sum(axis=0) for block in blocks])


def contingency_severity(problem: Problem) -> np.ndarray:
    """The largest performance index Σ_l (flow_l / rating_l)² after the loss of one circuit at the bus."""
    flow, network, rating = DcFlow(problem), problem.network, problem.grid["rating"].values
    if np.isnan(rating).all():
        raise LeftOutError("no branch has a rating")
    severity, any_outage = np.zeros(network.n_buses), False
    for outage, flows in flow.after(circuits(problem.grid, problem.buses, network)):
        ends, left = network.ends[outage.branches].ravel(), rating.copy()
        if problem.buses.hidden[ends].any() and len(outage.branches) == 1:
            continue  # a line that is open at one end is as good as out already
        left[outage.branches] *= 1 - outage.share
        rated, any_outage = left > 0, True
        severity[ends] = np.maximum(severity[ends], np.sum((flows[rated] / left[rated]) ** 2))
    if not any_outage:
        raise LeftOutError("the grid is radial, so the loss of any circuit splits it")
    if not severity.any():
        raise LeftOutError("no power flows on any rated branch")
    return severity

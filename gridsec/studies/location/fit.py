"""How likely each bus, and each pair of buses, is to be the source of one tone.

The phasors are taken as y = G u + noise + ε errors, all Gaussian. The source u and the size ε of the model's errors are
unknown, and are averaged out. A score is the logarithm of the likelihood that remains.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import logsumexp

from gridsec.studies.location.responses import Responses

ERROR_SIZES = np.geomspace(0.01, 2.0, 14)
"""The relative errors of the plants' and loads' models that are tried. No model is better than the first."""

MIXES = np.array([[1.0, 1e-3], [1.0, 0.1], [1.0, 1.0], [0.03, 1.0]])
"""The powers in MW² and Mvar² that a source may have, but for a factor: a load, a governor, any, and an exciter."""

BULK = 20.0
"""The weight in a score of the logarithm of what a plain fit explains, over what it leaves.

The errors are sized by the measured swings, so on their own they could pass for the whole oscillation, and leave the
source to explain the model's worst fault. But errors drive nothing: the source must explain most of what was measured.
"""

GOOD_MISFIT = 0.3
"""Misfits below this are usual with a sound model, and hardly tell the buses apart."""

BEAM = 10
"""How many of the best single buses are tried as one of a pair."""


class Scan(NamedTuple):
    """The score of one more source at each bus."""

    score: np.ndarray
    squares: np.ndarray
    """The weighted squares that the best source at each bus leaves, at the likeliest size of the errors."""
    error_size: np.ndarray
    """For each bus, the number of its likeliest entry of :data:`ERROR_SIZES`."""
    variances: np.ndarray
    """Over (bus, injection): the likeliest powers of its source."""


class Fit:
    """Scores the buses for one tone. It works in coordinates in which noise and errors are both independent."""

    def __init__(self, responses: Responses) -> None:
        self.responses = responses
        scale = 1 / np.sqrt(np.diag(responses.noise).real)
        scaled = [scale[:, None] * each * scale for each in (responses.errors, responses.noise)]
        ratios, directions = linalg.eigh(*scaled)
        rotation = directions.conj().T * scale
        self._measured = rotation @ responses.measured
        self._paths = np.tensordot(rotation, responses.of_sources, 1)
        self._weights = 1 / (1 + ERROR_SIZES[:, None] ** 2 * np.maximum(ratios, 0))
        p, q = self._paths[:, 0], self._paths[:, 1]
        self._gram = self._weights @ np.abs(p) ** 2, self._weights @ np.abs(q) ** 2, self._weights @ (p.conj() * q)
        counted = responses.weights > 0
        self._plain_measured = (responses.weights * responses.measured)[counted]
        self._plain_paths = responses.weights[counted, None, None] * responses.of_sources[counted]
        self.alone = self.scan()

    def scan(self, beside: int | None = None) -> Scan:
        """Return the scores of a source at each bus, alone or ``beside`` one at another bus."""
        weighted = self._weights * self._measured
        seen = np.tensordot(weighted.conj(), self._paths, 1).conj()
        total = (weighted @ self._measured.conj()).real
        base = np.log(self._weights).sum(axis=1)
        pp, qq, pq = self._gram
        if beside is not None:
            # The other source is one more kind of noise, by Woodbury's identity.
            held = self._paths[:, :, beside] * np.sqrt(self.alone.variances[beside])
            held_weighted = self._weights[:, None, :] * held.conj().T
            root = np.linalg.cholesky(np.eye(2) + held_weighted @ held)
            taken = np.linalg.solve(root, held_weighted)
            of_paths = np.tensordot(taken, self._paths, 1)
            of_measured = taken @ self._measured
            pp = np.maximum(pp - np.sum(np.abs(of_paths[:, :, 0]) ** 2, axis=1), 0)
            qq = np.maximum(qq - np.sum(np.abs(of_paths[:, :, 1]) ** 2, axis=1), 0)
            pq = pq - np.sum(of_paths[:, :, 0].conj() * of_paths[:, :, 1], axis=1)
            seen = seen - np.einsum("ehib,eh->eib", of_paths.conj(), of_measured)
            total = total - np.sum(np.abs(of_measured) ** 2, axis=1)
            base = base - 2 * np.log(np.diagonal(root, axis1=1, axis2=2).real).sum(axis=1)

        # Each bus's source is taken to be about as large as it would have to be, to explain all that is left.
        of_p, of_q = MIXES.T[:, :, None, None]
        strength = of_p * self._gram[0] + of_q * self._gram[1]
        size = np.maximum(total, 1)[:, None] / np.where(strength > 0, strength, np.inf)
        explained, volume = _explained(pp, qq, pq, seen, size * of_p, size * of_q)
        scores = (base - total)[:, None] + explained - volume

        mix, error_size = np.divmod(scores.reshape(-1, scores.shape[-1]).argmax(axis=0), len(ERROR_SIZES))
        variances = MIXES[mix] * size[mix, error_size, np.arange(len(mix))][:, None]
        score = logsumexp(scores, axis=(0, 1)) - np.log(len(MIXES))
        left = self._squared_misfits(self._plain_measured, beside)
        score += BULK * np.log((1.001 - left) / (GOOD_MISFIT**2 + left))
        likeliest = error_size[score.argmax()]
        free = 1e6 * size[2, likeliest]
        most = _explained(pp[likeliest], qq[likeliest], pq[likeliest], seen[likeliest], free, free)[0]
        return Scan(score, total[likeliest] - most, error_size, variances)

    def least_misfit(self, signs: np.ndarray) -> float:
        """Return the misfit of one source at the bus where it is least, with each channel multiplied by its sign."""
        measured = signs[self.responses.weights > 0] * self._plain_measured
        return float(np.sqrt(self._squared_misfits(measured, None).min()))

    def _squared_misfits(self, measured: np.ndarray, beside: int | None) -> np.ndarray:
        """Return the squared misfit of a plain least-squares fit at each bus."""
        paths = self._plain_paths
        total = np.sum(np.abs(measured) ** 2) or 1.0
        strength = np.sum(np.abs(paths) ** 2, axis=(0, 1))
        if beside is not None:
            held = linalg.orth(paths[:, :, beside], 1e-3)
            measured = measured - held @ (held.conj().T @ measured)
            paths = paths - np.tensordot(held, np.tensordot(held.conj().T, paths, 1), 1)
        pp, qq = np.sum(np.abs(paths) ** 2, axis=0)
        pq = np.sum(paths[:, 0].conj() * paths[:, 1], axis=0)
        free = 1e6 / np.where(strength > 0, strength, np.inf)
        explained = _explained(pp, qq, pq, np.tensordot(measured.conj(), paths, 1).conj(), free, free)[0]
        return np.maximum(np.sum(np.abs(measured) ** 2) - explained, 0) / total

    def plain_fit(self, buses: Sequence[int]) -> tuple[np.ndarray, float]:
        """Return the channels' phasors in a plain least-squares fit of sources at these buses, and its misfit."""
        paths = np.hstack([self._plain_paths[:, :, bus] for bus in buses])
        sizes = np.linalg.lstsq(paths, self._plain_measured, rcond=1e-6)[0]
        misfit = np.linalg.norm(self._plain_measured - paths @ sizes) / (np.linalg.norm(self._plain_measured) or 1.0)
        return np.hstack([self.responses.of_sources[:, :, bus] for bus in buses]) @ sizes, float(misfit)

    def best_pair(self, prior: np.ndarray) -> tuple[int, int, float]:
        """Return the likeliest two buses for two sources, and their score with the ``prior`` of each."""
        waiting = np.argsort(-(self.alone.score + prior))[:BEAM].tolist()
        partners: dict[int, tuple[int, float]] = {}
        while waiting and len(partners) < 3 * BEAM:
            bus = waiting.pop(0)
            if bus not in partners and np.isfinite(prior[bus]):
                scores = self.scan(bus).score + prior + prior[bus]
                scores[bus] = -np.inf
                partners[bus] = int(scores.argmax()), float(scores.max())
                waiting.append(partners[bus][0])
        first = max(partners, key=lambda bus: partners[bus][1])
        return first, *partners[first]

    def sources_at(self, buses: Sequence[int]) -> np.ndarray:
        """Return the phasors of the sources at one bus or two that fit best, over (bus, injection)."""
        scans = [self.alone] if len(buses) == 1 else [self.scan(other) for other in reversed(buses)]
        weights = self._weights[scans[0].error_size[buses[0]]]
        # Wider variances leave the sizes unbiased, and still settle what the channels cannot tell.
        spread = np.sqrt(10 * np.concatenate([scan.variances[bus] for scan, bus in zip(scans, buses, strict=True)]))
        paths = np.hstack([self._paths[:, :, bus] for bus in buses]) * spread
        weighted = weights * paths.conj().T
        sizes = np.linalg.solve(np.eye(len(spread)) + weighted @ paths, weighted @ self._measured)
        return (spread * sizes).reshape(-1, 2)


def _explained(
    pp: np.ndarray, qq: np.ndarray, pq: np.ndarray, seen: np.ndarray, of_p: np.ndarray, of_q: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return bᴴ (H + V⁻¹)⁻¹ b and log det(I + V H), for the 2 × 2 matrices H = [pp pq; . qq] and V = diag(of_p, of_q).

    They are what a source with the variances V explains, and the price of its freedom.
    """
    seen_p, seen_q = seen[..., 0, :], seen[..., 1, :]
    first = 1 + of_p * pp
    second = 1 + of_q * np.maximum(qq - of_p * np.abs(pq) ** 2 / first, 0)
    left_of_q = seen_q - of_p * pq.conj() * seen_p / first
    return of_p * np.abs(seen_p) ** 2 / first + of_q * np.abs(left_of_q) ** 2 / second, np.log(first * second)

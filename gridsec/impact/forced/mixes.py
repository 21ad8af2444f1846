"""The best tones of a source with several inputs, at given frequencies. A tone is then also a complex mix v of them.

For multipliers w ≥ 0 that add up to 1, let W(f) = Σ w_c h_c* h_c, with each limit's row h_c divided by its alarm. The
tone that does most to a circuit h for what it uses has v = W⁻¹ h*, and no tones within the limits do more than

    max over f of  h W⁻¹ h*.

Those tones join a linear program, whose mix is a lower bound and whose dual gives the next w, until the two meet.

W is never formed, as its condition number may be 1e16. Its factor R, with W = R* R, comes from the weighted rows
themselves. Arrays have the inputs first and the frequencies last, so that each step is one operation on long rows.
"""

import numpy as np

from gridsec.impact.forced.wiring import ForcedTerms
from gridsec.impact.simplex import Mixer

STEADYING = 0.25
"""The share of the best multipliers so far in the next ones. The program's own may leave a mix unheard."""

NEW_TONES = 10
"""The most tones that join the linear program in one step."""

JOINING = 4
"""The most limits that join the linear program at a time."""

MOST_STEPS = 60
CLOSE = 1e-5
""":func:`best_phasors` ends after so many steps, or once its bounds are this close."""


def factor(rows: np.ndarray) -> np.ndarray:
    """Return the upper triangular R over (input, input, …, point), from rows over (input, …, row, point).

    This is the modified method of Gram and Schmidt. An input that no row hears gets a tiny pivot in the place of 0.
    """
    n_inputs = len(rows)
    least = np.finfo(rows.dtype).tiny ** (1 / 3)
    upper = np.zeros((n_inputs, n_inputs, *rows.shape[1:-2], rows.shape[-1]), dtype=rows.dtype)
    columns = list(rows)
    for i in range(n_inputs):
        conjugate = columns[i].conj()
        pivot = np.maximum(np.sqrt(_dot(conjugate, columns[i]).real), least)
        upper[i, i] = pivot
        for j in range(i + 1, n_inputs):
            upper[i, j] = _dot(conjugate, columns[j]) / pivot
            columns[j] = columns[j] - columns[i] * (upper[i, j] / pivot)[..., None, :]
    return upper


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first * second).sum(axis=-2)


def inverse(upper: np.ndarray) -> np.ndarray:
    """Return X = R⁻¹ for an upper triangular R, so that W⁻¹ = X X*."""
    found = np.zeros_like(upper)
    for j in range(len(upper)):
        found[j, j] = 1 / upper[j, j].real
        for i in reversed(range(j)):
            found[i, j] = -(upper[i, i + 1 : j + 1] * found[i + 1 : j + 1, j]).sum(axis=0) * found[i, i]
    return found


def whitened(rows: np.ndarray, inverted: np.ndarray) -> np.ndarray:
    """Return h X for rows over (input, …, row, point). Its squared length is h W⁻¹ h*."""
    found = rows[0] * inverted[0, :, ..., None, :]
    for i in range(1, len(rows)):
        found[i:] += rows[i] * inverted[i, i:, ..., None, :]
    return found


def squared(values: np.ndarray) -> np.ndarray:
    """Return |values|²."""
    return values.real**2 + values.imag**2


def leverages(rows: np.ndarray) -> np.ndarray:
    """Return how much each row alone hears of some mix, from 0 to 1, over (…, row, point)."""
    return squared(whitened(rows, inverse(factor(rows)))).sum(axis=0)


class Limits:
    """The limits on a source at some points of frequency: the channels, and then each source's own size.

    *Multipliers* have an entry for each limit, and a last one that is shared evenly among them all.

    Attributes
    ----------
    rows
        Over (input, row, point). A channel has one row, and a source one for each of its injections.
    count
        The number of limits.
    """

    def __init__(self, heard: np.ndarray, terms: ForcedTerms) -> None:
        n_inputs, n_channels, n_points = heard.shape
        n_own = n_inputs if terms.source_mw < np.inf else 0
        own = np.broadcast_to(np.eye(n_inputs, n_own)[:, :, None] / terms.source_mw, (n_inputs, n_own, n_points))
        self.rows = np.concatenate([heard, own], axis=1) if n_own else heard
        self._limit_of_row = np.r_[:n_channels, n_channels + np.arange(n_own) // len(terms.injections)]
        self._first_row = np.flatnonzero(np.diff(self._limit_of_row, prepend=-1))
        self.count = len(self._first_row)
        self._even_rows = factor(self.rows).swapaxes(0, 1) / np.sqrt(self.count)

    def even(self) -> np.ndarray:
        """Return the multipliers that treat all limits alike."""
        return np.append(np.zeros(self.count), 1.0)

    def factor(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the factor R of W, over (input, input, point)."""
        weights = multipliers[self._limit_of_row]
        active = np.flatnonzero(weights)
        weighted = self.rows[:, active] * np.sqrt(weights[active, None])
        return factor(np.concatenate([weighted, self._even_rows * np.sqrt(multipliers[-1])], axis=1))

    def use(self, points: np.ndarray, mixes: np.ndarray) -> np.ndarray:
        """Return the squared share of each limit that some tones use, over (tone, limit)."""
        by_row = squared((self.rows[:, :, points] * mixes[:, None]).sum(axis=0))
        return np.add.reduceat(by_row, self._first_row).T


def best_mixes(circuit: np.ndarray, inverted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return h W⁻¹ h* at each point, and the mixes W⁻¹ h* over (input, point), scaled to swing the circuit h by 1."""
    through = whitened(circuit[:, None], inverted)[:, 0]
    ratio = squared(through).sum(axis=0)
    return ratio, (inverted * through.conj()).sum(axis=1) / np.where(ratio > 0, ratio, 1)


class ToneSearch:
    """The search for the best tones against one circuit. Every figure is a squared impact.

    Attributes
    ----------
    value
        What the best tones so far do within all limits.
    multipliers, ceiling
        The best multipliers so far, and the bound that they give at the points.
    """

    def __init__(self, limits: Limits, circuit: np.ndarray, labels: np.ndarray, start: np.ndarray) -> None:
        """Start from some multipliers. ``circuit`` is over (input, point), and ``labels`` name the points."""
        self.value = 0.0
        self.multipliers = start
        self._dual = start
        self._listed: list[int] = []
        """The limits in the linear program. Another joins once a mix passes it."""
        self._mixer: Mixer | None = None
        self._uses = np.empty((0, limits.count))
        self._mixes = np.empty((len(circuit), 0), dtype=complex)
        self._labels = labels[:0]
        self._best = np.empty(0, int), np.empty(0)
        self.move_to(limits, circuit, labels)

    def move_to(self, limits: Limits, circuit: np.ndarray, labels: np.ndarray) -> None:
        """Go on with other points, and keep the tones so far."""
        self._limits = limits
        self._circuit = circuit
        self._point_labels = labels
        self.ceiling = np.inf

    def step(self) -> None:
        """Try new multipliers, add the tones that they find best, and solve the linear program."""
        tried = self.multipliers
        if self.ceiling < np.inf:
            tried = STEADYING * tried + (1 - STEADYING) * self._dual
        ratio, mixes = best_mixes(self._circuit, inverse(self._limits.factor(tried)))
        if ratio.max() < self.ceiling:
            self.ceiling = float(ratio.max())
            self.multipliers = tried
        points = _peaks(ratio)
        if len(points):
            self._add(self._limits.use(points, mixes[:, points]))
            self._mixes = np.hstack([self._mixes, mixes[:, points]])
            self._labels = np.concatenate([self._labels, self._point_labels[points]])
            self._solve()

    def tones(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels of the best tones' points, and their phasors over (input, tone).

        Mixes at one point are averaged. That does the same damage, and uses no more of any limit.
        """
        chosen, amounts = self._best
        labels, tone = np.unique(self._labels[chosen], return_inverse=True)
        shares = (tone[:, None] == np.arange(len(labels))) * amounts[:, None]
        return labels, self._mixes[:, chosen] @ shares / np.sqrt(shares.sum(axis=0))

    def _add(self, uses: np.ndarray) -> None:
        self._uses = np.vstack([self._uses, uses])
        is_missed = 2 * uses[:, self._listed].max(axis=1, initial=0) < uses.max(axis=1)
        if is_missed.any():
            self._list(np.unique(uses[is_missed].argmax(axis=1)))
        elif self._mixer is not None:
            self._mixer.add(uses[:, self._listed])

    def _list(self, limits: np.ndarray) -> None:
        self._listed += limits.tolist()
        self._mixer = Mixer(len(self._listed))
        self._mixer.add(self._uses[:, self._listed])

    def _solve(self) -> None:
        while True:
            assert self._mixer is not None
            chosen, amounts, dual = self._mixer.solve()
            use = amounts @ self._uses[chosen]
            if amounts.sum() > self.value * use.max():
                self.value = float(amounts.sum() / use.max())
                self._best = chosen[amounts > 0], amounts[amounts > 0] / use.max()
            use[self._listed] = 0
            if use.max() <= 1:
                break
            passed = np.argsort(-use)[:JOINING]
            self._list(passed[use[passed] > 1])
        self._dual = np.zeros(len(self.multipliers))
        self._dual[self._listed] = dual / dual.sum()


def _peaks(ratio: np.ndarray) -> np.ndarray:
    """Return the points at which to add tones: the highest local maxima, or all of a few points."""
    is_peak = ratio > 0
    if len(ratio) > NEW_TONES:
        is_peak[1:] &= ratio[1:] > ratio[:-1]
        is_peak[:-1] &= ratio[:-1] >= ratio[1:]
    peaks = np.flatnonzero(is_peak)
    return peaks[np.argsort(-ratio[peaks])[:NEW_TONES]]


def best_phasors(limits: Limits, circuit: np.ndarray) -> np.ndarray:
    """Return the phasors over (input, point) that swing a circuit most within the limits. Some may be 0."""
    search = ToneSearch(limits, circuit, np.arange(circuit.shape[1]), limits.even())
    for _ in range(MOST_STEPS):
        search.step()
        if search.ceiling <= search.value * (1 + CLOSE):
            break
    phasors = np.zeros(circuit.shape, dtype=complex)
    points, found = search.tones()
    phasors[:, points] = found
    return phasors

"""At which corner of its bus a label hides the least."""

import numpy as np

CORNERS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])
"""The signs of x and y, in the order of preference."""

OVER_A_LABEL = 10
"""How much worse it is to cover another label than a bus."""


class Corners:
    """Places labels one by one among the buses' marks. Places are complex numbers, and all lengths are in points."""

    def __init__(self, places: np.ndarray, radii: np.ndarray, room: float) -> None:
        """The marks lie in the middle of a map that is ``room`` wide."""
        self._points = np.c_[places.real, places.imag]
        self._low, self._high = self._points - radii[:, None], self._points + radii[:, None]
        middle = (places.real.min() + places.real.max()) / 2
        self._left, self._right = middle - room / 2, middle + room / 2

    def take(self, bus: int, away: float, width: float, height: float) -> tuple[int, int]:
        """The corner at which a label covers the least of the marks and the earlier labels, and stays on the map."""
        near = self._points[bus] + CORNERS * away
        far = near + CORNERS * (width, height)
        low, high = np.minimum(near, far), np.maximum(near, far)
        shared = np.minimum(high[:, None], self._high) - np.maximum(low[:, None], self._low)
        outside = (self._left - low[:, 0]).clip(min=0) + (high[:, 0] - self._right).clip(min=0)
        weights = np.where(np.arange(len(self._low)) < len(self._points), 1, OVER_A_LABEL)
        cost = shared.clip(min=0).prod(axis=2) @ weights + height * outside
        best = int(cost.argmin())
        self._low, self._high = np.vstack([self._low, low[best]]), np.vstack([self._high, high[best]])
        return int(CORNERS[best, 0]), int(CORNERS[best, 1])

"""Sylvester equations between matrices in real Schur form."""

import numpy as np
from scipy.linalg import lapack

BLOCK = 80
"""LAPACK's solver is not blocked, and is fast only up to about this size."""


def sylvester(a: np.ndarray, b: np.ndarray, c: np.ndarray, **options: str | int) -> np.ndarray:
    """X with a X + X b = c, or what the options of LAPACK's ``dtrsyl`` make of that. Large ones go by halves."""
    if len(b) > max(len(a), BLOCK) and options == {"tranb": "T"}:
        return sylvester(b, a, c.T, **options).T
    if len(a) <= BLOCK or "trana" in options:
        x, scale, _ = lapack.dtrsyl(a, b, c, **options)
        return x if scale == 1 else x / scale
    half = len(a) // 2 + bool(a[len(a) // 2, len(a) // 2 - 1])  # not through a 2 × 2 block
    lower = sylvester(a[half:, half:], b, c[half:], **options)
    return np.vstack([sylvester(a[:half, :half], b, c[:half] - a[:half, half:] @ lower, **options), lower])

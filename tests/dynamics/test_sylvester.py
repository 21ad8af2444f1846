"""The blocked solver, against SciPy's."""

import numpy as np
import pytest
from scipy import linalg

from gridsec.dynamics.transfer import sylvester


def _schur_form(size, shift, rng):
    return linalg.schur(rng.standard_normal((size, size)) / np.sqrt(size) + shift * np.eye(size))[0]


@pytest.mark.parametrize("sizes", [(3, 2), (171, 5), (5, 171), (190, 333)])
@pytest.mark.parametrize("options", [{}, {"isgn": -1}, {"trana": "T"}, {"tranb": "T"}])
def test_halving_gives_what_one_solve_does(sizes, options):
    rng, sign = np.random.default_rng(0), options.get("isgn", 1)
    a, b, c = _schur_form(sizes[0], -2, rng), _schur_form(sizes[1], -2 * sign, rng), rng.standard_normal(sizes)
    expected = linalg.solve_sylvester(a.T if "trana" in options else a, sign * (b.T if "tranb" in options else b), c)
    assert sylvester(a, b, c, **options) == pytest.approx(expected, abs=1e-11)

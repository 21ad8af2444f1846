"""The worst-case impact of one attack set against one monitor set. Everything here works on arrays, not labels.

:mod:`~gridsec.impact.sdp` is the paper's Theorem 1 as published. :mod:`~gridsec.impact.bounds` brackets the same
number much faster.
"""

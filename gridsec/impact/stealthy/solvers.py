"""The semidefinite solvers that cvxpy offers: which one runs, with which options, and what its failure means.

cvxpy is slow to import, so it is imported only where it is used.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsec.errors import GridsecError, suggestion
from gridsec.runtime.settings import warnings_ignored

if TYPE_CHECKING:
    import cvxpy

SDP_SOLVERS = ("CLARABEL", "MOSEK", "SCS", "CVXOPT", "SDPA", "COPT")

_TIME_OPTIONS = {
    "CLARABEL": ("time_limit",),
    "MOSEK": ("mosek_params", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "SCS": ("time_limit_secs",),
}
"""Where in its options a solver takes a limit in seconds. Any other solver is stopped by ending its process."""

SHORTEST_LIMIT = 1e-3
"""Seconds. SCS would take a limit of 0 for none."""

_LICENCE_WORDS = ("licen", "flexlm")
"""One of these is in each of MOSEK's errors about a licence. FLEXlm is its licence manager."""


class UnsolvedError(GridsecError):
    """A solver took a program, and did not solve it. It may still solve another."""


@dataclass(frozen=True)
class Solver:
    """A solver by cvxpy's name, and the options for cvxpy's ``solve``."""

    name: str = "CLARABEL"
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def checked(cls, name: object, options: object, *, also: tuple[str, ...] = ()) -> "Solver":
        """Return the user's ``solver`` and ``solver_options``. ``also`` are further names that the caller takes."""
        import cvxpy as cp

        upper = name.upper() if isinstance(name, str) else None
        if upper not in SDP_SOLVERS:
            known = (*also, *SDP_SOLVERS)
            raise GridsecError(
                f"solver={name!r} is unknown or takes no semidefinite programs; use one of {', '.join(known)}."
                f"{suggestion(name, known)}",
                keywords=["solver"],
            )
        if upper not in cp.installed_solvers():
            is_mosek = upper == "MOSEK"
            how = "install the extra gridsec[mosek] and get a licence from mosek.com" if is_mosek else "install it"
            raise GridsecError(
                f"solver {upper} is not installed; {how}, or use solver='CLARABEL', which is free", keywords=["solver"]
            )
        return cls(upper, _checked_options(options))

    @property
    def takes_time_limit(self) -> bool:
        """Whether :meth:`solve` can make it stop after some seconds."""
        return self.name in _TIME_OPTIONS

    def solve(self, problem: "cvxpy.Problem", seconds: float = np.inf) -> float:
        """Return a program's optimal value, or raise an error that says what to do.

        The solver is always named, as cvxpy would prefer MOSEK, licensed or not.
        """
        import cvxpy as cp

        try:
            options = {"warm_start": False} | self._options_within(seconds)
            with warnings_ignored("Solution may be inaccurate"), warnings_ignored("Optimization terminated by time"):
                problem.solve(solver=self.name, **options)
        except BaseException as error:
            is_panic = type(error).__name__ == "PanicException"  # Clarabel's, which is not even an Exception
            if not isinstance(error, Exception) and not is_panic:
                raise
            raise self._error(error, is_numerical=is_panic or isinstance(error, cp.SolverError)) from error
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise UnsolvedError(
                f"{self.name} ended with the status {problem.status!r}; use the default solver and method",
                keywords=["solver", "method"],
            )
        return float(problem.value)

    def _options_within(self, seconds: float) -> dict[str, Any]:
        """Return the options with a time limit, unless the user's own is shorter."""
        options = deepcopy(self.options)  # cvxpy writes into MOSEK's parameters
        if seconds < np.inf and self.takes_time_limit:
            *groups, key = _TIME_OPTIONS[self.name]
            holder = options
            for group in groups:
                holder = holder.setdefault(group, {})
            own = float(holder.get(key, 0))
            holder[key] = max(min(own, seconds) if own > 0 else seconds, SHORTEST_LIMIT)
        return options

    def _error(self, error: BaseException, *, is_numerical: bool) -> GridsecError:
        """Return the error for what a solver raised. MOSEK's own errors come through cvxpy as they are."""
        reason = str(error).strip().rstrip(".")
        if self.name == "MOSEK" and any(word in reason.lower() for word in _LICENCE_WORDS):
            return GridsecError(
                f"MOSEK has no valid licence. It says: {reason}. Put a current mosek.lic in ~/mosek, check the licence "
                "server if you use one, or use solver='CLARABEL', which is free",
                keywords=["solver"],
            )
        if self.options and not is_numerical:
            return GridsecError(
                f"{self.name} did not run with the solver_options {', '.join(self.options)} ({reason}); correct them "
                "by cvxpy's list of this solver's options",
                keywords=["solver_options"],
            )
        kind = UnsolvedError if is_numerical else GridsecError
        return kind(
            f"{self.name} failed on this program ({reason}); use the default solver and method",
            keywords=["solver", "method"],
        )


def _checked_options(options: object) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise GridsecError(
            f"solver_options must map names to values, such as {{'verbose': True}}, and is {options!r}",
            keywords=["solver_options"],
        )
    for key in ("solver", "solver_path", "method"):
        if key in options:
            raise GridsecError(
                f"solver_options cannot hold {key!r}; name the solver with solver=",
                keywords=["solver_options", "solver"],
            )
    return dict(options)

"""How many monitors a target takes."""

import numpy as np

from gridsec.errors import GridsecError
from gridsec.placement.request import Request
from gridsec.question.wording import with_unit
from gridsec.search.solution import Solution
from gridsec.search.target import UnreachableError


def fewest(request: Request) -> tuple[Solution, bool]:
    """The best of the cheapest sets that meet ``max_impact``, and whether it is proved that none is cheaper."""
    target, unit = request.purchase.max_impact, request.question.unit
    assert target is not None
    try:
        return request.search.cheapest(request.purchase.choice, target)
    except UnreachableError as error:
        lower, upper = error.args
    opening = f"max_impact is {with_unit(target, unit)}, but even with a monitor at every candidate bus the impact is"
    if lower == np.inf:
        raise GridsecError(f"{opening} infinite; add candidates")
    least = with_unit(_rounded_up(upper), unit) if upper < np.inf else f"at least {with_unit(lower, unit)}"
    raise GridsecError(f"{opening} {least}; raise max_impact to that, add candidates, or make the alarms keener")


def _rounded_up(value: float) -> float:
    """To five digits, so that the figure in the message is itself a target that can be met."""
    step = 10.0 ** (np.floor(np.log10(value)) - 4)
    return float(np.ceil(value / step) * step)

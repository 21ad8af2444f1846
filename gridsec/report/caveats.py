"""What the model leaves out, for the first screen."""

import xarray as xr

from gridsec.grid.schema import is_physical
from gridsec.report.cards import Card
from gridsec.report.inquiry import Inquiry
from gridsec.report.signal_tables import replay_table
from gridsec.report.wording import Wording, and_list

_DYNAMICS = {
    "classical": "The machines are classical, with no exciters, governors or stabilisers",
    "full": "Machines and their controls are as in the dynamic data, but never reach a limit",
    "state_space": "The dynamics are those of the linear model that was given",
}


def caveat_card(inquiry: Inquiry, say: Wording) -> Card:
    """Each point follows from the grid and the scenario at hand."""
    question = inquiry.placement._question
    points: list[str] = []
    if inquiry.replay and inquiry.replay.result is not None:
        points += replay_table(inquiry.replay.result).findings
    if is_physical(question.grid):
        models = [_model(each, say) for each in question.grids.values()]
        for point in dict.fromkeys(point for model in models for point in model):
            everywhere = all(point in model for model in models)
            points.append(f"{point}." if everywhere else f"{point} (in some states).")
    else:
        points.append("The grid is a plain graph, so no figure has a unit.")
    count = len(inquiry.placement.worst_attack)
    ignored = [
        *["outages"] * (not question.outages),
        *[f"failed {say.monitor}s"] * (not question.scenario.lost_monitors),
        "noise",
        "forged readings",
    ]
    points.append(
        f"The attack is on active power, at {'one bus' if count == 1 else f'{count} buses'} at a time. "
        f"{and_list(ignored).capitalize().replace('pmu', 'PMU')} are left out."
    )
    verdict = "It is linear: no limits, no protection, no loss of step."
    return Card("caveats", "What the model leaves out", verdict, points=tuple(points))


def _model(grid: xr.Dataset, say: Wording) -> list[str]:
    dynamics = grid.attrs.get("dynamics", "classical")
    twice = "; the real grid may swing twice as much" * (say.pmu and dynamics == "classical")
    flat = grid.attrs["operating_point"] == "flat" and dynamics == "classical"
    return [_DYNAMICS[dynamics] + twice, *["Lines have no losses, and every voltage is at its rated value"] * flat]

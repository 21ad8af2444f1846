"""A frequency response as a table."""

import json

import numpy as np
import xarray as xr

from gridsec.plots.figures import figure
from gridsec.plots.style import headed
from gridsec.plots.wording import branch_texts
from gridsec.report.columns import Column, Table, amount, figures, filled, named, words


def response_table(response: xr.Dataset) -> Table:
    """Every branch, by the largest swing of one of its circuits."""
    hz, several = response["hz"].values, response.sizes["hz"] > 1
    source = "1 MW" if response["flow"].attrs["units"] == "MW" else "a source of 1"
    title = f"the response to {source} at {named(response, json.loads(response.attrs['attacked_buses']))}"
    if not response.sizes["branch"]:
        return Table(title, [], ["The grid has no circuit."])
    response = response.isel(branch=np.argsort(-response["flow"].max(["hz", "end"]).values, kind="stable"))
    peak = response.isel(response["flow"].argmax(["hz", "end"]))
    branches = branch_texts(response)
    columns = [
        words("Branch", branches),
        words("Name", response["branch_name"].values),
        Column("Circuits", [f"{count:g}" if count != 1 else "" for count in response["circuits"].values]),
        figures("Largest swing" if several else "Swing", peak["flow"]),
        *([figures("At", peak["hz"], 3)] if several else []),
        words("End", peak["end"].values),
        Column(headed("Phase", peak["flow_phase"]), [f"{round(phase)}" for phase in peak["flow_phase"].values]),
    ]
    moved = response.isel(response["frequency"].argmax(["hz", "bus"]))
    findings = [
        f"The largest swing is {amount(peak['flow'][0])}, in {branches[0]} at {peak['hz'].values[0]:.3g} Hz. The "
        f"frequency moves most at {named(response, [moved['bus'].item()])}: by {amount(moved['frequency'])} at "
        f"{moved['hz'].item():.3g} Hz."
    ]
    notes = ["A swing is that of one circuit, at the end where it is larger. Its phase is ahead of the source's."]
    if several:
        notes.append(
            f"These are the largest at {len(hz):,} frequencies from {figure(hz.min(), 3)} to {figure(hz.max(), 3)} Hz. "
            "A peak between two of them may be higher; 'gridsec blind-spots --sensor pmu --source-mw 1' misses none."
        )
    return Table(title, filled(columns), findings, notes)

"""All that a program can rely on, as one JSON object, and the files that a release writes.

To record a release, install it with ANDES and run
``PYTHONPATH=tests/support python tests/release/surface.py tests/release/VERSION``.
"""

import dataclasses
import inspect
import io
import json
import sys
import tempfile
from contextlib import redirect_stdout, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import control
import networkx as nx
import numpy as np
import pandas as pd
import typer.main
from full_grids import ROUND, STATIC, star

import gridsec
from gridsec.cli import main
from gridsec.cli.commands import app

SCENARIO = {
    "threshold": {0: 2.0},
    "attack_energy": 900.0,
    "signals": "independent",
    "stealth": "always",
    "tolerance": 5e-4,
    "attackable": [3, 4, 6, 8],
    "exposure": {4: 0.5},
    "weight": {6: 3.0},
    "damage": "flow",
    "sensor": "frequency",
    "outages": [("line", 1)],
    "lost_monitors": 1,
}

PMU_SCENARIO = {
    "sensor": "pmu",
    "band": (0.2, 1.8),
    "alarm_mw": {0: 2.0},
    "alarm_mhz": 8.0,
    "source_mw": 40.0,
    "attackable": [3, 4, 6, 8],
    "exposure": {4: 0.5},
    "weight": {6: 3.0},
    "outages": [("line", 1)],
    "lost_monitors": 1,
}

MODULE_PATHS = ["gridsec.studies.random_graphs.random_graph", "gridsec.plots.random_graphs.plot_random_graph_study"]
"""The functions that the docs offer outside ``gridsec.__all__``."""

COMMANDS = [
    "place case9 --monitors 2",
    "evaluate case9 --at 3,5",
    "compare case9 --rules degree,pmu",
    "budget-curve case9 --max-monitors 2",
    "sensitivity paper14",
    "worst-signal case9 --at 3",
    "study buses case9",
    "study random --sizes 5 --graphs 1 --attacked 1",
    "modes case9",
    "cases",
    "place case9 --sensor pmu --monitors 2 --alternatives",
    "place case9 --sensor pmu --max-impact 4",
    "evaluate case9 --sensor pmu --at 3,5",
    "compare case9 --sensor pmu --rules degree,pmu",
    "budget-curve case9 --sensor pmu --max-monitors 2",
    "blind-spots case9 --at 3",
    "blind-spots case9 --sensor pmu --source-mw 1",
    "frequency-response case9 --bus 4 --points 5",
    "worst-signal case9 --sensor pmu --at 3,5",
    "study buses case9 --sensor pmu",
    "outages case9 --sensor pmu --at 3,7",
    "limits case9 --buses 4 --max-swing-mw 10 --at 3",
]


@cache
def grids():
    lattice = nx.grid_2d_graph(2, 3)
    nx.set_node_attributes(lattice, {(0, 0): 1.5, (1, 2): 0.4}, "inertia")
    return {
        "case9": gridsec.load("case9"),
        "case9_power_flow": gridsec.load("case9", operating_point="power_flow"),
        "switched": gridsec.load("example_simple"),
        "lattice": gridsec.from_networkx(lattice),
        "own_model": own_model(),
    }


def own_model():
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 0), (2, 3)])
    pull = nx.to_numpy_array(graph).T
    return gridsec.from_state_space(control.ss(pull - np.diag(pull.sum(axis=1)), np.eye(4), np.eye(4), 0), graph)


def full_dynamics():
    """A grid with exciters and governors, its worst signal for each sensor, and their replays. It takes ANDES."""
    unit = [ROUND, STATIC, "TGOV1 0.05 0.4 1.2 0 2 7 0.5"]
    with tempfile.TemporaryDirectory() as folder:
        net, dyr = star([unit] * 3, Path(folder))
        grid = gridsec.from_pandapower(net, machines=dyr, dynamics="full")
    tones = gridsec.worst_signal(grid, [1], [2], sensor="pmu", band=(1.5, 2.0))
    transient = gridsec.worst_signal(grid, [1], [2], threshold=1e-8, attack_energy=1e-5, damage="flow")
    return {
        "full": grid,
        "full_pmu_signal": tones,
        "full_pmu_replay": gridsec.replay(grid, tones),
        "full_signal": transient,
        "full_replay": gridsec.replay(grid, transient),
    }


def full_answers(grid):
    return summaries(
        {"angle": gridsec.place_monitors(grid), "pmu": gridsec.place_monitors(grid, sensor="pmu", candidates=[1, 100])}
    )


@cache
def recording():
    """A minute of the flow on each line of case9. From 20 s on, bus 4 swings at 0.7 Hz."""
    response = gridsec.frequency_response(grids()["case9"], 4, 0.7).isel(hz=0, end=0)
    seconds = np.arange(1800)[:, None] / 30
    phase = 2 * np.pi * 0.7 * seconds + np.radians(response.flow_phase.values)
    flows = 20 * response.flow.values * np.cos(phase) * (seconds > 20)
    flows += np.random.default_rng(0).normal(0, 0.5, flows.shape)
    lines = [f"line {index}" for index in response.branch_index.values]
    channels = pd.DataFrame({"column": lines, "bus": response.from_bus, "quantity": "mw", "circuit": lines})
    return gridsec.load_recording(pd.DataFrame(flows, seconds[:, 0], lines), channels)


@cache
def datasets():
    case9 = grids()["case9"]
    return {
        **grids(),
        "placement": gridsec.place_monitors(case9, 2).to_dataset(),
        "comparison": gridsec.compare(case9, cost=dict.fromkeys(range(9), 2.0), budget=4),
        "budget_curve": gridsec.budget_curve(case9, 3),
        "sensitivity": gridsec.sensitivity(case9, 1),
        "worst_signal": gridsec.worst_signal(nx.path_graph(3), [0], [2]),
        "bus_study": gridsec.bus_study(case9),
        "random_graph_study": gridsec.random_graph_study([5], 2, 1),
        "modes": gridsec.modes(case9),
        "pmu_placement": gridsec.place_monitors(case9, 2, sensor="pmu").to_dataset(),
        "pmu_comparison": gridsec.compare(case9, 2, sensor="pmu"),
        "pmu_budget_curve": gridsec.budget_curve(case9, 2, sensor="pmu"),
        "pmu_sensitivity": gridsec.sensitivity(case9, 2, sensor="pmu", candidates=[3, 5, 7]),
        "pmu_worst_signal": gridsec.worst_signal(case9, [3, 5], [7], sensor="pmu", band=(1.0, 2.0)),
        "pmu_bus_study": gridsec.bus_study(case9, sensor="pmu"),
        "blind_spots": gridsec.blind_spots(case9, [3]),
        "pmu_blind_spots": gridsec.blind_spots(case9, [3, 5], sensor="pmu"),
        "frequency_response": gridsec.frequency_response(grids()["case9_power_flow"], 4, np.linspace(0.1, 2, 20)),
        "states_placement": gridsec.place_monitors({"a": case9, "b": grids()["case9_power_flow"]}).to_dataset(),
        "outage_study": gridsec.outage_study(case9, [3, 7], sensor="pmu"),
        "oscillation_limits": gridsec.oscillation_limits(case9, [4], 10, monitors=[3], band=[(0.15, 1), (1, 3)]),
        "sweep": gridsec.sweep(gridsec.place_monitors, case9, over={"attack_energy": [50, 500]}),
        "certificate": gridsec.certificate(case9, [3], [4]),
        "recording": recording(),
        "location": gridsec.locate(case9, recording()),
    }


def answers():
    """Each with the defaults that it leaves alone, so that those keep their meaning."""
    case14, cost = gridsec.load("case14"), {bus: 1.0 + bus % 3 for bus in range(14)}
    placements = {
        **{name: gridsec.place_monitors(grid) for name, grid in grids().items()},
        "paper14": gridsec.place_monitors(gridsec.load("paper14")),
        "case14": gridsec.place_monitors(case14, 2),
        "case14, two attacked": gridsec.place_monitors(case14, 1, 2),
        "case14, priced": gridsec.place_monitors(case14, cost=cost, budget=3, installed=[0]),
        "case14, degree": gridsec.place_monitors(case14, method="degree"),
        "case9, every scenario keyword": gridsec.evaluate_monitors(grids()["case9"], [0, 5], 2, **SCENARIO),
        "case118, reduced": gridsec.evaluate_monitors(gridsec.load("case118"), [30, 70], attackable=[9, 51, 86]),
    }
    case9, around = grids()["case9"], grids()["case9_power_flow"]
    placements |= {
        "case14, PMUs": gridsec.place_monitors(case14, 2, sensor="pmu"),
        "case14, PMUs for a target": gridsec.place_monitors(case14, sensor="pmu", max_impact=10),
        "case14, PMUs against two buses": gridsec.evaluate_monitors(case14, [0, 5, 13], 2, sensor="pmu"),
        "case39, PMUs": gridsec.evaluate_monitors(gridsec.load("case39"), [1, 5, 9, 15, 18, 21, 28, 38], sensor="pmu"),
        "case9, PMUs around the power flow": gridsec.evaluate_monitors(around, [3, 7], sensor="pmu", outages="n-1"),
        "case9, every PMU keyword": gridsec.evaluate_monitors(case9, [0, 5, 7], 2, **PMU_SCENARIO),
        "case9, two states": gridsec.evaluate_monitors({"flat": case9, "solved": around}, [3]),
        "case9, an area": gridsec.place_monitors(case9, sensor="pmu", area=[0, 3, 4]),
        "case9, P and Q in two bands": gridsec.evaluate_monitors(
            around, [3, 5, 7], sensor="pmu", injection="pq", band=[(0.1, 0.8), (0.8, 2.0)]
        ),
    }
    return summaries(placements)


def summaries(placements):
    kept = ("buses", "impact", "status", "unit", "reduced")
    return {name: {field: getattr(placement, field) for field in kept} for name, placement in placements.items()}


def tables():
    placement = gridsec.place_monitors(grids()["case9"], 2, sensor="pmu")
    found = {
        "Placement.to_dataframe": placement.to_dataframe(),
        "Placement.alternatives": placement.alternatives(within=0.5),
        "machine_table": gridsec.machine_table("case9"),
        "fit_alarms": gridsec.fit_alarms(recording(), band=(1.0, 3.0)),
    }
    return {name: dict.fromkeys(table.columns, True) for name, table in found.items()}


def at_path(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def functions():
    found = {name: getattr(gridsec, name) for name in gridsec.__all__}
    methods = ("plot", "to_dict", "to_dataset", "to_dataframe", "alternatives")
    found |= {f"Placement.{name}": getattr(gridsec.Placement, name) for name in methods}
    found |= {path: at_path(path) for path in MODULE_PATHS}
    return {
        name: {
            item.name: {
                "kind": item.kind.name,
                "default": "required" if item.default is item.empty else repr(item.default),
                **({"position": i} if item.kind is item.POSITIONAL_OR_KEYWORD else {}),
            }
            for i, item in enumerate(inspect.signature(function).parameters.values())
        }
        for name, function in found.items()
        if inspect.isfunction(function)
    }


def classes():
    found = {name: getattr(gridsec, name) for name in gridsec.__all__}
    return {
        name: {
            "bases": {base.__name__: True for base in kind.__mro__},
            "fields": {field.name: True for field in dataclasses.fields(kind) if not field.name.startswith("_")}
            if dataclasses.is_dataclass(kind)
            else {},
        }
        for name, kind in found.items()
        if inspect.isclass(kind)
    }


def flags(command=None, path="gridsec"):
    command = command or typer.main.get_command(app)
    found = {
        path: {
            spelling: {"default": repr(item.default), "required": bool(item.required)}
            for item in command.params
            if item.param_type_name == "option"
            for spelling in (*item.opts, *item.secondary_opts)
        }
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def _keys(value):
    return {key: _keys(item) for key, item in value.items()} if isinstance(value, dict) else True


def json_fields():
    found = {}
    for command in COMMANDS:
        with redirect_stdout(io.StringIO()) as out, suppress(SystemExit):
            main([*command.split(), "--json"])
        found[command] = _keys(json.loads(out.getvalue()))
    return found


def variables():
    return {
        name: {
            "variables": {
                key: {"dims": " ".join(item.dims), "kind": item.dtype.kind, "units": item.attrs.get("units", "")}
                for key, item in dataset.variables.items()
            },
            "attrs": dict.fromkeys(dataset.attrs, True),
        }
        for name, dataset in datasets().items()
    }


PARTS = {part.__name__: part for part in (functions, classes, flags, json_fields, variables, tables)}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    full = full_dynamics()
    record = {name: part() for name, part in PARTS.items()}
    record |= {"answers": answers(), "full_answers": full_answers(full["full"])}
    record["random_graph"] = {"edges": list(at_path(MODULE_PATHS[0])(7, 2, p=0.4, seed=3).edges)}
    lines = (
        f"{json.dumps(name)}: {{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) + "\n}"
        for name, part in record.items()
    )
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, dataset in (datasets() | full).items():
        dataset.to_netcdf(folder / f"{name}.nc", engine="h5netcdf")

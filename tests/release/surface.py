"""All that a program can rely on, as one JSON object, and the files that a release writes.

To record a release, install it and run ``python tests/release/surface.py tests/release/VERSION``.
"""

import dataclasses
import inspect
import io
import json
import sys
from contextlib import redirect_stdout, suppress
from functools import cache
from pathlib import Path

import networkx as nx
import typer.main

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
    }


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
    kept = ("buses", "impact", "status", "unit", "reduced")
    return {name: {field: getattr(placement, field) for field in kept} for name, placement in placements.items()}


def functions():
    found = {name: getattr(gridsec, name) for name in gridsec.__all__}
    found |= {f"Placement.{name}": getattr(gridsec.Placement, name) for name in ("plot", "to_dict", "to_dataset")}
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


PARTS = {part.__name__: part for part in (functions, classes, flags, json_fields, variables)}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    record = {name: part() for name, part in PARTS.items()} | {"answers": answers()}
    lines = (
        f"{json.dumps(name)}: {{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) + "\n}"
        for name, part in record.items()
    )
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, dataset in datasets().items():
        dataset.to_netcdf(folder / f"{name}.nc", engine="h5netcdf")

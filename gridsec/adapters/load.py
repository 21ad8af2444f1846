"""From the name of a file or a bundled case to the grid. Readers, and pandapower with them, load only when used."""

import os
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from gridsec.adapters.bundled import PAPER_CASE, case_names, case_net, paper_grid
from gridsec.adapters.files.foreign import refuse_foreign_suffix
from gridsec.errors import GridsecError, check_choice, suggestion
from gridsec.grid.schema import CONVERGED, LOAD_MODELS, OPERATING_POINTS
from gridsec.runtime.settings import in_turn

_CGMES = "cgmes:read_cgmes"
FORMATS = {
    ".json": "pandapower_json:read_json",
    ".xlsx": "pandapower_excel:read_excel",
    ".m": "matpower:read_matpower",
    ".mat": "matpower:read_matpower",
    ".raw": "psse:read_raw",
    ".rawx": "psse:read_raw",
    ".uct": "ucte:read_ucte",
    ".ucte": "ucte:read_ucte",
    ".zip": _CGMES,
    ".xml": _CGMES,
    ".nc": "netcdf:read_netcdf",
}
"""The reader in ``files`` for each suffix. It takes a path, and returns a pandapower net or a grid, and notes.
A folder is a CGMES model."""

_PICKLE = "a pickle can run any code, so gridsec never opens one; save the net with pandapower.to_json"
_REFUSED = {
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    ".dyr": "it holds only machine data; give the .raw file as the case, and this one as machines",
    ".csv": "a CSV file holds no grid; if it is a machine table, give it as machines",
    ".xls": "this is the old Excel format; save it as .xlsx",
}


@in_turn
def read_grid(
    path_or_case_name: str | os.PathLike[str],
    *,
    machines: Any = None,
    operating_point: str = "flat",
    dynamics: str = "classical",
    loads: str = "current",
    solve: bool = True,
    boundary: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """The grid of a file or a bundled case. The keywords are those of ``convert_net`` and ``read_source``."""
    _check_choices(operating_point, dynamics, loads)
    source, name, notes = read_source(path_or_case_name, boundary=boundary)
    if isinstance(source, xr.Dataset):
        _check_fixed_dynamics(source, str(path_or_case_name), dynamics, loads)
        return _finished_grid(source, str(path_or_case_name), machines, operating_point)
    from_file = os.fspath(path_or_case_name) not in case_names()
    origin = {"name": name, "notes": notes, "from_file": from_file}
    return convert_net(source, machines, operating_point, dynamics, loads, solve=solve, **origin)


@in_turn
def convert_net(
    net: Any, machines: Any, operating_point: str, dynamics: str, loads: str, *, solve: bool = True, **origin: Any
) -> xr.Dataset:
    """The grid of a net, with either kind of dynamics. ``origin`` holds the further keywords of ``net_to_grid``."""
    _check_choices(operating_point, dynamics, loads)
    if dynamics == "full":
        from gridsec.adapters.andes.convert import full_grid

        return full_grid(net, machines, loads, **origin)
    if loads != "current" and (loads, operating_point) != ("impedance", "power_flow"):
        raise GridsecError(
            f'loads={loads!r} needs dynamics="full" and a .dyr file; with classical machines, loads are of constant '
            "power in the flat model, and impedances around the power flow"
        )
    from gridsec.adapters.net.convert import net_to_grid

    return net_to_grid(net, machines=machines, operating_point=operating_point, solve=solve, **origin)


def _check_choices(operating_point: str, dynamics: str, loads: str) -> None:
    check_choice("operating_point", operating_point, OPERATING_POINTS)
    check_choice("dynamics", dynamics, ("classical", "full"))
    check_choice("loads", loads, tuple(LOAD_MODELS))


def _check_fixed_dynamics(grid: xr.Dataset, subject: str, dynamics: str, loads: str) -> None:
    """The defaults must not undo the choices that a saved grid was made with."""
    if dynamics not in ("classical", grid.attrs.get("dynamics")) or loads not in ("current", grid.attrs.get("loads")):
        raise GridsecError(
            f"{subject} is a finished grid, whose dynamics and loads are fixed; give those with its source"
        )


def read_source(
    path_or_case_name: str | os.PathLike[str], *, boundary: str | os.PathLike[str] | None = None
) -> tuple[Any, str, list[str]]:
    """The pandapower net or the finished grid behind a name, what to call it, and the reader's notes.

    ``boundary`` is the zip, folder or XML file with the boundary set of a CGMES model.
    """
    if not isinstance(path_or_case_name, str | os.PathLike):
        raise GridsecError(
            f"expected the name of a file or a case, not a {type(path_or_case_name).__name__}; "
            "use from_pandapower for a net, and from_networkx for a graph"
        )
    text = os.fspath(path_or_case_name)
    path = Path(os.path.expanduser(text))
    is_case = text in case_names()
    reader = None if is_case else _CGMES if text and os.path.isdir(path) else FORMATS.get(path.suffix.lower())
    if not (is_case or reader):
        refuse_foreign_suffix(path)
        raise GridsecError(_why_unreadable(text, path))
    if boundary is not None and reader != _CGMES:
        raise GridsecError(f"only a CGMES model has a boundary set, and {text} is none; leave boundary out")
    if not (boundary is None or (isinstance(boundary, str | os.PathLike) and os.fspath(boundary))):
        raise GridsecError(f"boundary must be the name of one zip, folder or XML file, not {boundary!r}")
    if reader is None:
        return paper_grid() if text == PAPER_CASE else case_net(text), text, []
    paths = [path] if boundary is None else [path, Path(os.path.expanduser(boundary))]
    module, _, function = reader.partition(":")
    source, notes = getattr(import_module(f"gridsec.adapters.files.{module}"), function)(*paths)
    return source, path.name or path.resolve().name, notes


def _why_unreadable(text: str, path: Path) -> str:
    suffixes = ", ".join(FORMATS)
    if path.suffix.lower() in _REFUSED:
        return f"cannot read {path}: {_REFUSED[path.suffix.lower()]}"
    if os.path.isfile(path):
        return f"{path} is not of a kind that gridsec reads; give a file that ends in {suffixes}"
    return (
        f"{text!r} is not a bundled case, and no such file exists.{_case_hint(text)} "
        f"'gridsec cases' lists the cases, and a file must end in {suffixes}."
    )


def _case_hint(text: str) -> str:
    """People name a test system by its size, as in ieee39, which is no misspelling of case39."""
    size = re.findall(r"\d+", text)[:1]
    same_size = [name for name in case_names() if size and re.findall(r"\d+", name)[:1] == size and "case" in name]
    if same_size:
        return suggestion(text, same_size) or f" Did you mean {same_size[0]!r}?"
    return suggestion(text, case_names())


def _finished_grid(grid: xr.Dataset, subject: str, machines: Any, operating_point: str) -> xr.Dataset:
    if machines is not None:
        raise GridsecError(f"{subject} is a finished grid, whose machines are fixed; give machines with its source")
    # "flat" is also the default, so it must not undo the choice that a saved grid was made with.
    if operating_point == "flat":
        return grid
    if grid.attrs.get("power_flow") != CONVERGED:
        raise GridsecError(
            f"{subject} has no operating point: {grid.attrs.get('power_flow')}. "
            'Use the flat model (operating_point="flat"), which needs no power flow.'
        )
    return grid.assign_attrs(operating_point=operating_point)

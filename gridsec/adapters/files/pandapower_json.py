"""pandapower's JSON files, of version 1 and later."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from gridsec.adapters.files.foreign import refuse_foreign_parts
from gridsec.adapters.files.stored_net import USED_TABLES, net_from_tables, refuse_foreign_code
from gridsec.adapters.files.text import read_text
from gridsec.errors import GridsecError


def read_json(path: Path) -> tuple[Any, list[str]]:
    """The net in a JSON file, and notes."""
    content = _parse(read_text(path), path)
    refuse_foreign_code(content, path)
    # Version 2.0 holds the net as a JSON text inside the JSON.
    while isinstance(content, dict) and content.get("_class") == "pandapowerNet":
        inner = content.get("_object")
        content = _parse(inner, path) if isinstance(inner, str) else inner
    if not isinstance(content, dict):
        content = {}
    # pandapower 1 and 2 may carry such keys too, but always have a table of lines.
    if "line" not in content:
        refuse_foreign_parts(path, content["mpc"] if isinstance(content.get("mpc"), dict) else content)
    if isinstance(content.get("network"), dict) and "caseid" in content["network"]:
        raise GridsecError(f"{path} is a PSS/E case in JSON; give it a name that ends in .rawx")
    tables = {}
    for name in USED_TABLES:
        if name in content:
            try:
                tables[name] = _table(content[name])
            except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
                raise GridsecError(
                    f"{path} is not a pandapower net, or its table {name!r} is damaged ({error}); "
                    "save the net again with pandapower.to_json"
                ) from error
    return net_from_tables(tables, _parameters(content), path)


def _parse(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not text.lstrip().startswith(("{", "[")):
            raise GridsecError(f"{path} is not JSON; check that it is the right file, and not encrypted") from error
        raise GridsecError(
            f"{path} is cut off or damaged at line {error.lineno}, column {error.colno} ({error.msg}); "
            "save or copy it again"
        ) from error
    except (ValueError, RecursionError) as error:
        raise GridsecError(f"{path} is not a pandapower net ({error}); check that it is the right file") from error


def _table(stored: Any) -> pd.DataFrame:
    if isinstance(stored, str):
        stored = json.loads(stored)
    if "_object" in stored:
        stored = json.loads(inner) if isinstance(inner := stored["_object"], str) else inner
    if stored.get("type") == "FeatureCollection":
        rows = {int(feature["id"]): feature["properties"] for feature in stored["features"]}
        return pd.DataFrame.from_dict(rows, orient="index", dtype=object)
    if isinstance(stored.get("data"), list):
        if any(len(row) != len(stored["columns"]) for row in stored["data"]):
            raise ValueError("a row does not fit the columns")
        frame = pd.DataFrame(stored["data"], index=stored["index"], columns=stored["columns"], dtype=object)
        return frame.set_axis(frame.index.infer_objects())
    # Version 1 maps each column to its cells, with the index as text.
    columns = {name: {int(index): cell for index, cell in cells.items()} for name, cells in stored.items()}
    return pd.DataFrame(columns, dtype=object).sort_index()


def _parameters(content: dict[str, Any]) -> dict[str, Any]:
    old = content.get("parameters")
    old = old.get("parameter", old.get("parameters")) if isinstance(old, dict) else None
    given = content | (old if isinstance(old, dict) else {})
    return {key: _scalar(value) for key, value in given.items()}


def _scalar(value: Any) -> Any:
    """The value of a numpy scalar, which pandapower wraps, and sometimes writes as text."""
    if not isinstance(value, dict):
        return value
    if value.get("_module") != "numpy":
        return {
            key: _scalar(item) if isinstance(item, dict) and "_module" in item else item for key, item in value.items()
        }
    inner = value.get("_object")
    try:
        return json.loads(inner.lower()) if isinstance(inner, str) else inner
    except (ValueError, RecursionError):
        return inner

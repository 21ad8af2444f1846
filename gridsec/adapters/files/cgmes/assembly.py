"""Putting a model together from its profiles and its boundary set, and naming what is missing."""

import re
from pathlib import Path

from gridsec.adapters.files.cgmes.documents import read_documents
from gridsec.adapters.files.cgmes.model import Model, parse_document
from gridsec.adapters.files.cgmes.versions import Description
from gridsec.adapters.files.perunit.case import Findings
from gridsec.errors import GridsecError, listing

_BOUNDARY_NAME = re.compile(r"boundary|(?<![a-z])(eq|tp)?_?bd(?![a-z])", re.I)
_TO_BOUNDARY = ("ConnectivityNode", "TopologicalNode", "BaseVoltage")
"""The references that may lead into the boundary set."""


def assemble_model(path: Path, boundary: Path | None, findings: Findings) -> Model:
    """The whole model. With no ``boundary``, one that it needs is looked for beside it."""
    model = Model(findings)
    for source in [path, boundary] if boundary else [path]:
        for name, descriptions in _parsed(source):
            model.add(descriptions, name)
    _check_profiles(model, path)
    if boundary is None and _missing(model):
        findings.note("The boundary set is taken from beside the model", _add_boundary_beside(model, path))
    if missing := _missing(model):
        where = (
            f"{boundary} does not hold them; name the right one" if boundary else "put it beside the model, or name it"
        )
        raise GridsecError(
            f"{path} lacks its boundary set (EQ_BD and TP_BD), as it refers to nodes or base voltages that it does not "
            f"hold, such as {listing(sorted(missing), 2)}; {where} as boundary"
        )
    return model


def _parsed(path: Path) -> list[tuple[str, list[Description]]]:
    return [
        (name, parse_document(data, str(path) if name == path.name else f"{path}: {name}"))
        for name, data in read_documents(path)
    ]


def _check_profiles(model: Model, path: Path) -> None:
    """Judge by the content, as names and headers are often wrong."""
    if not model.items:
        raise GridsecError(f"{path} is not a CGMES model, as it holds no RDF; export the grid as CGMES 2.4.15 or 3.0")
    # A boundary set has junctions, whose terminals say nothing of the model's own profiles.
    terminals = [
        item for item in model.of("Terminal") if (on := item.link("ConductingEquipment")) and on.kind != "Junction"
    ]

    def some_have(*attributes: str) -> bool:
        return any(name in terminal.values for terminal in terminals for name in attributes)

    if not terminals and _BOUNDARY_NAME.search(path.name):
        raise GridsecError(f"{path} is a boundary set and no model; give the model, and this as its boundary")
    if not terminals:
        lacking = ["EQ (equipment)"]
    else:
        lacking = [] if some_have("connected") else ["SSH (steady state hypothesis)"]
        lacking += [] if some_have("TopologicalNode", "ConnectivityNode") else ["TP (topology)"]
    if lacking:
        raise GridsecError(
            f"{path} lacks the profile {' and '.join(lacking)}; put the EQ, SSH and TP files into one zip or folder, "
            "and give that"
        )


def _missing(model: Model) -> set[str]:
    return {key for attribute in _TO_BOUNDARY for key in model.referring(attribute) if key not in model.items}


def _add_boundary_beside(model: Model, path: Path) -> list[str]:
    """Add the neighbours that are named like a boundary set and hold something that is missing, and return them."""
    try:
        named = [other for other in path.absolute().parent.iterdir() if _BOUNDARY_NAME.search(other.name)]
    except OSError:
        return []
    candidates = {}
    # Names start with their date, so the newest comes first.
    for other in sorted(named, reverse=True):
        if other.name != path.name and (other.is_dir() or other.suffix.lower() in (".zip", ".xml")):
            try:
                parsed = _parsed(other)
            except GridsecError:  # It may have nothing to do with this model.
                continue
            # A whole other model may have the word in its name too.
            if not any(each.kind in ("ACLineSegment", "SvVoltage") for _, found in parsed for each in found):
                candidates[other.name] = parsed
    used: list[str] = []
    while missing := _missing(model):
        fitting = (
            name for name, parsed in candidates.items() if any(d.key in missing for _, found in parsed for d in found)
        )
        if (name := next(fitting, None)) is None:
            break
        for document, found in candidates.pop(name):
            model.add(found, document)
        used.append(name)
    return used

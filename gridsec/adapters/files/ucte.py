"""Reading a UCTE-DEF file, whose records have fixed columns and are in kV, MW, ohms and microsiemens."""

import cmath
import math
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from gridsec.adapters.files.perunit.build import build_net
from gridsec.adapters.files.perunit.case import PQ, PV, SLACK, Case, Findings
from gridsec.adapters.files.perunit.physical import (
    BASE_MVA,
    EUROPEAN_HZ,
    Evidence,
    Standards,
    Winding,
    assumed_slack_notes,
    find_levels,
    is_plausible,
    line_row,
    load_row,
    transformer_row,
)
from gridsec.adapters.files.text import read_text
from gridsec.adapters.machines.units import is_placeholder
from gridsec.adapters.net.file_data import Identifiers, attach_identifiers
from gridsec.errors import GridsecError
from gridsec.notes import Caution, Note

_ENDS = {"node1": (1, 8), "node2": (10, 17), "order": (19, 19)}
_FIELDS = {
    "N": {
        "node1": (1, 8),
        "name": (10, 21),
        "status": (23, 23),
        "type": (25, 25),
        "kv": (27, 32),
        "p_load": (34, 40),
        "q_load": (42, 48),
        "p": (50, 56),
        "q": (58, 64),
        "p_limit1": (66, 72),
        "p_limit2": (74, 80),
        "plant": (128, 128),
    },
    "L": {**_ENDS, "status": (21, 21), "r": (23, 28), "x": (30, 35), "b": (37, 44), "amperes": (46, 51)},
    "T": {
        **_ENDS,
        "status": (21, 21),
        "kv1": (23, 27),
        "kv2": (29, 33),
        "mva": (35, 39),
        "r": (41, 46),
        "x": (48, 53),
        "b": (55, 62),
        "g": (64, 69),
    },
    "R": {
        **_ENDS,
        "percent": (21, 25),
        "tap": (30, 32),
        "boost": (40, 44),
        "angle": (46, 50),
        "boost_tap": (55, 57),
        "shifter": (65, 68),
    },
    "TT": _ENDS,
}
"""The first and the last column of each field that is read from the nodes, lines, transformers, taps and tap tables."""

_FULL_WIDTH = {"N": 64, "L": 44, "T": 69, "R": 32}
"""The last column that every whole record fills."""

_TEXTS = ("node1", "node2", "order", "name", "plant", "shifter")
_REQUIRED = {"N": ("type",), "L": ("status", "x"), "T": ("status", "kv1", "kv2", "x")}

_LEVELS_KV = dict(zip("0123456789", (750.0, 380.0, 220.0, 150.0, 120.0, 110.0, 70.0, 27.0, 330.0, 500.0), strict=True))
"""The nominal voltage for the seventh character of a node's code."""

_BUS_KINDS = {0: PQ, 1: PQ, 2: PV, 3: SLACK}

# The statuses of a branch.
_STATUSES = (0, 1, 2, 7, 8, 9)
_IN_SERVICE = (0, 1, 2)
_COUPLERS = (2, 7)

Record = dict[str, Any]
"""A record's fields, with its ``line``, its ``number`` from 1 within its block, and ``where`` it is for a message."""

Blocks = dict[str, list[Record]]


def read_ucte(path: Path) -> tuple[pandapowerNet, list[Note]]:
    """Return the net of a UCTE-DEF file, and notes on what was assumed or left out to make it.

    Counted from 1, the k-th node is bus k, with its code as its name. The k-th record of ``##L`` is ``("line", k)``,
    and the k-th of ``##T`` is ``("trafo", k)``.
    """
    findings = Findings(str(path))
    blocks = _read_blocks(read_text(path), findings)
    findings.raise_problems()
    nodes = {record["node1"]: record for record in blocks["N"]}
    _check_records(blocks, nodes, findings)
    findings.raise_problems()
    findings.unused(
        "tap_dependent_impedance",
        "Impedances that depend on the tap (##TT) are not used, for",
        dict.fromkeys(map(_name, blocks["TT"])),
    )
    findings.notes.append(
        Note(
            "buses_numbered", "The file numbers no nodes, so they count from 1 in its order, with their codes as names."
        )
    )
    _drop_repeats(blocks, findings)
    _settle_voltages(blocks, nodes, findings)
    plants = [node for node in blocks["N"] if _has_machine(node)]
    net, notes = build_net(_to_case(path.stem, blocks, nodes, plants), findings)
    attach_identifiers(net, _identifiers(blocks, plants))
    return net, notes + assumed_slack_notes(net, (node["number"] for node in plants if node["kv"] > 0))


def _read_blocks(text: str, findings: Findings) -> Blocks:
    """Return the records of each block, and notice a file that is foreign or cut off."""
    blocks: Blocks = {name: [] for name in _FIELDS}
    block = ""
    country = ""
    seen = set()
    lines = text.replace("\xa0", " ").rstrip("\n").split("\n")
    for number, line in enumerate(lines, 1):
        if line.startswith("##"):
            block = _block_named(line)
            seen.add(block)
            if line[2:3].upper() == "Z":
                country = line[3:].strip()[:2].upper()
        elif block in blocks and line.strip():
            where = f"line {number}:"
            record = {"line": number, "where": where, "number": len(blocks[block]) + 1, "country": country}
            blocks[block].append(record | _read_fields(line, block, where, findings))
    ends_in_record = block in _FULL_WIDTH and lines[-1].strip() and not lines[-1].startswith("##")
    if ends_in_record and _ends_early(lines[-1], block, has_line_end=text.endswith("\n")):
        findings.caution(
            "cut_off_record",
            "The file ends in the middle of a record, so it seems cut off; check the last number of",
            [f"line {len(lines)}"],
        )
    _check_blocks(seen, blocks["N"], findings)
    return blocks


def _block_named(heading: str) -> str:
    """Return the block that a line with ## starts. ##Z starts a country's nodes."""
    if heading[2:3].upper() == "Z":
        return "N"
    words = heading[2:].upper().split()
    return words[0] if words else ""


def _check_blocks(seen: set[str], nodes: list[Record], findings: Findings) -> None:
    """Refuse a file with no nodes, or one that stops before transformers that its grid must have."""
    if "N" not in seen:
        raise GridsecError(f"{findings.subject} is not a UCTE-DEF file, as it has no block ##N; check the file")
    if seen & {"T", "R", "TT", "E"}:
        return
    # A grid of one voltage level may well do without transformers.
    if "L" not in seen or len({_level(node["node1"]) for node in nodes}) > 1:
        raise GridsecError(
            f"{findings.subject} lacks the block ##T, so it seems cut off; copy it again, or add the empty block"
        )
    sentence = "The file has no block ##T, so it is taken to have no transformers; check that it is not cut off."
    findings.notes.append(Caution("no_transformer_block", sentence))


def _ends_early(line: str, block: str, has_line_end: bool) -> bool:
    """Return whether a file's last line stops inside a field, or with no line end before a field that is due."""
    spans = _FIELDS[block]
    is_shifter = block == "R" and line[spans["boost"][0] - 1 :].strip()
    full_width = spans["shifter"][1] if is_shifter else _FULL_WIDTH[block]
    if not has_line_end and len(line) < full_width:
        return True
    return line[-1] != " " and any(first <= len(line) < last for first, last in spans.values())


def _read_fields(line: str, block: str, where: str, findings: Findings) -> Record:
    """Return the fields of a record, up to the first bad one, which is a problem."""
    record: Record = {}
    for name, (first, last) in _FIELDS[block].items():
        text = line[first - 1 : last].strip()
        record[name] = text if name in _TEXTS else _to_number(text, is_required=name in _REQUIRED.get(block, ()))
        # The blank beside each field shows whether the line has slipped out of its columns.
        has_slipped = line[last : last + 1].strip()
        if has_slipped or (name not in _TEXTS and not math.isfinite(record[name])):
            found = line[first - 1 : last + 1].strip()
            findings.problems.append(
                f"{where} columns {first}-{last} of this ##{block} record should hold {name} and then a blank, but "
                f"hold {found!r}; the record is cut off, or out of its columns"
            )
            break
    return record


def _to_number(text: str, is_required: bool) -> float:
    """Return the number in a field, or else NaN. A blank that is not required is 0."""
    if not text and not is_required:
        return 0.0
    try:
        return float(text)
    except ValueError:
        return math.nan


def _check_records(blocks: Blocks, nodes: dict[str, Record], findings: Findings) -> None:
    """Record each code, type or status that does not exist, and each record that does not fit its nodes."""

    def refuse(record: Record, cause: str) -> None:
        findings.problems.append(f"{record['where']} {cause}")

    for node in blocks["N"]:
        if nodes[node["node1"]] is not node:
            refuse(node, f"the node {node['node1']} comes again later; give each its own code")
        if _level(node["node1"]) not in _LEVELS_KV:
            refuse(node, f"the node {node['node1']} has no voltage level; make its seventh character a digit")
        if node["type"] not in _BUS_KINDS:
            refuse(node, f"the node {node['node1']} has the type {node['type']:g}; use 0, 1, 2 or 3")
    for record in blocks["L"] + blocks["T"]:
        for code in sorted({record["node1"], record["node2"]} - nodes.keys()):
            refuse(record, f"{_name(record)} names the node {code}, which does not exist; add it or correct the record")
        if record["status"] not in _STATUSES:
            refuse(record, f"{_name(record)} has the status {record['status']:g}; use 0, 1, 2, 7, 8 or 9")
        if "kv1" in record and not (record["kv1"] > 0 and record["kv2"] > 0):
            refuse(record, f"{_name(record)} has no rated voltages; give both")
    for record in blocks["L"]:
        if _level(record["node1"]) != _level(record["node2"]):
            refuse(record, f"the line {_name(record)} joins two voltage levels; correct a code, or move it to ##T")
    transformers = set(map(_name, blocks["T"]))
    for record in blocks["R"]:
        if _name(record) not in transformers:
            refuse(record, f"there is no transformer {_name(record)} to regulate; give its nodes in the order of ##T")


def _drop_repeats(blocks: Blocks, findings: Findings) -> None:
    """Keep the last record of each element, as other programs do."""
    repeats = []
    for block in "LTR":
        last = {_name(record): record for record in blocks[block]}
        for record in blocks[block]:
            later = last[_name(record)]
            if later is not record:
                repeats.append(f"{_name(record)} on line {record['line']} and line {later['line']}")
        blocks[block] = [record for record in blocks[block] if last[_name(record)] is record]
    findings.unused(
        "repeated_record",
        "Of two records with the same nodes and order code only the later counts; if both exist, change one code",
        repeats,
    )


def _settle_voltages(blocks: Blocks, nodes: dict[str, Record], findings: Findings) -> None:
    """Give each node its ``base`` and ``flat`` voltage. One with no usable set point holds no voltage."""
    position = {code: k for k, code in enumerate(nodes)}
    regulating = [node for node in blocks["N"] if _BUS_KINDS[node["type"]] != PQ]
    evidence = Evidence(list(nodes), [_LEVELS_KV[_level(code)] for code in nodes])
    for record in blocks["L"]:
        pairs = evidence.couplers if record["status"] in _COUPLERS else evidence.lines
        pairs.append((position[record["node1"]], position[record["node2"]]))
    for record in blocks["T"]:
        evidence.windings += [(position[record[f"node{k}"]], record[f"kv{k}"], _name(record)) for k in (1, 2)]
    evidence.set_points = [(position[node["node1"]], node["kv"]) for node in regulating]
    evidence.machines = [position[node["node1"]] for node in blocks["N"] if _has_machine(node)]
    levels = find_levels(evidence, Standards(tuple(_LEVELS_KV.values())), findings)
    for node, flat, base in zip(blocks["N"], *levels, strict=True):
        node.update(flat=flat, base=base)

    unusable = [node for node in regulating if not is_plausible(node["kv"], node["flat"])]
    findings.note(
        "pv_node_without_voltage",
        "A node of type 2 with no voltage is a PQ node",
        (node["node1"] for node in unusable if node["kv"] == 0 and _BUS_KINDS[node["type"]] == PV),
    )
    findings.unused(
        "implausible_set_point",
        "A voltage that its node cannot be at is not held; correct it for",
        (f"{node['node1']} ({node['kv']:g} kV on {node['flat']:g} kV)" for node in unusable if node["kv"]),
    )
    for node in blocks["N"]:
        if not is_plausible(node["kv"], node["flat"]):
            node["kv"] = 0.0
            if _BUS_KINDS[node["type"]] == PV:
                node["type"] = 0


def _identifiers(blocks: Blocks, plants: list[Record]) -> Identifiers:
    nodes = {node["node1"]: node["number"] for node in blocks["N"]}
    branches = {_name(record): ("line", record["number"]) for record in blocks["L"]}
    branches |= {_name(record): ("trafo", record["number"]) for record in blocks["T"]}
    running = {node["node1"]: number for number, node in enumerate(plants, 1)}
    return Identifiers(nodes, branches, {code: running.get(code) for code in nodes})


def _to_case(name: str, blocks: Blocks, nodes: dict[str, Record], plants: list[Record]) -> Case:
    taps = {_name(record): record for record in blocks["R"]}
    couplers = [record for record in blocks["L"] if record["status"] in _COUPLERS]
    lines = [_line(record, nodes) for record in blocks["L"] if record["status"] not in _COUPLERS]
    transformers = [_transformer(record, taps.get(_name(record)), nodes) for record in blocks["T"]]
    machine = pd.DataFrame(map(_machine, plants))
    return Case(
        name,
        BASE_MVA,
        EUROPEAN_HZ,
        bus=pd.DataFrame(map(_bus, blocks["N"])),
        # Where the order decides, as between two set points on one busbar, it must not be that of the file.
        machine=machine.sort_values("name") if plants else machine,
        branch=pd.DataFrame(lines + transformers),
        load=pd.DataFrame(map(_load, blocks["N"])),
        shunt=pd.DataFrame(),
        dc_line=pd.DataFrame(),
        switch=pd.DataFrame(_two_ended(record, nodes) for record in couplers),
    )


def _name(record: Record) -> str:
    return f"{record['node1']} {record['node2']} {record['order']}"


def _level(code: str) -> str:
    """Return the character of a node's code that gives its voltage level."""
    return code[6:7]


def _at_node(node: Record) -> Record:
    return {"where": f"{node['where']} node {node['node1']}", "name": node["node1"]}


def _bus(node: Record) -> Record:
    kind = _BUS_KINDS[node["type"]]
    voltages = {"kv": node["base"], "flat": node["flat"], "vm": node["flat"] / node["base"], "va": 0.0}
    return _at_node(node) | {"number": node["number"], "kind": kind, "country": node["country"]} | voltages


def _has_machine(node: Record) -> bool:
    """Return whether a node regulates or generates. The generation at an X-node is the import over a border."""
    return _BUS_KINDS[node["type"]] != PQ or (node["p"] != 0 and not node["node1"].startswith("X"))


def _load(node: Record) -> Record:
    power = complex(node["p_load"], node["q_load"])
    if not _has_machine(node):
        power += complex(node["p"], node["q"])
    return _at_node(node) | {"bus": node["number"], "in_service": True} | load_row(power)


def _machine(node: Record) -> Record:
    """Return a node's machine. The file's generation is negative, and so are its limits in most files."""
    limit = max(-node["p_limit1"], -node["p_limit2"], 0.0) or max(node["p_limit1"], node["p_limit2"])
    is_limit = limit > 0 and limit >= -node["p"] and not is_placeholder(limit)
    return _at_node(node) | {
        "bus": node["number"],
        "in_service": True,
        "p": -node["p"],
        "q": -node["q"],
        "vm": (node["kv"] or node["flat"]) / node["base"],
        "rated_kv": node["flat"],
        "sn_mva": math.nan,
        "max_p_mw": limit if is_limit else math.nan,
        "fuel": "wind" if node["plant"].upper() == "W" else "",
    }


def _two_ended(record: Record, nodes: dict[str, Record]) -> Record:
    return {
        "where": f"{record['where']} {_name(record)}",
        "name": _name(record),
        "number": record["number"],
        "from_bus": nodes[record["node1"]]["number"],
        "to_bus": nodes[record["node2"]]["number"],
        "in_service": record["status"] in _IN_SERVICE,
    }


def _line(record: Record, nodes: dict[str, Record]) -> Record:
    node = nodes[record["node1"]]
    kv = node["base"]
    rating = math.sqrt(3) * node["flat"] * record["amperes"] / 1000
    series = line_row(complex(record["r"], record["x"]), 1e-6j * record["b"], kv, kv)
    return _two_ended(record, nodes) | series | {"rating": rating}


def _transformer(record: Record, tap: Record | None, nodes: dict[str, Record]) -> Record:
    """Return a transformer's row. The impedances are seen from the first winding, and the taps are on the second."""
    ohms = complex(record["r"], record["x"])
    siemens = 1e-6 * complex(record["g"], record["b"])
    first = Winding(nodes[record["node1"]]["base"], record["kv1"], ohms, siemens, 1.0)
    second = Winding(nodes[record["node2"]]["base"], record["kv2"], 0j, 0j, _tap_ratio(tap) if tap else 1.0)
    return _two_ended(record, nodes) | transformer_row(first, second) | {"rating": record["mva"]}


def _tap_ratio(tap: Record) -> complex:
    """Return the complex ratio of a record of ##R.

    A symmetrical phase shifter adds half its boost on each side, and so only turns the voltage.
    """
    boost = cmath.rect(tap["boost_tap"] * tap["boost"] / 100, math.radians(tap["angle"]))
    is_symmetrical = tap["shifter"].upper() == "SYMM"
    shifter = cmath.rect(1, 2 * math.atan2(boost.imag, 2 + 2 * boost.real)) if is_symmetrical else 1 + boost
    return (1 + tap["tap"] * tap["percent"] / 100) * shifter

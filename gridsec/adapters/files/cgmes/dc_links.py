"""The power of the converters of each DC link. That of the end which holds the DC voltage follows from the others'."""

from collections.abc import Mapping

from scipy.cluster.hierarchy import DisjointSet

from gridsec.adapters.files.cgmes.model import Item, Model, by_name
from gridsec.adapters.net.stored_solution import SAME_POWER_MW
from gridsec.errors import listing

CONVERTER_CLASSES = ("VsConverter", "CsConverter")

_HOLDS_POWER = ("pPcc", "activePower")
_HOLDS_DC_VOLTAGE = ("udc", "dcVoltage")

MOST_LOSSES = 0.1
"""A link loses less than this share of the power that it takes in."""


def converter_set_point(converter: Item) -> complex:
    """Return the MVA that a converter takes from the AC grid: its targets where it holds them, and else p and q."""
    p, q = converter.number("p"), converter.number("q", 0.0)
    if converter.values.get("pPccControl", "").startswith(_HOLDS_POWER):
        p = converter.number("targetPpcc", 0.0) or p
        # Some exports give a line-commutated converter's target no sign.
        p = {"inverter": -abs(p), "rectifier": abs(p)}.get(converter.values.get("operatingMode", ""), p)
    if converter.values.get("qPccControl") == "reactivePcc":
        q = converter.number("targetQpcc", 0.0) or q
    return complex(p, q)


def balance_links(model: Model, taken_mw: Mapping[Item, float], solved: set[Item]) -> dict[Item, float]:
    """Return the power of each converter that must follow the others, and name the links that stay out of balance.

    ``taken_mw`` is what each running converter takes from the AC grid. For those in ``solved``, that is a result.
    """
    followers: dict[Item, float] = {}
    unbalanced, lone = [], []
    for link in _links(model):
        converters = [item for item in link if item.kind in CONVERTER_CLASSES]
        running = {item: taken_mw[item] for item in converters if item in taken_mw}
        if len(converters) == 1:
            lone += [item.name for item in running]
        elif not _is_balanced(list(running.values())):
            unsolved = [item for item in running if item not in solved]
            free = [item for item in unsolved if item.values.get("pPccControl") in _HOLDS_DC_VOLTAGE]
            free = free or [item for item in unsolved if not running[item] and "pPccControl" not in item.values]
            if free:
                given = sum(mw for item, mw in running.items() if item not in free)
                followers |= dict.fromkeys(free, (_losses(link, list(running), given) - given) / len(free))
            else:
                surplus = sum(running.values())
                names = listing(item.name for item in running)
                unbalanced.append(f"{abs(surplus):.4g} MW {'vanish' if surplus > 0 else 'appear'} at {names}")
    model.findings.note(
        "A converter that holds the DC voltage takes its power from the link's other ends, less the losses",
        (f"{item.name} {'takes' if mw > 0 else 'gives'} {abs(mw):.4g} MW" for item, mw in followers.items()),
    )
    model.findings.note("The model lacks the other end of these converters, so they keep their own power", lone)
    model.findings.caution("The converters of a DC link do not balance, so check their set points", unbalanced)
    return followers


def _is_balanced(taken_mw: list[float]) -> bool:
    taken_in = sum(mw for mw in taken_mw if mw > 0)
    tolerance = min(SAME_POWER_MW, MOST_LOSSES * taken_in)
    return -tolerance <= sum(taken_mw) <= MOST_LOSSES * taken_in


def _links(model: Model) -> list[list[Item]]:
    """Return the equipment of each DC network, converters included."""
    joined = DisjointSet(item.key for item in model.of(*CONVERTER_CLASSES))
    for key, terminals in model.referring("DCConductingEquipment").items():
        equipment = model.items.get(key)
        if not equipment or equipment.flag("open", False) or not equipment.flag("inService", True):
            continue
        joined.add(key)
        for terminal in terminals:
            node = terminal.values.get("DCNode") or terminal.values.get("DCTopologicalNode")
            if node and terminal.flag("connected", True):
                joined.add(node)
                joined.merge(key, node)
    links = [sorted((model.items[key] for key in keys if key in model.items), key=by_name) for keys in joined.subsets()]
    return sorted(links, key=lambda link: list(map(by_name, link)))


def _losses(link: list[Item], converters: list[Item], transfer_mw: float) -> float:
    """Return the converters' stated losses, and between two of them also those of the DC line."""
    losses = sum(item.number("poleLossP", 0.0) or item.number("idleLoss", 0.0) for item in converters)
    kv = max(item.number("targetUdc", 0.0) for item in converters)
    kv = kv or max(item.number("ratedUdc", 0.0) for item in converters)
    ohms = sum(item.number("resistance", 0.0) for item in link if item.kind == "DCLineSegment")
    if len(converters) == 2 and kv > 0:
        losses += ohms * (transfer_mw / kv) ** 2
    return losses

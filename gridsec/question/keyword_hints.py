"""What someone meant by a keyword that a function lacks."""

from collections.abc import Iterable, Sequence

from gridsec.errors import GridsecError, suggestion

_OF_THE_GRID = {
    **{name: name for name in ("machines", "operating_point", "dynamics", "loads", "boundary")},
    **dict.fromkeys(("dyr", "dyr_file", "machine", "machine_table", "machine_data", "generators"), "machines"),
    "power_flow": "operating_point",
}
"""Those that are given where the grid is made."""

_COUNT = ("n_monitors", "max_monitors", "monitors")
SYNONYMS = {
    **dict.fromkeys(("monitors", "pmus", "sensors", "n_monitors", "n_pmus", "n_sensors", "num_monitors"), _COUNT),
    **dict.fromkeys(("monitor", "max_monitors", "n", "k", "count"), _COUNT),
    **dict.fromkeys(("buses", "at"), ("monitors", "candidates")),
    **dict.fromkeys(("existing", "fixed", "installed"), ("installed", "monitors")),
    **dict.fromkeys(("attack", "attacks", "attackers", "attacked", "n_attacked"), ("attacked", "n_attacked")),
    **dict.fromkeys(("net", "grid", "graph", "case"), ("network",)),
    **dict.fromkeys(("price", "prices"), ("cost",)),
    **dict.fromkeys(("contingencies", "contingency", "n_1"), ("outages",)),
    **dict.fromkeys(("timeout", "max_time"), ("time_limit",)),
    **dict.fromkeys(("n_jobs", "workers", "client", "scheduler"), ("executor",)),
    "target": ("max_impact",),
    "delta": ("threshold",),
    "gap": ("tolerance",),
}
"""For a word that people try, the keywords that it may stand for. The first that the function has is the hint."""

_ALSO = {
    "n_monitors": " That is how many to place; those in place already are installed, and evaluate_monitors judges "
    "given ones.",
    "monitors": " That is the list of buses with a monitor.",
    "n_attacked": " That is how many buses are attacked at once; attackable says which can be.",
}

_OF_THE_SEARCH = ("candidates", "installed", "cost", "budget", "max_impact", "method", "time_limit", "executor")


def check_keywords(given: Iterable[str], own: Sequence[str], scenario: Sequence[str]) -> None:
    """Refuse a keyword that is neither the function's ``own`` nor one of the ``scenario``."""
    known = [*own, *scenario]
    for name in given:
        if name not in known:
            hint = _hint(name, known) or f" The scenario keywords are {', '.join(scenario)}."
            raise GridsecError(f"there is no keyword {name!r} here.{hint}")


def _hint(name: str, known: Sequence[str]) -> str:
    if meant := _OF_THE_GRID.get(name):
        makers = f"gridsec.load(file, {meant}=...)" + f" or gridsec.from_pandapower(net, {meant}=...)" * (
            meant != "boundary"
        )
        return f" It belongs to the grid: make that with {makers}, and pass it as the network."
    for keyword in SYNONYMS.get(name, ()):
        if keyword in known:
            return f" Did you mean {keyword!r}?{_ALSO.get(keyword, '')}"
    if name in (*_OF_THE_SEARCH, *_COUNT):
        return f" It belongs to {'evaluate_monitors' if name == 'monitors' else 'place_monitors'}."
    return "" if name in SYNONYMS else suggestion(name, known)

"""Plain names for the rules of thumb and the variations, for a reader who has not seen the keywords."""

import re

RULES = {
    "optimal": "Recommended",
    "degree": "Most neighbours",
    "closeness": "Nearest to all buses",
    "betweenness": "On the most paths",
    "combined": "Best of three layout rules",
    "weighted degree": "Strongest ties to neighbours",
    "weighted closeness": "Electrically nearest to all",
    "weighted betweenness": "On the most electrical paths",
    "weighted combined": "Best of three electrical rules",
    "n-1": "At the worst outages",
    "pmu": "Usual PMU coverage",
    "ptdf": "Moves the most flow",
    "short circuit": "Highest fault level",
    "modal": "Sees the slow swings best",
    "gramian": "Sees disturbances best",
    "random": "Picked at random",
}

_KEYWORDS = {
    "today": "as assumed",
    "other machines": "other machine data",
    "power flow": "losses and real voltages",
    "attack_energy": "attack energy",
    "alarm_mhz": "frequency alarm",
    "source_mw": "source's limit",
    "slack sn_mva": "slack's rating",
    "sn_mva": "machine ratings",
    "h_s": "inertia",
    "xd_transient_pu": "transient reactance",
    "damping_pu": "damping",
}


def rule_name(rule: str) -> str:
    """A rule that has no plain name keeps its own."""
    return RULES.get(rule, rule)


def variation_name(variation: str) -> str:
    """With words in place of keywords."""
    return re.sub(rf"\b({'|'.join(_KEYWORDS)})\b", lambda keyword: _KEYWORDS[keyword[0]], variation)

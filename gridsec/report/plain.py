"""Sentences for the first screen, whose reader knows no keyword. The last part of the page has the notices in full."""

import re

_PLAIN = {
    r"^The machines are classical.*": "",  # the card of caveats says that
    r"To limit it, set source_mw.*": "If no source there can be so large, repeat the study with a limit on its size.",
    r" If the alarms listen further out.*": "",
    r" The choice of buses depends on attack_energy.*": "",
    r"only a lower threshold helps": "only a keener alarm helps",
    r"^exposure has no value for": "How hard an attacker can push was not given for",
    r"which keep a gain of 1": "so they count as fully exposed",
    r"^weight has no value for": "How much a bus matters was not given for",
    r"which keep a weight of 1": "so each counts once in the damage",
    r" Give them 0 to [a-z' ]+\.$": "",
    r"The upper one takes their error.*": "Those were checked against its full equations.",
    r"^The upper bound takes the interpolation.*": "",
    r" Raise section_time.*": "",
}


def plain(text: str) -> str:
    """With words in place of keywords, and without the advice on which to set. It may come out empty."""
    for pattern, words in _PLAIN.items():
        text = re.sub(pattern, words, text)
    return text

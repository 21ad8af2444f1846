"""What a generating unit is. Readers only copy what a file says of a unit into its table, and it is judged here."""

import re

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import numbers, text_of

CONVERTER_MODELS = (
    *("REGC", "REGFM", "REEC", "REPC", "DERA", "DER_A", "PVGU", "PVEU", "PVD1", "WT3", "WT4", "GEWT", "GEPV"),
    *("CBEST", "CSMEST"),
)
COMPENSATOR_MODELS = ("CSVGN", "CSTATT")
INDUCTION_MODELS = ("CIMTR", "WT1", "WT2")
NO_ROTOR_MODELS = (*CONVERTER_MODELS, *COMPENSATOR_MODELS, *INDUCTION_MODELS)
"""How the names start of PSS/E's models for a unit with no synchronous rotor, and of those that control one."""

USER_MODEL = "USRMDL "
"""Stands before the name of a user-written model that gridsec does not know, and that is not named as a machine."""

CURRENT_SOURCE_PU = 999.0
"""PSS/E makes a unit a current source by a source reactance such as 9999, which no machine has."""

_NO_ROTOR_CODES = ("pv", "rtpv", "wt", "ws", "wp", "w1", "w2", "w3", "w4", "ba", "es", "fc", "fw", "dc", "sv", "dl")
"""MATPOWER's codes for solar, wind, storage, fuel cells, DC ties, compensators and loads, and pandapower's WP."""
_STEAM_CODES = ("cp", "csp", "st", "ps", "ce", "sc")
"""A solar or storage plant of these types drives a synchronous machine."""

_NO_ROTOR_WORDS = re.compile(
    r"\b(wind\w*|o(n|ff)wind|wp|wtg?|dfig|pv|solar\w*|photovolt\w*|batter\w+|b?ess|storage|fuel ?cell|inverter"
    r"|converter|ibr|hvdc|statcom|svc|async\w*|non ?sync\w*|induction)\b"
)
_ROTOR_WORDS = re.compile(r"(?<!non )\b(sync\w*|hydro|pump\w*|thermal|steam|csp|concentrat\w+|compressed)\b")
"""Beside one of the other words, as in "pumped storage" or "solar thermal", these show a synchronous machine."""


def why_no_machine(table: str, frame: pd.DataFrame) -> np.ndarray:
    """For each row, what shows that it is no synchronous machine, or an empty text.

    The dynamic model decides where there is one, and the power flow data otherwise. An ``h_s`` overrides both.
    """

    def words(column: str) -> pd.Series:
        texts = [text_of(cell) for cell in frame[column]] if column in frame else [""] * len(frame)
        return pd.Series(texts, dtype=object)

    if not len(frame):
        return np.zeros(0, dtype=object)
    model = words("dynamic_model")
    # A file's reader fills unit_type, and a net's author type.
    types = [words(column).map(_plain_words) for column in ("unit_type", "type")]
    fuel = words("fuel").map(_plain_words)
    has_rotor = np.any([kind.isin(_STEAM_CODES) | _mentions(kind, _ROTOR_WORDS) for kind in types], axis=0)
    has_no_rotor = np.any([kind.isin(_NO_ROTOR_CODES) | _mentions(kind, _NO_ROTOR_WORDS) for kind in types], axis=0)
    has_no_rotor |= (fuel == "dl").to_numpy() | (_mentions(fuel, _NO_ROTOR_WORDS) & ~_mentions(fuel, _ROTOR_WORDS))
    only_draws = (numbers(frame, "max_p_mw") == 0) & (numbers(frame, "min_p_mw") < 0) & (table == "gen")
    evidence = [
        (model.str.startswith(CONVERTER_MODELS), "an inverter model"),
        (model.str.startswith(COMPENSATOR_MODELS), "a static compensator's model"),
        (model.str.startswith(INDUCTION_MODELS), "an induction machine's model"),
        (model.str.startswith(USER_MODEL), "a user-written model"),
        (model != "", ""),
        (numbers(frame, "wind_mode") > 0, "a renewable control mode (WMOD)"),
        (numbers(frame, "source_reactance_pu") >= CURRENT_SOURCE_PU, "the source reactance of a current source"),
        (has_rotor, ""),
        (has_no_rotor, "the type or fuel"),
        (only_draws, "the power limits of a load"),
    ]
    holds, reasons = zip(*evidence, strict=True)
    return np.select([np.asarray(rows, dtype=bool) for rows in holds], reasons, "").astype(object)


def _plain_words(text: str) -> str:
    """Return a type such as ``WindFarm`` or ``wind_farm`` as ``wind farm``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", text)
    return spaced.lower().strip()


def _mentions(texts: pd.Series, words: re.Pattern[str]) -> np.ndarray:
    return np.array([words.search(text) is not None for text in texts], dtype=bool)


def is_machine(units: pd.DataFrame) -> np.ndarray:
    """Which units swing: those with inertia, and any ext_grid or gen that is not known to have none."""
    inertia, damping = units["h_s"], units["damping_pu"]
    # With damping and no inertia, a unit is an inverter that forms the grid by its droop.
    by_default = (units["why_no_machine"] == "") & ~((inertia == 0) & (damping == 0))
    return ((inertia > 0) | ((units["table"] != "sgen") & (by_default | ((inertia == 0) & (damping > 0))))).to_numpy()


def is_placeholder(limit_mw: np.ndarray | pd.Series) -> np.ndarray:
    """Whether a power limit stands for 'no limit', as 999, 9900, 9999 and all from 100,000 do."""
    limit = np.asarray(limit_mw, dtype=float)
    return np.isin(np.floor(limit), (999, 9900, 9990, 9999)) | (limit >= 99_000)

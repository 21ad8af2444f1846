"""Where to put a few monitors so that an attacker who must stay undetected can do the least damage."""

from gridsec.errors import GridsecError, GridsecWarning

__all__ = ["GridsecError", "GridsecWarning"]

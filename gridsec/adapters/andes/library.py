"""The one import of ANDES, and an empty system of it."""

import sys
from pathlib import Path
from typing import Any

from gridsec.errors import GridsecError
from gridsec.runtime.settings import quiet

BASE_MVA = 100.0
"""The power base of every system that is built."""


def require_andes() -> Any:
    """Return the package ANDES, or raise an error that says how to get it."""
    try:
        with quiet():
            import andes.core  # which a mere folder of that name lacks
    except ImportError as error:
        raise GridsecError(
            'full dynamics need ANDES (GPL), which is not installed; run pip install "gridsec[andes]"'
        ) from error
    # The records are translated around the faults of this one series.
    if not andes.__version__.startswith("2.0."):
        raise GridsecError(
            f'full dynamics need ANDES 2.0, but {andes.__version__} is installed; run pip install "gridsec[andes]"'
        )
    return andes


def empty_system(frequency_hz: float) -> Any:
    """Return a system with no devices, which reads no settings of the user's and writes no results."""
    andes = require_andes()
    if not (Path.home() / ".andes" / "pycode" / "__init__.py").exists():
        print("ANDES is writing its equations to ~/.andes, which takes about 20 s, once.", file=sys.stderr)
    try:
        with quiet():
            system = andes.System(default_config=True, no_output=True)
    except OSError as error:
        raise GridsecError(
            f"ANDES cannot keep its equations in ~/.andes ({error}); set HOME to a folder that you can write to"
        ) from error
    system.config.freq, system.config.mva = frequency_hz, BASE_MVA
    return system

"""The ``gridsec`` command. Its modules import the numerical libraries late, so that ``--help`` answers at once."""

import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from gridsec.cli.terminal import complain, plain_warnings
from gridsec.errors import GridsecError

MISTAKE = 2
INTERRUPTED = 130
"""The exit codes after an error that the user can put right, and after Ctrl-C."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command that the arguments name, by default those of the process, and exit."""
    os.environ["MPLBACKEND"] = "agg"  # plots only ever go to files, so they need no screen
    try:
        from gridsec.cli.commands import app
        from gridsec.cli.flags import flag_hint

        with plain_warnings():
            app(arguments, prog_name="gridsec")
    except GridsecError as error:
        complain(f"Error: {error}{flag_hint(error.keywords)}")
        sys.exit(MISTAKE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    sys.exit(0)

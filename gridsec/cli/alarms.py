"""Alarms from a recording, on the command line."""

from typing import Annotated

from typer import Option

import gridsec
from gridsec.cli.delivery import TABLES, check_target, deliver_table
from gridsec.cli.flags import RecordedChannels, Recording, TableFile
from gridsec.cli.terminal import complain, say
from gridsec.notes import Caution


def alarms(
    recording: Recording,
    channels: RecordedChannels = None,
    band: Annotated[
        str, Option(metavar="HZ", help="The lowest and the highest frequency, or several bands, as 0.15-1,1-3.")
    ] = "0.1-2",
    margin: Annotated[float, Option(metavar="FACTOR", help="Each alarm as a multiple of the quiet RMS.")] = 3,
    output: TableFile = None,
) -> None:
    """Fit the alarms to a recording of a quiet time.

    It writes a table for the --channels of the other commands, and says how often the recording itself would have
    triggered each alarm.
    """
    check_target("--output", output, TABLES, [recording, channels])
    from gridsec.cli import arguments
    from gridsec.cli.sheets import notes_text

    table = gridsec.fit_alarms(recording, arguments.band("--band", band), margin, channels=channels)
    deliver_table("channels", table, output)
    # Without a file, stdout holds the table alone. A caution has been shown as a warning.
    tell = say if output else complain
    notices = [note for note in table.attrs["notices"] if not isinstance(note, Caution)]
    tell(notes_text(notices, table.attrs["assumptions"]))
    if output:
        say(f"\nThe alarms are in {output}.")

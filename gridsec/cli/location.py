"""The source of an oscillation, on the command line."""

from typing import Annotated

from typer import Option

import gridsec
from gridsec.cli.delivery import check_delivery, deliver_study
from gridsec.cli.flags import Delivery, RecordedChannels, Recording, Source, grouped


@grouped
def locate(
    *,
    source: Source,
    recording: Recording,
    channels: RecordedChannels = None,
    band: Annotated[
        str | None, Option(metavar="HZ", help="The lowest and the highest frequency to search. By default, 0.05-5.")
    ] = None,
    hz: Annotated[
        list[float] | None,
        Option("--hz", metavar="HZ", help="Locate the tone near this frequency, even if it may be noise. Repeatable."),
    ] = None,
    delivery: Delivery,
) -> None:
    """Find the source of an oscillation in a recording.

    It finds the tones by itself, and names the likeliest bus for each, with all that the PMUs cannot tell from it.
    Full dynamics locate best.
    """
    check_delivery(delivery, *source.files, recording, channels)
    from gridsec.cli import arguments
    from gridsec.cli.sources import load_grid

    searched = None if band is None else arguments.band("--band", band)
    recorded = gridsec.load_recording(recording, channels)  # a fault in it shows before the slow grid is read
    deliver_study(gridsec.locate(load_grid(source), recorded, band=searched, hz=hz or None), delivery)  # type: ignore[arg-type]

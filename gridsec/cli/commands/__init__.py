"""The commands. Each checks its files, turns its flags into keywords, calls the library and delivers the result."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer import Option

import gridsec
from gridsec.cli.commands import attacks, grids, placing, studies
from gridsec.cli.hints import HintingCommand
from gridsec.cli.terminal import say

COMMANDS: dict[str, Callable[..., None]] = {
    "place": placing.place,
    "evaluate": placing.evaluate,
    "report": placing.report,
    "compare": studies.compare,
    "budget-curve": studies.budget_curve,
    "sensitivity": studies.sensitivity,
    "blind-spots": attacks.blind_spots,
    "frequency-response": attacks.frequency_response,
    "worst-signal": attacks.worst_signal,
    "replay": attacks.replay,
    "modes": grids.modes,
    "machines": grids.machines,
    "buses": grids.buses,
    "cases": grids.cases,
}

_PLAIN: dict[str, Any] = {"rich_markup_mode": None, "no_args_is_help": True}
app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    **_PLAIN,
)
study = typer.Typer(help="Study every bus of a grid, or many random graphs.", **_PLAIN)
app.add_typer(study, name="study")
for name, command in COMMANDS.items():
    app.command(name, cls=HintingCommand)(command)
study.command("buses", cls=HintingCommand)(studies.study_buses)
study.command("random", cls=HintingCommand)(studies.study_random)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"gridsec {gridsec.__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Where to put monitors so that an attacker who must stay undetected can do the least damage.

    Start with 'gridsec place case14', or for PMUs against a sustained oscillation with
    'gridsec place case39 --sensor pmu --monitors 8'. A bus is its label, such as 7, its name, such as
    North or name:8, or a voltage level, such as '220 kV and up'.
    """

"""The flag that someone meant, and the flag that a Python keyword in a message stands for."""

import re
from typing import Any

from typer.core import TyperCommand

from gridsec.errors import GridsecError

_COUNT = ("--monitors", "--max-monitors", "--at")
_SYNONYMS = {
    **dict.fromkeys(("dyr", "dyr-file", "dyn", "machine", "machine-table", "generators", "gens"), ("--machines",)),
    **dict.fromkeys(("monitors", "n-monitors", "num-monitors", "max-monitors", "n", "k", "count"), _COUNT),
    **dict.fromkeys(("pmus", "n-pmus", "sensors"), _COUNT),
    **dict.fromkeys(("at", "bus", "buses", "installed", "existing"), ("--at", "--bus", "--installed")),
    **dict.fromkeys(("cost", "costs", "price", "prices", "weight", "weights", "table"), ("--bus-table",)),
    **dict.fromkeys(("csv", "xlsx", "excel", "out", "save", "html"), ("--output",)),
    **dict.fromkeys(("kv", "min-kv", "voltage", "level"), ("--candidates '220 kV and up'",)),
    **dict.fromkeys(("n-1", "contingencies"), ("--outages n-1",)),
    **dict.fromkeys(("power-flow", "powerflow", "ac"), ("--operating-point power_flow",)),
    **dict.fromkeys(("hz", "band", "frequency", "freq"), ("--hz", "--band")),
    **dict.fromkeys(("n-attacked", "attackers"), ("--attacked",)),
    **dict.fromkeys(("png", "map", "figure"), ("--plot",)),
    "pmu": ("--sensor pmu",),
    "full": ("--dynamics full",),
    "target": ("--max-impact",),
    "timeout": ("--time-limit",),
}
"""For a flag that people try, those that it may stand for. The first that the command has is the hint."""

_FLAGS = {
    "n_monitors": "--monitors",
    "n_attacked": "--attacked",
    "n_graphs": "--graphs",
    "max_monitors": "--max-monitors",
    "max_impact": "--max-impact",
    "attack_energy": "--attack-energy",
    "sensor='pmu'": "--sensor pmu",
    "dynamics='full'": "--dynamics full",
    "alarm_mw": "--alarm-mw",
    "alarm_mhz": "--alarm-mhz",
    "source_mw": "--source-mw",
    "misdp_up_to": "--misdp-up-to",
    "lost_monitors": "--lost-monitors",
    "operating_point": "--operating-point",
    "section_time": "--section-time",
    "time_limit": "--time-limit",
    "cost": "a column of --bus-table",
}

_PLAIN_WORDS = ("band", "hz", "threshold", "damage", "stealth", "tolerance", "budget", "loads", "boundary", "machines")
"""Keywords that are English too, and count only where a message is about them."""


class HintingCommand(TyperCommand):
    """Answers a well-known wrong flag with the right one. A mere misspelling is left to typer."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        own = {flag for parameter in self.get_params(ctx) for flag in (*parameter.opts, *parameter.secondary_opts)}
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # its class is click's, or in newer versions typer's own
            tried = getattr(error, "option_name", None) or ""
            meant = [flag for flag in _SYNONYMS.get(tried.lstrip("-").replace("_", "-"), ()) if flag.split()[0] in own]
            if meant and tried not in own:
                raise GridsecError(f"'{ctx.command_path}' has no flag {tried}. Did you mean {meant[0]}?") from None
            raise


def flag_hint(message: str) -> str:
    """A line that translates the Python keywords in a message. The message may quote the user, so it stays as it is."""
    if message.startswith(("the bus table", "the machine table", "'gridsec ")):  # whose words are no keywords
        return ""
    message = message.replace('"', "'")
    found = [f"{name} is {flag}" for name, flag in _FLAGS.items() if re.search(rf"(?<![\w-]){name}(?!\w)", message)]
    found += [
        f"{name} is --{name}"
        for name in _PLAIN_WORDS
        if re.search(rf"^{name}\b|\b{name}(=| must )|\b(as|set|use) {name}\b|\bleave {name} out", message)
    ]
    if not found:
        return ""
    return f"\nOn the command line, {', '.join(found[:-1])}{' and ' * (len(found) > 1)}{found[-1]}."

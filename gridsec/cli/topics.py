"""The help of a command, with its flags grouped by topic."""

import inspect
import textwrap
from typing import Any

from gridsec.cli.flags import ConstraintsOrTarget, Delivery, HintingCommand, Running, ScenarioFlags, Sources
from gridsec.options import FORCED_OSCILLATION, OPTIONS, STEALTHY_ATTACK

OWN_TOPIC = "This command"
"""The topic of every flag that :data:`TOPICS` does not name."""

MEANING_COLUMN = 26
"""Where the meaning of a flag starts. A flag that reaches further gets a line of its own."""


def _members(group: type) -> list[str]:
    return list(inspect.signature(group).parameters)


def _of_threat(threat: str) -> list[str]:
    return [name for name, option in OPTIONS.items() if option.threat == threat]


TOPICS: dict[str, list[str]] = {
    "The monitors": ["at", "n_monitors", "max_monitors", "sensor", *_members(ConstraintsOrTarget), "lost_monitors"],
    "The grid": [*_members(Sources), "area", "circuits", "outages", "bus_table"],
    "A stealthy attack (--sensor angle or frequency)": _of_threat(STEALTHY_ATTACK),
    "A forced oscillation (--sensor pmu)": _of_threat(FORCED_OSCILLATION),
    "Either threat": ["n_attacked", "attack_at", *(name for name in _members(ScenarioFlags) if name != "tolerance")],
    "Running": ["time_limit", "section_time", "tolerance", "seed", *_members(Running)],
    "Output": [*_members(Delivery), "help"],
}
"""The parameters of each topic, in the order of the help. One that stands in two belongs to the first."""


def flags_by_topic(parameters: list[Any]) -> dict[str, list[Any]]:
    """Return a command's arguments and then its flags under their topics, leaving out topics that have none."""
    flags = {parameter.name: parameter for parameter in parameters if parameter.param_type_name == "option"}
    shared = {topic: [flags.pop(name) for name in names if name in flags] for topic, names in TOPICS.items()}
    arguments = [parameter for parameter in parameters if parameter.param_type_name == "argument"]
    groups = {"Arguments": arguments, OWN_TOPIC: list(flags.values()), **shared}
    return {topic: members for topic, members in groups.items() if members}


class CommandWithTopics(HintingCommand):
    """A command whose help has a section for each topic."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [parameter for parameter in self.params if parameter.param_type_name == "argument"]
        return [*(str(argument.metavar) for argument in arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        has_sensor = any(parameter.name == "sensor" for parameter in self.params)
        for topic, parameters in flags_by_topic(self.get_params(ctx)).items():
            with formatter.section(topic if has_sensor else topic.partition(" (--sensor")[0]):
                for parameter in parameters:
                    formatter.write(_in_columns(*help_row(parameter, ctx), formatter.width))


def _in_columns(term: str, meaning: str, width: int) -> str:
    """Return one entry of the help. Unlike typer's own, it never breaks a flag at its hyphen."""
    indent = " " * MEANING_COLUMN
    lines = textwrap.wrap(meaning, width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)
    term = f"  {term}  "
    if len(term) <= MEANING_COLUMN:
        lines[0] = term + lines[0][len(term) :]
    else:
        lines.insert(0, term.rstrip())
    return "\n".join(lines) + "\n"


def help_row(parameter: Any, ctx: Any) -> tuple[str, str]:
    """Return how a flag or an argument is written, and what it means."""
    if parameter.param_type_name == "argument":
        return parameter.metavar, parameter.help
    term, _ = parameter.get_help_record(ctx)
    sentences = [parameter.help]
    if parameter.required:
        sentences.append("Required.")
    elif parameter.default is not None and not parameter.is_flag:
        sentences.append(f"By default, {parameter.default}.")
    return term, " ".join(sentences)

"""The commands that show attacks in detail."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from typer import Option

import gridsec
from gridsec.cli.asking import Asked, question
from gridsec.cli.delivery import check_delivery, deliver_study
from gridsec.cli.flags import At, Delivery, Running, Source, Sources, Threat, grouped


@dataclass(frozen=True)
class Attack:
    """The monitors, and the buses at which a signal enters."""

    at: At
    attack_at: Annotated[
        list[str] | None, Option(metavar="BUSES", help="The attacked buses. By default, those of the worst attack.")
    ] = None
    n_attacked: Annotated[
        int | None, Option("--attacked", metavar="K", help="How many buses the worst attack has. By default, 1.")
    ] = None

    def __post_init__(self) -> None:
        if self.attack_at and self.n_attacked is not None:
            raise gridsec.GridsecError("--attack-at names the attacked buses, so leave out --attacked")


def _signal(attack: Attack, asked: Asked) -> Any:
    from gridsec.cli.bus_lists import bus_list

    network, grid, keywords = asked
    monitors, run = bus_list("--at", attack.at, grid), {name: keywords.pop(name) for name in ("executor", "progress")}
    if attack.attack_at:
        attacked = bus_list("--attack-at", attack.attack_at, grid)
    else:
        size = 1 if attack.n_attacked is None else attack.n_attacked
        attacked = list(gridsec.evaluate_monitors(network, monitors, size, **run, **keywords).worst_attack)
    return gridsec.worst_signal(network, monitors, attacked, **keywords)


@grouped
def worst_signal(*, source: Sources, attack: Attack, threat: Threat, running: Running, delivery: Delivery) -> None:
    """Work out the attack on given monitors over time."""
    check_delivery(delivery, *source.files, threat.bus_table)
    with question(source, threat, running) as asked:
        deliver_study(_signal(attack, asked), delivery)


@grouped
def replay(*, source: Source, attack: Attack, threat: Threat, running: Running, delivery: Delivery) -> None:
    """Play the worst signal through a nonlinear simulation.

    It needs ANDES, and a .dyr file as --machines or a grid that was saved with full dynamics.
    """
    check_delivery(delivery, *source.files, threat.bus_table)
    if source.machines and source.dynamics is None:
        source = replace(source, dynamics="full")
    with question(source, threat, running) as asked:
        if asked.grid.attrs.get("dynamics") != "full":
            raise gridsec.GridsecError(
                "replay needs the grid's full dynamics; give its .dyr file as --machines, with --dynamics full"
            )
        deliver_study(gridsec.replay(asked.grid, _signal(attack, asked)), delivery)


@grouped
def blind_spots(
    *,
    source: Sources,
    at: Annotated[
        list[str] | None, Option("--at", metavar="BUSES", help="The buses with a monitor. By default, none.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="End by then, and leave out the buses that are not done.")
    ] = None,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Show what an attack at each bus alone can do.

    With '--sensor pmu --source-mw 1' and no monitors, it shows where the grid amplifies an oscillating load most.
    """
    check_delivery(delivery, *source.files, threat.bus_table)
    from gridsec.cli.bus_lists import bus_list

    with question(source, threat, running) as (network, grid, keywords):
        monitors = bus_list("--at", at or [], grid)
        deliver_study(gridsec.blind_spots(network, monitors, time_limit=time_limit, **keywords), delivery)


@grouped
def frequency_response(
    *,
    source: Source,
    bus: Annotated[str, Option("--bus", metavar="BUS", help="The bus at which 1 MW oscillates.")],
    hz: Annotated[
        str, Option("--hz", metavar="NUMBERS", help="Frequencies or ranges of them, such as 0.25 or 0.1-2.")
    ] = "0.1-2",
    points: Annotated[int, Option(metavar="N", help="How many frequencies a range has.")] = 400,
    delivery: Delivery,
) -> None:
    """Show what one oscillation does to every circuit."""
    check_delivery(delivery, *source.files)
    from gridsec.cli.bus_lists import one_bus
    from gridsec.cli.numbers import frequencies
    from gridsec.cli.sources import load_grid

    tones, grid = frequencies(hz, points), load_grid(source)
    deliver_study(gridsec.frequency_response(grid, one_bus("--bus", bus, grid), tones), delivery)

"""The commands. Each checks its files, turns its flags into keywords, calls the library and delivers the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

import gridsec
from gridsec.cli.cluster import executor_at
from gridsec.cli.delivery import check_delivery, check_target, deliver_placement, deliver_study, strict_json
from gridsec.cli.flags import (
    Aiming,
    At,
    Attacked,
    Buying,
    Case,
    Delivery,
    Json,
    Limits,
    Machines,
    Netcdf,
    Running,
    Seed,
    Sites,
    Source,
    Threat,
    TimeLimit,
    grouped,
)
from gridsec.cli.terminal import say
from gridsec.runtime.clock import interrupt_as_time_limit
from gridsec.runtime.output import whole_file

if TYPE_CHECKING:
    import xarray as xr

_PLAIN: dict[str, Any] = {"rich_markup_mode": None, "no_args_is_help": True}
app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    **_PLAIN,
)
study = typer.Typer(help="Study every bus of a grid, or many random graphs.", **_PLAIN)
app.add_typer(study, name="study")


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
    'gridsec place case39 --sensor pmu --monitors 8'. Buses go by the labels that the grid gives them.
    """


@contextmanager
def _question(
    source: Source, threat: Threat, running: Running, sites: Sites | None = None
) -> Iterator[tuple["xr.Dataset", dict[str, Any]]]:
    """Yield the grid and the keywords that the flags stand for."""
    from gridsec.cli.keywords import keywords_for, load_grid

    with executor_at(running.scheduler) as executor:
        grid = load_grid(source)
        yield grid, {**keywords_for(grid, threat, sites), "executor": executor, "progress": running.shows_progress}


def _run_study(
    function: Callable[..., "xr.Dataset"],
    source: Source,
    threat: Threat,
    running: Running,
    delivery: Delivery,
    sites: Sites | None = None,
    **own: Any,
) -> None:
    check_delivery(delivery, source.case)
    with _question(source, threat, running, sites) as (grid, keywords):
        deliver_study(function(grid, **own, **keywords), delivery)


@app.command()
@grouped
def place(
    *,
    source: Source,
    buying: Aiming,
    n_attacked: Attacked = 1,
    method: Annotated[
        str, Option(metavar="NAME", help="optimal, degree, closeness, betweenness, combined or misdp.")
    ] = "optimal",
    weighted: Annotated[bool, Option("--weighted", help="Weigh a centrality by the branches' susceptances.")] = False,
    time_limit: TimeLimit = None,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Find the best buses for monitors.

    Ctrl-C ends the search and prints the best buses so far.
    """
    check_delivery(delivery, source.case)
    with _question(source, threat, running, buying) as (grid, keywords):
        place_monitors = gridsec.place_monitors  # loads here, where Ctrl-C still just exits
        with interrupt_as_time_limit():
            placement = place_monitors(
                grid, n_attacked=n_attacked, method=method, weighted=weighted, time_limit=time_limit, **keywords
            )
        deliver_placement(placement, delivery, keywords["executor"], keywords["progress"])


@app.command()
@grouped
def evaluate(
    *, source: Source, at: At, n_attacked: Attacked = 1, threat: Threat, running: Running, delivery: Delivery
) -> None:
    """Find the worst attack against monitors at given buses."""
    check_delivery(delivery, source.case)
    from gridsec.cli.keywords import bus_list

    with _question(source, threat, running) as (grid, keywords):
        placement = gridsec.evaluate_monitors(grid, bus_list("--at", at, grid), n_attacked, **keywords)
        deliver_placement(placement, delivery, keywords["executor"], keywords["progress"])


@app.command()
@grouped
def report(
    *,
    source: Source,
    output: Annotated[str, Option("--output", "-o", metavar="FILE.html", help="The page to write.")] = "report.html",
    buying: Aiming,
    n_attacked: Attacked = 1,
    time_limit: TimeLimit = None,
    section_time: Annotated[
        float, Option(metavar="SECONDS", help="Leave out a further study that takes longer than this.")
    ] = 120,
    threat: Threat,
    running: Running,
) -> None:
    """Write the answer and its studies as one HTML page."""
    check_target("--output", output, (".html", ".htm"), ())
    from gridsec.report.page import make_report

    with _question(source, threat, running, buying) as (grid, keywords):
        placement, page = make_report(
            grid, n_attacked=n_attacked, time_limit=time_limit, section_time=section_time, **keywords
        )
    with whole_file(output) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    say(f"{placement}\n\nThe report is in {output}.")


@app.command()
@grouped
def compare(
    *,
    source: Source,
    buying: Buying,
    n_attacked: Attacked = 1,
    rules: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The rules to score, such as degree,pmu. By default, all.")
    ] = None,
    seed: Seed = 0,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Score the usual rules of thumb against the optimum."""
    from gridsec.cli.keywords import items

    own = {"n_attacked": n_attacked, "rules": items(rules) if rules else None, "seed": seed}
    _run_study(gridsec.compare, source, threat, running, delivery, buying, **own)


@app.command("budget-curve")
@grouped
def budget_curve(
    *,
    source: Source,
    max_monitors: Annotated[int, Option(metavar="N", help="The most new monitors to try.")] = 5,
    sites: Sites,
    n_attacked: Attacked = 1,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Show what each further monitor saves."""
    own = {"max_monitors": max_monitors, "n_attacked": n_attacked}
    _run_study(gridsec.budget_curve, source, threat, running, delivery, sites, **own)


@app.command()
@grouped
def sensitivity(
    *, source: Source, buying: Buying, n_attacked: Attacked = 1, threat: Threat, running: Running, delivery: Delivery
) -> None:
    """Show whether the answer survives other assumptions."""
    _run_study(gridsec.sensitivity, source, threat, running, delivery, buying, n_attacked=n_attacked)


@app.command("worst-signal")
@grouped
def worst_signal(
    *,
    source: Source,
    at: At,
    attack_at: Annotated[
        list[str] | None, Option(metavar="BUSES", help="The attacked buses. By default, those of the worst attack.")
    ] = None,
    n_attacked: Annotated[
        int | None, Option("--attacked", metavar="K", help="How many buses the worst attack has. By default, 1.")
    ] = None,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Work out the attack on given monitors as a time series."""
    check_delivery(delivery, source.case)
    if attack_at and n_attacked is not None:
        raise gridsec.GridsecError("--attack-at names the attacked buses, so leave out --attacked")
    from gridsec.cli.keywords import bus_list

    with _question(source, threat, running) as (grid, keywords):
        monitors, run = bus_list("--at", at, grid), {name: keywords.pop(name) for name in ("executor", "progress")}
        if attack_at:
            attacked = bus_list("--attack-at", attack_at, grid)
        else:
            size = 1 if n_attacked is None else n_attacked
            attacked = list(gridsec.evaluate_monitors(grid, monitors, size, **run, **keywords).worst_attack)
        deliver_study(gridsec.worst_signal(grid, monitors, attacked, **keywords), delivery)


@app.command("blind-spots")
@grouped
def blind_spots(
    *,
    source: Source,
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
    check_delivery(delivery, source.case)
    from gridsec.cli.keywords import bus_list

    with _question(source, threat, running) as (grid, keywords):
        monitors = bus_list("--at", at or [], grid)
        deliver_study(gridsec.blind_spots(grid, monitors, time_limit=time_limit, **keywords), delivery)


@app.command("frequency-response")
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
    """Show what one oscillating source does to every circuit."""
    check_delivery(delivery, source.case)
    from gridsec.cli.keywords import bus_list, frequencies, load_grid

    tones, grid = frequencies(hz, points), load_grid(source)
    if len(buses := bus_list("--bus", [bus], grid)) != 1:
        raise gridsec.GridsecError(f"--bus: {bus!r} names {len(buses)} buses; give one")
    deliver_study(gridsec.frequency_response(grid, buses[0], tones), delivery)


@study.command("buses")
@grouped
def study_buses(
    *,
    source: Source,
    n_attacked: Attacked = 1,
    prove_all: Annotated[
        bool, Option("--prove-all", help="Check every attack at every bus, also on a large grid.")
    ] = False,
    threat: Threat,
    running: Running,
    delivery: Delivery,
) -> None:
    """Try a single monitor at every bus."""
    _run_study(gridsec.bus_study, source, threat, running, delivery, n_attacked=n_attacked, prove_all=prove_all)


@study.command("random")
@grouped
def study_random(
    *,
    sizes: Annotated[str, Option(metavar="NUMBERS", help="The graphs' numbers of buses, such as 10-20,50.")] = "10-20",
    n_graphs: Annotated[int, Option("--graphs", metavar="N", help="How many graphs of each size.")] = 30,
    n_attacked: Annotated[str, Option("--attacked", metavar="NUMBERS", help="The numbers of attacked buses.")] = "1,2",
    n_monitors: Annotated[int, Option("--monitors", metavar="N", help="How many monitors.")] = 1,
    p: Annotated[float, Option("--p", metavar="SHARE", help="The probability that two buses are joined.")] = 0.5,
    seed: Seed = 0,
    misdp_up_to: Annotated[int, Option(metavar="N", help="Also time the paper's program on up to N buses.")] = 0,
    limits: Limits,
    running: Running,
    delivery: Delivery,
) -> None:
    """Score the centralities on random graphs."""
    check_delivery(delivery)
    from gridsec.cli.keywords import limit_keywords, whole_numbers

    counts = whole_numbers("--sizes", sizes), n_graphs, whole_numbers("--attacked", n_attacked)
    keywords = {"n_monitors": n_monitors, "p": p, "seed": seed, "misdp_up_to": misdp_up_to, **limit_keywords(limits)}
    with executor_at(running.scheduler) as executor:
        result = gridsec.random_graph_study(*counts, executor=executor, progress=running.shows_progress, **keywords)
    deliver_study(result, delivery)


@app.command()
@grouped
def modes(
    *,
    source: Source,
    damped: Annotated[bool, Option("--damped/--undamped", help="Published modes mostly have no damping.")] = True,
    as_json: Json = False,
    output: Netcdf = None,
) -> None:
    """List the swing modes, to check the model by."""
    check_delivery(delivery := Delivery(as_json, output), source.case)
    from gridsec.cli.keywords import load_grid

    deliver_study(gridsec.modes(load_grid(source), damped=damped), delivery)


@app.command()
def machines(
    case: Case,
    machines: Machines = None,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Write a .csv or .xlsx file in place of stdout.")
    ] = None,
) -> None:
    """Write the machine table, with the assumed values."""
    check_target("--output", output, (".csv", ".xlsx"), [case, machines])
    from gridsec.adapters.machine_export import machine_table, write_machine_table

    if text := write_machine_table(machine_table(case, machines=machines), output):
        say(text.removesuffix("\n"))


@app.command()
def cases(as_json: Json = False) -> None:
    """List the grids that come with gridsec."""
    from gridsec.adapters.bundled import case_names

    names = case_names()
    width = max(map(len, names))
    say(strict_json(names) if as_json else "\n".join(f"{name:{width}}  {about}" for name, about in names.items()))

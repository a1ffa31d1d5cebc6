"""The commands and their flags. The package `actions` does the work."""

from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Mode = StrEnum("Mode", {name: name for name in ("coordinated", "lines-only", "static")})  # type: ignore[misc]
Method = StrEnum("Method", ["auto", "direct", "decomposed"])
Response = StrEnum("Response", ["preventive", "storage", "corrective"])
Clustering = StrEnum("Clustering", ["season", "kmeans", "medoids"])

Source = Annotated[
    str,
    Argument(
        help="A built-in case (rts24, north_china_23), a study file, or a network file that carries its candidates."
    ),
]
Folder = Annotated[Path, Argument(help="A result folder.")]
Out = Annotated[Path | None, Option(help="A new or empty folder. By default a new one under results/.")]
MethodOption = Annotated[Method, Option(help="auto takes the fastest that can honour the network.")]
TimeLimit = Annotated[float | None, Option(help="Seconds for each plan, after which the best so far is taken.")]
Gap = Annotated[float | None, Option(help="Go on until the plan is proven this near the best, such as 0.01.")]
Seed = Annotated[int, Option(help="Of the search.")]
Effort = Annotated[float, Option(help="Multiplies the work done where there is no time limit or gap.")]
StorageCost = Annotated[float | None, Option(help="Factor on storage prices, in place of the study's.")]
LineCapacity = Annotated[
    float | None, Option(help="Factor on existing and candidate ratings, in place of the study's.")
]
Workers = Annotated[int | None, Option(help="Threads that solve days. By default one for each core.")]
Scheduler = Annotated[str | None, Option(help="Address of a Dask scheduler whose workers do the solving.")]
Year = Annotated[Path | None, Option(help="A year of profiles, in place of the study's.")]
WholeYear = Annotated[
    bool, Option("--whole-year", help="Use every day of the year, and no typical days, so that the total is true.")
]
ResponseOption = Annotated[
    Response | None, Option("--n-1", help="Survive any one outage. This says what may change after it.")
]
EmergencyRating = Annotated[float | None, Option(help="Factor on ratings after an outage, in place of the study's.")]


def _run_action(context: typer.Context, flags: dict[str, Any]) -> None:
    """Call the function of `actions` that has the command's name, and exit with its code."""
    arguments = {}
    for key, value in flags.items():
        if key != "context":
            arguments[key] = str(value) if isinstance(value, StrEnum) else value
    try:
        # The actions import PyPSA, which --help must not wait for.
        actions = import_module("pypsa_nwa.cli.actions")
        code = getattr(actions, str(context.command.name))(**arguments)
    except KeyboardInterrupt:
        typer.echo("error: interrupted; nothing is half written", err=True)
        code = 130
    raise typer.Exit(code or 0)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"pypsa-nwa {import_module('pypsa_nwa').__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Plan which circuits and storage to build, where, how large and when. Try: pypsa-nwa plan rts24"""


@app.command()
def plan(
    context: typer.Context,
    source: Source,
    out: Out = None,
    mode: Annotated[Mode, Option(help="With storage, without it, or designed once for the last stage.")] = Mode[
        "coordinated"
    ],
    method: MethodOption = Method.auto,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    storage_cost: StorageCost = None,
    line_capacity: LineCapacity = None,
    harden: Annotated[
        bool, Option("--harden", help="Replay the year, and plan again with the days that fail.")
    ] = False,
    whole_year: WholeYear = False,
    year: Year = None,
    response: ResponseOption = None,
    emergency_rating: EmergencyRating = None,
    start: Annotated[Path | None, Option(help="A plan, result folder or checkpoint to start from.")] = None,
    seed: Seed = 0,
    effort: Effort = 1.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    report: Annotated[bool, Option(help="Write report.html.")] = True,
) -> None:
    """Find a plan, check it, and write its result folder. Ctrl-C ends the search with the best plan so far."""
    _run_action(context, locals())


@app.command()
def evaluate(
    context: typer.Context,
    source: Source,
    plan: Annotated[Path, Option(help="A folder with lines.csv and storage.csv, or a workbook with those sheets.")],
    out: Out = None,
    time_limit: Annotated[float | None, Option(help="Seconds, after which the best dispatch so far is taken.")] = None,
    storage_cost: StorageCost = None,
    line_capacity: LineCapacity = None,
    whole_year: WholeYear = False,
    year: Year = None,
    response: ResponseOption = None,
    emergency_rating: EmergencyRating = None,
    workers: Workers = None,
    report: Annotated[bool, Option(help="Write report.html.")] = True,
) -> None:
    """Operate and cost a plan that you give."""
    _run_action(context, locals())


@app.command()
def validate(
    context: typer.Context,
    folder: Folder,
    ac: Annotated[bool, Option("--ac", help="Also run the AC power flow.")] = False,
    n_minus_1: Annotated[bool, Option("--n-1", help="Also screen the outage of each circuit.")] = False,
    out: Annotated[
        Path | None, Option(help="A new folder for the full tables, and a report with the findings.")
    ] = None,
) -> None:
    """Check a result with pandapower. Exits with 1 if it disagrees."""
    _run_action(context, locals())


@app.command()
def init(
    context: typer.Context,
    network: Annotated[
        Path, Argument(help="PyPSA .nc, .xlsx or CSV folder; pandapower .json; MATPOWER .m; UCTE .uct; CGMES .zip.")
    ],
    out: Annotated[Path | None, Option(help="A new or empty folder. By default NAME-study.")] = None,
) -> None:
    """Write a study file and candidate tables for a network."""
    _run_action(context, locals())


@app.command()
def check(context: typer.Context, source: Source) -> None:
    """List every problem of a study, without solving it."""
    _run_action(context, locals())


@app.command()
def pack(context: typer.Context, source: Source, out: Annotated[Path, Option(help="A new .nc file.")]) -> None:
    """Put a study and its network into one netCDF file."""
    _run_action(context, locals())


@app.command()
def export(
    context: typer.Context,
    folder: Folder,
    out: Annotated[Path, Option(help="A new file: .xlsx for the plan, .json for one snapshot as a pandapower net.")],
    stage: Annotated[int | None, Option(help="From 1. By default the last.")] = None,
    day: Annotated[str | None, Option(help="By default the one with the most load.")] = None,
    step: Annotated[int | None, Option(help="From 0. By default the one with the most load.")] = None,
) -> None:
    """Write a result as an Excel workbook or a pandapower net."""
    _run_action(context, locals())


@app.command()
def compare(
    context: typer.Context,
    source: Source,
    out: Out = None,
    method: MethodOption = Method.auto,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    storage_cost: StorageCost = None,
    line_capacity: LineCapacity = None,
    whole_year: WholeYear = False,
    year: Year = None,
    response: ResponseOption = None,
    emergency_rating: EmergencyRating = None,
    seed: Seed = 0,
    effort: Effort = 1.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan all three modes, and say what storage defers."""
    _run_action(context, locals())


@app.command()
def worth(
    context: typer.Context,
    folder: Folder,
    out: Annotated[Path | None, Option(help="A new CSV file for the table.")] = None,
    workers: Workers = None,
) -> None:
    """Say what is lost without each project of a plan."""
    _run_action(context, locals())


@app.command()
def sweep(
    context: typer.Context,
    source: Source,
    parameter: Annotated[
        str,
        Option(help="storage_cost, line_capacity, or any number's key, such as curtailment_penalty.wind."),
    ] = "storage_cost",
    values: Annotated[str | None, Option(help="Such as 0.5,1,1.5. By default the paper's.")] = None,
    synergy: Annotated[bool | None, Option(help="Also plan lines-only. By default for line_capacity.")] = None,
    out: Annotated[Path | None, Option(help="A new folder, or that of the sweep to resume.")] = None,
    method: MethodOption = Method.auto,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    whole_year: WholeYear = False,
    year: Year = None,
    response: ResponseOption = None,
    emergency_rating: EmergencyRating = None,
    seed: Seed = 0,
    effort: Effort = 1.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan at several values of one input. Run it again to resume."""
    _run_action(context, locals())


@app.command()
def hedge(
    context: typer.Context,
    source: Source,
    out: Annotated[Path | None, Option(help="A new folder, or that of the hedge to resume.")] = None,
    method: MethodOption = Method.auto,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    whole_year: WholeYear = False,
    year: Year = None,
    response: ResponseOption = None,
    emergency_rating: EmergencyRating = None,
    seed: Seed = 0,
    effort: Effort = 1.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find what to build first when growth is uncertain. It weighs the study's futures. Run it again to resume."""
    _run_action(context, locals())


@app.command()
def days(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A year of series as CSV or xlsx, with a column of times.")],
    count: Annotated[int, Option("--days", help="How many, not counting the extreme days.")],
    out: Annotated[Path, Option(help="The folder for typical_days.csv, which must not be there yet.")],
    method: Annotated[Clustering, Option(help="season is the paper's.")] = Clustering.kmeans,
    extremes: Annotated[bool, Option(help="Add the days of peak load and of highest and lowest net load.")] = True,
    mw: Annotated[
        list[str] | None, Option(help="SERIES=MW: what one unit of a series stands for. Repeat for each.")
    ] = None,
) -> None:
    """Reduce a year of series to typical days."""
    _run_action(context, locals())


@app.command()
def replay(
    context: typer.Context,
    folder: Folder,
    year: Year = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Operate a plan on every day of the year, and add that to its folder."""
    _run_action(context, locals())

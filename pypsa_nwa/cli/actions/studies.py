"""The commands that prepare a study: `init`, `check`, `pack` and `days`."""

from pathlib import Path

from pypsa_nwa.analysis.grid_today import GridToday
from pypsa_nwa.cli import terminal
from pypsa_nwa.cli.actions.arguments import parse_numbers
from pypsa_nwa.errors import InputError, merged
from pypsa_nwa.horizon.checks.memory import gigabytes, variable_count
from pypsa_nwa.io.files.safe_writing import check_new, staged, write_csv
from pypsa_nwa.io.studies.first_study import write_template
from pypsa_nwa.io.studies.study_file import STUDY_FILE, load, save_study
from pypsa_nwa.io.years.typical_days import typical_days
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.report.formatting import percent, sheet
from pypsa_nwa.study.days import Method

# More digits than any measured profile has, and few enough to read.
_PROFILE_DIGITS = 7


def init(network: Path, out: Path | None) -> None:
    out = out or Path(f"{network.resolve().stem}-study")
    check_new(out)
    with terminal.progress(phase="reading the network"):
        assumptions = write_template(network, out)
    terminal.say([*assumptions, f"Edit the files in {out}, then run: pypsa-nwa check {out / STUDY_FILE}"])


def check(source: str) -> None:
    with terminal.progress(phase="checking the study"):
        n, study = load(source)
        setup = run.check_study(n, study)
        with quiet():
            today = GridToday(n)
            description = [*today.contents(), today.power_flow()]
    terminal.say([*description, *(f"note: {note}" for note in merged(setup.horizon.notes))])
    summary = (
        f"No problems found. Buses: {len(n.buses)}, stages: {len(setup.study.stages)}, snapshots: {len(setup.steps)}, "
        f"candidate circuits: {len(setup.circuits)}, storage sites: {len(setup.sites)}."
    )
    if len(setup.contracts):
        summary += f" Contracts for flexible demand: {len(setup.contracts)}."
    size = f"Over all steps, the model has about {float(f'{variable_count(setup.horizon):.2g}'):,.0f} variables."
    if not setup.study.days.whole_year:
        size += f" Planning it takes roughly {gigabytes(setup.horizon):.2g} GB."
    terminal.say([size, summary])


def pack(source: str, out: Path) -> None:
    if out.suffix != ".nc":
        raise InputError(f"--out must end in .nc, unlike {out}")
    save_study(*load(source), out)
    terminal.say([f"Wrote {out}"])


def days(file: Path, count: int, out: Path, method: Method, extremes: bool, mw: list[str] | None) -> None:
    target = out / "typical_days.csv"
    check_new(target)
    table, errors = typical_days(file, count, method=method, extremes=extremes, mw=_mw_by_series(mw or []))
    with staged(target) as draft:
        write_csv(table, draft, digits=_PROFILE_DIGITS)
    terminal.say(table.attrs["notes"], "note: ")
    day_columns = {"day": ("Day", str), "days_per_year": ("Days a year", "{:g}".format)}
    terminal.table(sheet("Typical days", table.drop_duplicates("day"), day_columns))
    error_columns = {
        "series": ("Series", str),
        "energy_error": ("Annual energy", percent),
        "duration_rmse": ("Duration curve, RMS", percent),
        "duration_max_error": ("Duration curve, worst", percent),
    }
    note = "Errors of the duration curve are shares of the series' peak."
    terminal.table(sheet("Error", errors.reset_index(), error_columns, note=note))
    terminal.say([f"Wrote {target}"])


def _mw_by_series(entries: list[str]) -> dict[str, float]:
    """The values of --mw, each written as SERIES=MW."""
    sizes = {}
    for entry in entries:
        name, _, size = entry.rpartition("=")
        sizes[name] = parse_numbers(size, "--mw")
    for name, numbers in sizes.items():
        if not name or len(numbers) != 1 or not numbers[0] > 0:
            raise InputError("--mw: write SERIES=MW with a number above 0, as in wind=1000")
    return {name: numbers[0] for name, numbers in sizes.items()}

"""The commands that prepare a study: `init`, `check`, `pack` and `days`."""

from pathlib import Path

from pypsa_nwa.cli import terminal
from pypsa_nwa.cli.actions.arguments import parse_numbers
from pypsa_nwa.errors import InputError, refuse
from pypsa_nwa.io.files.safe_writing import check_new, staged, write_csv
from pypsa_nwa.io.studies.first_study import write_template
from pypsa_nwa.io.studies.study_file import STUDY_FILE, load, save_study
from pypsa_nwa.io.years.typical_days import typical_days
from pypsa_nwa.planning import run
from pypsa_nwa.report.formatting import percent, sheet
from pypsa_nwa.study.days import Method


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
    terminal.say(setup.horizon.notes, "note: ")
    counts = {
        "buses": n.buses,
        "stages": setup.study.stages,
        "snapshots": setup.steps,
        "candidate circuits": setup.circuits,
        "storage sites": setup.sites,
    }
    terminal.say(
        [f"No problems found. {', '.join(f'{name}: {len(each)}' for name, each in counts.items()).capitalize()}."]
    )


def pack(source: str, out: Path) -> None:
    if out.suffix != ".nc":
        raise InputError(f"--out must end in .nc, unlike {out}")
    save_study(*load(source), out)
    terminal.say([f"Wrote {out}"])


def days(file: Path, count: int, out: Path, method: Method, extremes: bool, mw: list[str] | None) -> None:
    check_new(target := out / "typical_days.csv")
    sizes = {name: parse_numbers(size, "--mw") for name, _, size in (entry.rpartition("=") for entry in mw or [])}
    refuse(
        "--mw: write SERIES=MW with a number above 0, as in wind=1000"
        for name, size in sizes.items()
        if not name or len(size) != 1 or not size[0] > 0
    )
    table, errors = typical_days(
        file, count, method=method, extremes=extremes, mw={name: size[0] for name, size in sizes.items()}
    )
    with staged(target) as draft:
        write_csv(table, draft, digits=7)
    terminal.say(table.attrs["notes"], "note: ")
    terminal.table(
        sheet(
            "Typical days",
            table.drop_duplicates("day"),
            {"day": ("Day", str), "days_per_year": ("Days a year", "{:g}".format)},
        )
    )
    headings = {
        "energy_error": "Annual energy",
        "duration_rmse": "Duration curve, RMS",
        "duration_max_error": "Duration curve, worst",
    }
    columns = {
        "series": ("Series", str),
        **{key: (heading, percent) for key, heading in headings.items()},
    }
    terminal.table(
        sheet(
            "Error",
            errors.reset_index(),
            columns,
            note="Errors of the duration curve are shares of the series' peak.",
        )
    )
    terminal.say([f"Wrote {target}"])

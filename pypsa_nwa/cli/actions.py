"""What each command does. A function's return value is the exit code."""

import gc
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pypsa
from pydantic import ValidationError

from pypsa_nwa import api
from pypsa_nwa.cli import terminal
from pypsa_nwa.cli.clock import clock
from pypsa_nwa.errors import InputError, refuse
from pypsa_nwa.io.files.optional_steps import optional
from pypsa_nwa.io.files.safe_writing import check_new, numbered, staged, write_csv, write_text
from pypsa_nwa.io.results import export as exporting
from pypsa_nwa.io.results import saving
from pypsa_nwa.io.results.checkpoint import Checkpoint
from pypsa_nwa.io.results.folder import load_result, read_result, write_replay
from pypsa_nwa.io.results.rescue import AfterSolvingError
from pypsa_nwa.io.studies.first_study import write_template
from pypsa_nwa.io.studies.study_file import STUDY_FILE, load, save_study
from pypsa_nwa.io.years.typical_days import typical_days
from pypsa_nwa.io.years.year_table import as_days, read_year
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.networks import note
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report import analysis_sections, asset_sections, plan_sections, validation_sections
from pypsa_nwa.report.formatting import Section, money_of, percent, sheet
from pypsa_nwa.report.html_page import page
from pypsa_nwa.study.days import Method, Profiles
from pypsa_nwa.study.error_messages import dotted, faults
from pypsa_nwa.study.schema import Study
from pypsa_nwa.validation.check import Validation

# The libraries' millions of objects live until exit, and need not be searched for garbage again and again.
gc.freeze()


def _study(source: str, flags: dict[str, Any]) -> tuple[pypsa.Network, Study]:
    """The source, with the flags that change a study taken out of `flags` and applied."""
    with terminal.progress(phase="reading the study"):
        n, study = load(source)
    changes = {key: value for key in ("storage_cost", "line_capacity") if (value := flags.pop(key, None)) is not None}
    try:
        if year := flags.pop("year", None):
            series, notes = read_year(year, names=list(n.buses.index))
            changes["days"] = {**dict(study.days), "year": Profiles.model_validate(as_days(series))}
            for text in notes:
                note(n, text)
        return n, study.replace(**changes)
    except ValidationError as error:
        raise InputError(
            *(
                f"--{dotted(path).replace('_', '-').replace('days', 'year')}: {text}"
                for path, text in faults(error, Study)
            )
        ) from None


def _result(folder: Path) -> Result:
    with terminal.progress(phase="reading the result"):
        return load_result(folder)


def _default(study: Study, what: str) -> Path:
    return Path("results") / re.sub(r"[^\w.-]+", "-", f"{study.name}-{what}").strip(".-")


def _new_folder(out: Path | None, study: Study, what: str) -> Path:
    out = out or numbered(_default(study, what))
    check_new(out)
    pandapower_import.check_version()
    return out


@contextmanager
def _settings(study: Study, flags: dict[str, Any]) -> Iterator[Any]:
    """The remaining flags as settings, with live progress and any cluster."""
    with ExitStack() as stack:
        if address := flags.pop("scheduler", None):
            try:
                from distributed import Client
            except ImportError:
                raise InputError("--scheduler needs Dask: install pypsa-nwa with its extra [dask]") from None
            try:
                flags["client"] = stack.enter_context(Client(address, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None
        yield {**flags, "on_progress": stack.enter_context(terminal.progress(study.currency))}


def _timed_as_a_command(n: pypsa.Network, settings: Any) -> Options:
    """Options whose time limit covers the whole process, from its imports to the saved folder."""
    return replace(api.options_of(n, settings), command_started=clock.started)


def _show_plan(result: Result) -> None:
    for table in asset_sections.sheets(result):
        terminal.table(table)


def _conclude(result: Result, out: Path, report: bool, checkpoint: Checkpoint | None = None) -> int:
    """Save a result, and print it whether or not that works."""
    try:
        with terminal.progress(phase="checking and saving the result"):
            validation = saving.save_or_rescue(result, out, report)
        if checkpoint:
            checkpoint.remove()
    except BaseException:
        if checkpoint:
            checkpoint.save(result.plan)
        raise
    finally:
        terminal.say(result.notes, "note: ")
        if result.replay:
            terminal.show(analysis_sections.year(result.replay, result))
        _show_plan(result)
        terminal.table(plan_sections.stage_costs(result))
        terminal.say(["", *plan_sections.verdict(result), *asset_sections.sentences(result)])
    written = f"Solved with the {result.method} method in {result.seconds:.0f} s. Result: {out}"
    terminal.say([*validation_sections.check_sentences(validation), written])
    return int(not validation.passed)


@contextmanager
def _showing_plans_on_error() -> Iterator[None]:
    """Print the plans that were found before something else failed."""
    try:
        yield
    except AfterSolvingError as error:
        for label, result in error.results.items():
            terminal.show(Section(f"Plan: {label}", plan_sections.verdict(result), asset_sections.sheets(result)))
        raise


def _report_in(folder: Path) -> str:
    return f"Report: {folder / saving.REPORT}" if (folder / saving.REPORT).is_file() else f"Result: {folder}"


def plan(source: str, out: Path | None, mode: Any, harden: bool, start: Path | None, report: bool, **flags: Any) -> int:
    n, study = _study(source, flags)
    out = _new_folder(out, study, mode)
    checkpoint = Checkpoint(out)
    starts: list[api.PlanLike] = [start] if start else []
    with terminal.progress(phase="reading the study"):
        kept = checkpoint.read(n, study, mode)
    if kept is not None:
        terminal.say([f"Going on from the plan in {checkpoint.path.name}; delete that file to start afresh."])
        starts.append(kept)
    with checkpoint.named_in_errors():
        with _settings(study, flags) as settings:
            settings.update(start=starts, on_plan=checkpoint.save)
            if harden:
                result = api.plan(n, study, mode=mode, harden=True, **settings)
            else:
                result = run.plan(n, study, mode, _timed_as_a_command(n, settings))
        return _conclude(result, out, report, checkpoint)


def evaluate(source: str, plan: Path, out: Path | None, report: bool, **flags: Any) -> int:
    n, study = _study(source, flags)
    out = _new_folder(out, study, "evaluated")
    with _settings(study, flags) as settings:
        result = run.evaluate(n, study, api.as_plan(plan, n), _timed_as_a_command(n, settings))
    return _conclude(result, out, report)


def validate(folder: Path, ac: bool, n_minus_1: bool, out: Path | None) -> int:
    if out:
        check_new(out)
    with terminal.progress() as listener:
        validation = api.validate(folder, ac=ac, n_minus_1=n_minus_1, on_progress=listener)
    terminal.show(*validation_sections.checks(validation))
    if out:
        with staged(out) as draft:
            draft.mkdir()
            tables = {
                "dc": validation.dc.reset_index(),
                **{key: getattr(validation, key) for key in ("ac", "overloads", "islanding")},
            }
            for name, table in tables.items():
                if table is not None:
                    write_csv(table, draft / f"{name}.csv")
            write_text(draft / saving.REPORT, page(read_result(folder)[0], {"": validation}))
    return int(not validation.passed)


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


def export(folder: Path, out: Path, stage: int | None, day: str | None, step: int | None) -> None:
    if out.suffix.lower() not in (".xlsx", ".json"):
        raise InputError(f"--out must end in .xlsx or .json, unlike {out}")
    result = _result(folder)
    if out.suffix.lower() == ".json":
        net = exporting.to_pandapower(result, len(result.stages) if stage is None else stage, day, step)
        write_text(out, pandapower_import.pandapower().to_json(net))
    else:
        refuse(
            ["a workbook holds the whole plan: --stage, --day and --step are for .json"]
            * ((stage, day, step) != (None,) * 3)
        )
        with terminal.progress(phase="writing the workbook"):
            exporting.write_excel(result, out)
    terminal.say([f"Wrote {out}"])


def _verdict_on(checks: dict[str, Validation], out: Path) -> int:
    failed = [
        f"{label}: {problem}"
        for label, validation in checks.items()
        for problem in validation_sections.check_sentences(validation)
        if not validation.passed
    ]
    terminal.say(
        [
            "",
            *(failed or [f"Checked: pandapower agrees with all {len(checks)} plans."]),
            _report_in(out),
        ]
    )
    return int(bool(failed))


def compare(source: str, out: Path | None, **flags: Any) -> int:
    n, study = _study(source, flags)
    out = _new_folder(out, study, "compare")
    with _settings(study, flags) as settings:
        comparison = api.compare(n, study, **settings)
        best = comparison.results["coordinated"]
        values = None
        # Ctrl-C ends only this step, as the plans are there to be saved.
        with suppress(KeyboardInterrupt), optional("What each project is worth could not be found"):
            values = api.project_values(best, **settings)
    with _showing_plans_on_error(), terminal.progress(phase="checking and saving the results"):
        checks, money = saving.save_comparison(comparison, values, out), money_of(best)
    terminal.say(best.notes, "note: ")
    _show_plan(best)
    terminal.say(asset_sections.sentences(best))
    terminal.show(
        *([analysis_sections.deferral(answer, money)] if (answer := comparison.non_wires) else []),
        analysis_sections.modes(comparison),
    )
    return _verdict_on(checks, out)


def worth(folder: Path, out: Path | None, **flags: Any) -> None:
    if out:
        check_new(out)
    result = _result(folder)
    with _settings(result.study, flags) as settings:
        values = api.project_values(result, **settings)
    terminal.show(analysis_sections.worth(values, money_of(result)))
    if out:
        with staged(out) as draft:
            write_csv(values, draft)


def _numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"[,;\s]+", text.strip()) if part]
    except ValueError:
        raise InputError(f"{flag}: '{text}' is not a list of numbers such as 0.5,1,1.5") from None


def sweep(
    source: str, parameter: str, values: str | None, synergy: bool | None, out: Path | None, **flags: Any
) -> None:
    n, study = _study(source, flags)
    parameter = {"storage-cost": "storage_cost", "line-capacity": "line_capacity"}.get(parameter, parameter)
    out = out or _default(study, parameter)
    pandapower_import.check_version()
    with _showing_plans_on_error(), _settings(study, flags) as settings:
        found = api.sweep(
            n,
            study,
            parameter,
            None if values is None else _numbers(values, "--values"),
            synergy=synergy,
            folder=out,
            **settings,
        )
    terminal.show(analysis_sections.points(found))
    terminal.say(["", f"Checked: pandapower agrees with every plan. {_report_in(out)}"])


def days(file: Path, count: int, out: Path, method: Method, extremes: bool, mw: list[str] | None) -> None:
    check_new(target := out / "typical_days.csv")
    sizes = {name: _numbers(size, "--mw") for name, _, size in (entry.rpartition("=") for entry in mw or [])}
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


def replay(folder: Path, year: Path | None, **flags: Any) -> None:
    result = _result(folder)
    check_new(out := numbered(folder / "replay"))
    with _settings(result.study, flags) as settings:
        found = api.replay(result, year, **settings)
    with staged(out) as draft:
        draft.mkdir()
        write_replay(found, draft)
    result = replace(result, replay=found)
    with terminal.progress(phase="writing the report"):
        write_text(folder / saving.REPORT, page(result, saving.check_all(result)), replace=True)
    terminal.show(analysis_sections.year(found, result))
    terminal.say(["", f"Every day: {out / 'days.csv'}. Report: {folder / saving.REPORT}"])

"""The commands that solve several problems: `compare`, `worth`, `sweep`, `hedge` and `replay`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pypsa_nwa import api
from pypsa_nwa.cli import terminal
from pypsa_nwa.cli.actions.arguments import (
    default_folder,
    new_folder,
    open_result,
    parse_numbers,
    read_study,
    solver_settings,
)
from pypsa_nwa.cli.actions.planning import show_plan
from pypsa_nwa.errors import NoPlanError, listing
from pypsa_nwa.io.files.optional_steps import optional
from pypsa_nwa.io.files.safe_writing import check_new, numbered, staged, write_csv, write_text
from pypsa_nwa.io.results import saving
from pypsa_nwa.io.results.folder import write_replay
from pypsa_nwa.io.results.rescue import AfterSolvingError
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.report import (
    analysis_sections,
    asset_sections,
    hedge_sections,
    plan_sections,
    security_sections,
    validation_sections,
)
from pypsa_nwa.report.formatting import Section, money_of
from pypsa_nwa.report.html_page import render_page
from pypsa_nwa.validation.check import Validation


def compare(source: str, out: Path | None, **flags: Any) -> int:
    n, study = read_study(source, flags)
    out = new_folder(out, study, "compare")
    with solver_settings(study, flags) as settings:
        comparison = api.compare(n, study, **settings)
        best = comparison.results["coordinated"]
        values = None
        # Ctrl-C ends only this step, as the plans are there to be saved.
        with suppress(KeyboardInterrupt), optional("What each project is worth could not be found"):
            values = api.project_values(best, **settings)
    with _showing_plans_on_error(), terminal.progress(phase="checking and saving the results"):
        checks = saving.save_comparison(comparison, values, out)
    terminal.say(plan_sections.other_notes(best), "note: ")
    show_plan(best)
    terminal.say(asset_sections.sentences(best))
    if non_wires := comparison.non_wires:
        terminal.show(analysis_sections.deferral(non_wires, money_of(best)))
    terminal.show(analysis_sections.modes(comparison))
    return _show_checks(checks, out)


def worth(folder: Path, out: Path | None, **flags: Any) -> None:
    if out:
        check_new(out)
    result = open_result(folder)
    with solver_settings(result.study, flags) as settings:
        values = api.project_values(result, **settings)
    terminal.show(analysis_sections.worth(values, money_of(result)))
    if out:
        with staged(out) as draft:
            write_csv(values, draft)


def sweep(
    source: str, parameter: str, values: str | None, synergy: bool | None, out: Path | None, **flags: Any
) -> None:
    n, study = read_study(source, flags)
    parameter = {"storage-cost": "storage_cost", "line-capacity": "line_capacity"}.get(parameter, parameter)
    out = out or default_folder(study, parameter)
    pandapower_import.check_version()
    with _showing_plans_on_error(), solver_settings(study, flags) as settings:
        numbers = None if values is None else parse_numbers(values, "--values")
        swept, checks = api.sweep_with_checks(n, study, parameter, numbers, synergy, out, settings)
    terminal.show(analysis_sections.points(swept))
    terminal.say(["", *_verdicts(checks), f"Checked: pandapower agrees with every plan. {_where_to_look(out)}"])


def hedge(source: str, out: Path | None, **flags: Any) -> None:
    n, study = read_study(source, flags)
    out = out or default_folder(study, "hedge")
    pandapower_import.check_version()
    with _showing_plans_on_error(), solver_settings(study, flags) as settings:
        hedged, checks = api.hedge_with_checks(n, study, out, settings)
    terminal.say(plan_sections.other_notes(*hedged.results.values()), "note: ")
    terminal.show(hedge_sections.regrets(hedged))
    if not hedged.recommendations:
        raise NoPlanError(f"no commitment was found that serves every future; {out / 'regret.csv'} says why each fails")
    terminal.show(hedge_sections.branches(hedged, with_sizes=False))
    terminal.show(hedge_sections.answer(hedged))
    checked = f"Checked: pandapower agrees with every recommended plan. {_where_to_look(out)}"
    terminal.say(["", *_verdicts(checks), checked])


def replay(folder: Path, year: Path | None, **flags: Any) -> None:
    result = open_result(folder)
    out = numbered(folder / "replay")
    check_new(out)
    with solver_settings(result.study, flags) as settings:
        replayed = api.replay(result, year, **settings)
    with staged(out) as draft:
        draft.mkdir()
        write_replay(replayed, draft)
    result = replace(result, replay=replayed)
    with terminal.progress(phase="writing the report"):
        write_text(folder / saving.REPORT, render_page(result, saving.check_all(result)), replace=True)
    terminal.show(analysis_sections.year(replayed, result))
    terminal.say(["", f"Every day: {out / 'days.csv'}. Report: {folder / saving.REPORT}"])


@contextmanager
def _showing_plans_on_error() -> Iterator[None]:
    """Print the plans that were found before something else failed."""
    try:
        yield
    except AfterSolvingError as error:
        for label, result in error.results.items():
            terminal.show(Section(f"Plan: {label}", plan_sections.verdict(result), asset_sections.sheets(result)))
        raise


def _where_to_look(folder: Path) -> str:
    return f"Report: {folder / saving.REPORT}" if (folder / saving.REPORT).is_file() else f"Result: {folder}"


def _show_checks(checks: dict[str, Validation], out: Path) -> int:
    """Print what pandapower found for each plan, and return the exit code."""
    failures = []
    for label, validation in checks.items():
        if not validation.passed:
            failures += [f"{label}: {sentence}" for sentence in validation_sections.check_sentences(validation)]
    sentences = failures or [f"Checked: pandapower agrees with all {len(checks)} plans."]
    terminal.say(["", *sentences, *([] if failures else _verdicts(checks)), _where_to_look(out)])
    return 1 if failures else 0


def _verdicts(checks: dict[str, Validation]) -> list[str]:
    """Those on the outages. Plans with the same ones share a line."""
    labels: dict[str, list[str]] = {}
    for label, check in checks.items():
        for verdict in () if check.outages is None else security_sections.outage_sentences(check.outages):
            labels.setdefault(verdict, []).append(label)
    return [f"{listing(own, most=3)}: {verdict}" for verdict, own in labels.items()]

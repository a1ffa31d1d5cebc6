"""The commands that give one plan: `plan` and `evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pypsa

from pypsa_nwa import api
from pypsa_nwa.analysis import planner
from pypsa_nwa.cli import terminal
from pypsa_nwa.cli.actions.arguments import new_folder, read_study, solver_settings
from pypsa_nwa.cli.clock import clock
from pypsa_nwa.io.results import saving
from pypsa_nwa.io.results.checkpoint import Checkpoint
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report import (
    analysis_sections,
    asset_sections,
    plan_sections,
    security_sections,
    validation_sections,
    year_sections,
)


def plan(source: str, out: Path | None, mode: Any, harden: bool, start: Path | None, report: bool, **flags: Any) -> int:
    n, study = read_study(source, flags)
    out = new_folder(out, study, mode)
    checkpoint = Checkpoint(out)
    starts: list[api.PlanLike] = [start] if start else []
    with terminal.progress(phase="reading the study"):
        earlier_plan = checkpoint.read(n, study, mode)
    if earlier_plan is not None:
        terminal.say([f"Going on from the plan in {checkpoint.path.name}; delete that file to start afresh."])
        starts.append(earlier_plan)
    with checkpoint.named_in_errors():
        with solver_settings(study, flags) as settings:
            settings.update(start=starts, on_plan=checkpoint.save)
            if harden:
                result = api.plan(n, study, mode=mode, harden=True, **settings)
            else:
                result = planner.plan(n, study, mode, _command_options(n, settings))
        return _save_and_show(result, out, report, checkpoint)


def evaluate(source: str, plan: Path, out: Path | None, report: bool, **flags: Any) -> int:
    n, study = read_study(source, flags)
    out = new_folder(out, study, "evaluated")
    with solver_settings(study, flags) as settings:
        result = planner.evaluate(n, study, api.as_plan(plan, n), _command_options(n, settings))
    return _save_and_show(result, out, report)


def _command_options(n: pypsa.Network, settings: Any) -> Options:
    """Options whose time limit covers the whole process, from its imports to the saved folder."""
    return replace(api.options_of(n, settings), command_started=clock.started)


def show_plan(result: Result) -> None:
    """Print what to build, and the tables that go with it."""
    for table in asset_sections.sheets(result):
        terminal.table(table)


def _save_and_show(result: Result, out: Path, report: bool, checkpoint: Checkpoint | None = None) -> int:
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
        if result.replay:
            terminal.show(analysis_sections.year(result.replay, result))
        show_plan(result)
        if result.study.security:
            terminal.show(security_sections.security(result))
        terminal.table(plan_sections.stage_costs(result))
        for table in year_sections.weather_year_sheets(result):
            terminal.table(table)
        terminal.say(["", *plan_sections.verdict(result), *asset_sections.sentences(result)])
        if notes := plan_sections.other_notes(result):
            terminal.say(["", *(f"note: {note}" for note in notes), ""])
    written = f"Solved with the {result.method} method in {result.seconds:.0f} s. Result: {out}"
    terminal.say([*validation_sections.check_sentences(validation), written])
    return 0 if validation.passed else 1

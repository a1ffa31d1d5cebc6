"""One self-contained HTML page for a plan, a comparison, a sweep or a hedge."""

from dataclasses import replace
from importlib.metadata import version
from importlib.resources import files

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from pypsa_nwa.analysis.compare import Comparison
from pypsa_nwa.analysis.hedging.outcome import Hedge
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.errors import InputError
from pypsa_nwa.planning.outcome.extendable_assets import OPERATING
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report import (
    analysis_sections,
    asset_sections,
    hedge_sections,
    plan_sections,
    security_sections,
    validation_sections,
    year_sections,
)
from pypsa_nwa.report.figures import figures
from pypsa_nwa.report.formatting import Section, Sheet, money_of
from pypsa_nwa.report.input_sections import inputs
from pypsa_nwa.validation.check import Validation

# A section, and the figures that follow it as JSON.
Part = tuple[Section, list[str]]


def render_page(
    subject: Result | Comparison | Sweep | Hedge,
    validations: dict[str, Validation],
    values: pd.DataFrame | None = None,
) -> str:
    """The report. `validations` holds each plan's check under a label; `values` is from `project_values`."""
    drawn = {name: figure.to_json() for name, figure in figures(subject).items()}
    if isinstance(subject, Hedge):
        if not subject.results:
            raise InputError("this hedge recommends no plan, so it has no report")
        result = next(iter(subject.results.values()))
        title = f"{subject.study.name}: what to commit to"
        parts = _hedge_parts(subject, drawn)
    elif isinstance(subject, Sweep):
        result = analysis_sections.sweep_results(subject)[0]
        title = f"{result.study.name}: sensitivity to {subject.parameter}"
        parts = _sweep_parts(subject, drawn)
    elif isinstance(subject, Comparison):
        result = subject.results["coordinated"]
        title = f"{result.study.name}: circuits and storage compared"
        parts = _plan_parts(result, subject, values, drawn, validations.get("coordinated"))
    else:
        result = subject
        title = f"{result.study.name}: {result.mode} plan"
        parts = _plan_parts(result, None, values, drawn, next(iter(validations.values()), None))
    for section in _check_sections(validations):
        parts.append((section, []))
    parts.append((inputs(result), []))
    source = (files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    return template.render(
        title=title,
        sections=parts,
        failed=_check_warning(validations),
        plotly_js=get_plotlyjs(),
        version=version("pypsa-nwa"),
    )


def _hedge_parts(hedge: Hedge, drawn: dict[str, str]) -> list[Part]:
    return [
        (hedge_sections.answer(hedge), []),
        (hedge_sections.regrets(hedge), [drawn["regret"]]),
        (hedge_sections.branches(hedge), [figure for name, figure in drawn.items() if name != "regret"]),
        (hedge_sections.commitments(hedge), []),
    ]


def _sweep_parts(sweep: Sweep, drawn: dict[str, str]) -> list[Part]:
    plans = Section("The plans")
    for value, point in sweep.points.items():
        if "coordinated" in point.results:
            plans.sheets.append(_builds(point.results["coordinated"], f"At {sweep.parameter} = {value:g}"))
    return [(analysis_sections.points(sweep), list(drawn.values())), (plans, [])]


def _plan_parts(
    result: Result,
    comparison: Comparison | None,
    values: pd.DataFrame | None,
    drawn: dict[str, str],
    check: Validation | None,
) -> list[Part]:
    """The parts about one plan, which may be the coordinated plan of a comparison."""

    def figures_of(*kinds: str) -> list[str]:
        return [figure for name, figure in drawn.items() if name.split()[0] in kinds]

    money = money_of(result)
    parts: list[Part] = [(_answer_section(result), figures_of("assets"))]
    if comparison:
        parts.append((analysis_sections.modes(comparison), figures_of("modes")))
        if non_wires := comparison.non_wires:
            parts.append((analysis_sections.deferral(non_wires, money), []))
    if values is not None and len(values):
        parts.append((analysis_sections.worth(values, money), []))
    if result.study.security:
        parts.append((security_sections.security(result, check.outages if check else None), []))
    parts.append((_grid_section(result), figures_of("grid")))
    parts.append((Section("Costs", sheets=[plan_sections.stage_costs(result)]), figures_of("costs", "curtailment")))
    parts.append((Section("Operation"), figures_of("dispatch", "utilisation")))
    if result.days is not None:
        parts.append((year_sections.every_day(result), figures_of("calendar", "duration")))
    if result.replay:
        parts.append((analysis_sections.year(result.replay, result), figures_of("year")))
    solving = Section("Solving", [f"Method: {result.method}. Time: {result.seconds:.0f} s."])
    parts.append((solving, figures_of("progress")))
    if comparison:
        others = Section("The other plans")
        for mode, other in comparison.results.items():
            if other is not result:
                others.sheets.append(_builds(other, f"The {mode} plan"))
        if others.sheets:
            parts.append((others, []))
    return parts


def _builds(result: Result, title: str) -> Sheet:
    return replace(plan_sections.builds(result), title=title)


def _answer_section(result: Result) -> Section:
    sentences = [*plan_sections.verdict(result), *asset_sections.sentences(result)]
    if result.replay and len(result.replay.failures):
        failing = len(result.replay.failures)
        sentences.append(f"Over the whole year, {failing} days cannot balance with this plan; see below.")
    return Section("The answer", sentences, asset_sections.sheets(result))


def _grid_section(result: Result) -> Section:
    section = Section("The grid")
    if not result.stages[OPERATING].any():
        section.sentences.append(
            "Plants have no fuel cost here, so many dispatches cost the same, and a branch at its limit in this one "
            "need not be a bottleneck."
        )
    return section


def _check_sections(validations: dict[str, Validation]) -> list[Section]:
    """The whole check of a single plan, or a line for each of several."""
    if len(validations) == 1:
        return validation_sections.checks(*validations.values())
    section = Section("The pandapower check")
    for label, validation in validations.items():
        sentences = " ".join(validation_sections.check_sentences(validation))
        section.sentences.append(f"{label}. {sentences}")
    return [section]


def _check_warning(validations: dict[str, Validation]) -> str:
    """The warning at the top of the page, or nothing if every plan passed."""
    failed = [validation for validation in validations.values() if not validation.passed]
    if any(len(validation.dc) for validation in failed):
        return "A plan in this report fails its pandapower check. Do not use it."
    if failed:
        return "The pandapower check could not run, so a plan in this report is not checked."
    return ""

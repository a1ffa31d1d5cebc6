"""One self-contained HTML page for a plan, a comparison or a sweep."""

from importlib.metadata import version
from importlib.resources import files

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from pypsa_nwa.analysis.compare import Comparison
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.planning.outcome.extendable_assets import OPERATING
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report import analysis_sections, asset_sections, plan_sections, validation_sections
from pypsa_nwa.report.figures import figures
from pypsa_nwa.report.formatting import Section, Sheet, money_of
from pypsa_nwa.report.input_sections import inputs
from pypsa_nwa.validation.check import Validation

Part = tuple[Section, list[str]]


def page(
    subject: Result | Comparison | Sweep,
    validations: dict[str, Validation],
    values: pd.DataFrame | None = None,
) -> str:
    """The report. `validations` holds each plan's check under a label; `values` is from `project_values`."""
    drawn = {name: figure.to_json() for name, figure in figures(subject).items()}

    def pick(*kinds: str) -> list[str]:
        return [figure for name, figure in drawn.items() if name.split()[0] in kinds]

    parts: list[Part]
    if isinstance(subject, Sweep):
        plans = {
            value: result for value, point in subject.points.items() if (result := point.results.get("coordinated"))
        }
        result = next(result for point in subject.points.values() for result in point.results.values())
        title = f"{result.study.name}: sensitivity to {subject.parameter}"
        sheets = [
            _retitled(plan_sections.builds(plan), f"At {subject.parameter} = {value:g}")
            for value, plan in plans.items()
        ]
        parts = [(analysis_sections.points(subject), list(drawn.values())), (Section("The plans", [], sheets), [])]
    else:
        result = subject if isinstance(subject, Result) else subject.results["coordinated"]
        title = f"{result.study.name}: " + (
            f"{result.mode} plan" if subject is result else "circuits and storage compared"
        )
        sentences = [*plan_sections.verdict(result), *asset_sections.sentences(result), *_warnings(result)]
        parts = [(Section("The answer", sentences, asset_sections.sheets(result)), pick("assets"))]
        if isinstance(subject, Comparison):
            parts.append((analysis_sections.modes(subject), pick("modes")))
            parts += [
                (analysis_sections.deferral(answer, money_of(result)), []) for answer in [subject.non_wires] if answer
            ]
        if values is not None and len(values):
            parts.append((analysis_sections.worth(values, money_of(result)), []))
        parts += [
            (Section("The grid", _on_loading(result)), pick("grid")),
            (Section("Costs", [], [plan_sections.stage_costs(result)]), pick("costs", "curtailment")),
            (Section("Operation"), pick("dispatch", "utilisation")),
            *([(analysis_sections.year(result.replay, result), pick("year"))] if result.replay else []),
            (
                Section("Solving", [f"Method: {result.method}. Time: {result.seconds:.0f} s."]),
                pick("progress"),
            ),
        ]
        if isinstance(subject, Comparison):
            others = [
                _retitled(plan_sections.builds(plan), f"The {mode} plan")
                for mode, plan in subject.results.items()
                if plan is not result
            ]
            parts += [(Section("The other plans", [], others), [])] * bool(others)
    if len(validations) == 1:
        parts += [(section, []) for section in validation_sections.checks(*validations.values())]
    else:
        checked = [
            f"{label}. {' '.join(validation_sections.check_sentences(check))}" for label, check in validations.items()
        ]
        parts.append((Section("The pandapower check", checked), []))
    parts.append((inputs(result), []))
    failed = ""
    if any(not check.passed and len(check.dc) for check in validations.values()):
        failed = "A plan in this report fails its pandapower check. Do not use it."
    elif not all(check.passed for check in validations.values()):
        failed = "The pandapower check could not run, so a plan in this report is not checked."
    template = jinja2.Environment(autoescape=True).from_string(
        (files(__package__) / "page.html").read_text(encoding="utf-8")
    )
    return template.render(
        title=title, sections=parts, failed=failed, plotly_js=get_plotlyjs(), version=version("pypsa-nwa")
    )


def _retitled(sheet: Sheet, title: str) -> Sheet:
    return Sheet(title, sheet.columns, sheet.rows, sheet.numbers_from)


def _warnings(result: Result) -> list[str]:
    failing = len(result.replay.failures) if result.replay else 0
    return [f"Over the whole year, {failing} days cannot balance with this plan; see below."] * bool(failing)


def _on_loading(result: Result) -> list[str]:
    text = "Plants have no fuel cost here, so many dispatches cost the same, and a branch at its limit in this one "
    return [] if result.stages[OPERATING].any() else [text + "need not be a bottleneck."]

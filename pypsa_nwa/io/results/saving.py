"""Writes results, comparisons and sweeps as folders, reports and workbooks."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_nwa.analysis.compare import Comparison
from pypsa_nwa.analysis.hedging.outcome import Hedge
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.io.files.optional_steps import cause_of, log, optional
from pypsa_nwa.io.files.safe_writing import check_new, staged, write_csv, write_text
from pypsa_nwa.io.results.folder import write_json, write_result
from pypsa_nwa.io.results.rescue import rescuing
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.html_page import render_page
from pypsa_nwa.validation.check import Validation, check_result

REPORT = "report.html"
# A share this large comes from a division by almost nothing, and is saved as null.
_LARGEST_SHARE = 1e9
NO_REPORT = "The report could not be made, and the results are saved without it"


def save(result: Result, folder: str | PathLike[str], *, report: bool = True) -> Validation:
    """Check a result with pandapower, and write it with its report into a new or empty folder.

    Returns the check. The folder appears whole or not at all. If the check or the report cannot be made,
    the folder is written without it and a warning is logged; a check that did not run has not `passed`.
    If the folder cannot be written, the plan's tables go into one beside it, which the error names.
    """
    check_new(Path(folder))
    return save_or_rescue(result, Path(folder), report)


def save_or_rescue(result: Result, folder: Path, report: bool) -> Validation:
    """`save` for a plan that nothing else holds: its tables are kept even if `folder` is taken."""
    with rescuing({"": result}, folder), staged(folder) as draft:
        return _write_checked_result(draft, result, report)


def _write_checked_result(folder: Path, result: Result, report: bool = True) -> Validation:
    """Check a result, and write it into a folder that does not exist yet."""
    folder.mkdir()
    validation = try_check(result)
    write_result(result, folder, validation.outages)
    if report:
        with optional(NO_REPORT):
            write_text(folder / REPORT, render_page(result, {result.mode: validation}))
    return validation


def try_check(result: Result) -> Validation:
    """The pandapower check. If it cannot run, that is its one problem, and its table is empty."""
    try:
        return check_result(result)
    except Exception as error:
        log.warning("The pandapower check could not run (%s).", cause_of(error))
        return Validation((f"the pandapower check could not run ({cause_of(error)})",), pd.DataFrame())


def labelled_plans(subject: Result | Comparison | Sweep | Hedge) -> dict[str, Result]:
    """Each plan, under the label that its check has in reports and messages."""
    if isinstance(subject, Hedge):
        return {" in ".join(key): result for key, result in subject.results.items()}
    if isinstance(subject, Sweep):
        plans = {}
        for value, point in subject.points.items():
            for mode, result in point.results.items():
                plans[f"{value:.12g}, {mode}"] = result
        return plans
    results = subject.results.values() if isinstance(subject, Comparison) else [subject]
    return {result.mode: result for result in results}


def check_all(subject: Result | Comparison | Sweep | Hedge) -> dict[str, Validation]:
    """The check of each plan, under its label."""
    return {label: try_check(result) for label, result in labelled_plans(subject).items()}


def write_report(subject: Result | Comparison | Sweep | Hedge, path: str | PathLike[str]) -> None:
    """Write the HTML report of a plan, a comparison, a sweep or a hedge as one new file that opens offline."""
    check_new(Path(path))
    write_text(Path(path), render_page(subject, check_all(subject)))


def save_comparison(comparison: Comparison, values: pd.DataFrame | None, folder: Path) -> dict[str, Validation]:
    """A result folder for each mode, and the comparison's tables and report."""
    with rescuing(comparison.results, folder), staged(folder) as draft:
        draft.mkdir()
        checks = {mode: _write_checked_result(draft / mode, result) for mode, result in comparison.results.items()}
        write_csv(comparison.table.reset_index(), draft / "comparison.csv")
        if values is not None:
            write_csv(values, draft / "project_values.csv")
        data: dict[str, Any] = {
            "synergy": _share_as_json(comparison.synergy),
            "saving_over_static": _share_as_json(comparison.saving_over_static),
        }
        non_wires = comparison.non_wires
        if non_wires:
            write_csv(non_wires.circuits, draft / "non_wires.csv")
            keys = ["wires", "curtailment", "other", "storage", "net"]
            if comparison.results["coordinated"].study.flexibility:
                keys.insert(-1, "flexibility")
            data["non_wires"] = {key: getattr(non_wires, key) for key in keys}
        write_json({**data, "failures": comparison.failures}, draft / "comparison.json")
        with optional(NO_REPORT):
            write_text(draft / REPORT, render_page(comparison, checks, values))
    return checks


def _share_as_json(share: Any) -> dict[str, float | None] | None:
    """A share and its range, without the values that are not finite, which strict JSON cannot hold."""
    if share is None:
        return None
    return {key: value if abs(value) < _LARGEST_SHARE else None for key, value in share._asdict().items()}

"""Writes results, comparisons and sweeps as folders, reports and workbooks."""

import hashlib
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_nwa.analysis.compare import Comparison
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.convert.to_pandapower import to_pandapower as snapshots_to_pandapower
from pypsa_nwa.errors import InputError, NoPlanError, hint, listing
from pypsa_nwa.files.guard import cause_of, log, optional
from pypsa_nwa.files.output import check_new, numbered, staged, write_csv, write_text, write_workbook
from pypsa_nwa.model.timeline import input_series
from pypsa_nwa.planning.folder import (
    flat_prices,
    load_result,
    read_json,
    summary_of,
    write_json,
    write_result,
)
from pypsa_nwa.planning.rescue import AfterSolvingError, NotSavedError, rescuing
from pypsa_nwa.planning.result import Result
from pypsa_nwa.quiet import quiet
from pypsa_nwa.report.pages import page
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.versions import keys_to_leave_out
from pypsa_nwa.validation.check import Validation, validate

REPORT = "report.html"
_NO_REPORT = "The report could not be made, and the results are saved without it"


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
        return _fill(draft, result, report)


def _fill(folder: Path, result: Result, report: bool = True) -> Validation:
    folder.mkdir()
    write_result(result, folder)
    validation = _checked(result)
    if report:
        with optional(_NO_REPORT):
            write_text(folder / REPORT, page(result, {result.mode: validation}))
    return validation


def _checked(result: Result) -> Validation:
    """The pandapower check. If it cannot run, that is its one problem, and its table is empty."""
    try:
        return validate(result)
    except Exception as error:
        log.warning("The pandapower check could not run (%s).", cause_of(error))
        return Validation((f"the pandapower check could not run ({cause_of(error)})",), pd.DataFrame())


def check_all(subject: Result | Comparison | Sweep) -> dict[str, Validation]:
    """The check of each plan, under a label."""
    if isinstance(subject, Sweep):
        return {
            f"{value:g}, {mode}": check
            for value, point in subject.points.items()
            for mode, check in check_all(point).items()
        }
    results = subject.results.values() if isinstance(subject, Comparison) else [subject]
    return {result.mode: _checked(result) for result in results}


def write_report(subject: Result | Comparison | Sweep, path: str | PathLike[str]) -> None:
    """Write the HTML report of a plan, a comparison or a sweep as one new file that opens offline."""
    check_new(Path(path))
    write_text(Path(path), page(subject, check_all(subject)))


def save_comparison(comparison: Comparison, values: pd.DataFrame | None, folder: Path) -> dict[str, Validation]:
    """A result folder for each mode, and the comparison's tables and report."""
    with rescuing(comparison.results, folder), staged(folder) as draft:
        draft.mkdir()
        checks = {mode: _fill(draft / mode, result) for mode, result in comparison.results.items()}
        write_csv(comparison.table.reset_index(), draft / "comparison.csv")
        if values is not None:
            write_csv(values, draft / "project_values.csv")
        shares = {"synergy": comparison.synergy, "saving_over_static": comparison.saving_over_static}
        data: dict[str, Any] = {
            key: share and {k: v if abs(v) < 1e9 else None for k, v in share._asdict().items()}
            for key, share in shares.items()
        }
        if answer := comparison.non_wires:
            write_csv(answer.circuits, draft / "non_wires.csv")
            data["non_wires"] = {
                key: getattr(answer, key) for key in ("wires", "curtailment", "other", "storage", "net")
            }
        write_json({**data, "failures": comparison.failures}, draft / "comparison.json")
        with optional(_NO_REPORT):
            write_text(draft / REPORT, page(comparison, checks, values))
    return checks


class SweepFolder:
    """A sweep on disk: `sweep.json` says which one it is, and each finished point has a folder.

    A point that takes over another's plan gets a further result folder beside its own.
    """

    def __init__(self, folder: Path, n: pypsa.Network, study: Study, settings: dict[str, Any]) -> None:
        self.folder, self._identity = folder, {"inputs": _fingerprint(n, study), **settings}
        self._saved: dict[tuple[float, str], float] = {}
        if not (folder / "sweep.json").is_file():
            check_new(folder)
        elif different := [
            key for key, value in self._identity.items() if read_json(folder / "sweep.json").get(key) != value
        ]:
            raise InputError(
                f"{folder} holds a sweep that differs in its {' and '.join(different)}: choose another name"
            )

    def _point(self, value: float) -> Path:
        return self.folder / "points" / f"{value:.12g}"

    def get(self, value: float) -> Comparison | None:
        """A finished point, with the cheapest plan saved for each mode."""
        if not (done := self._point(value) / "point.json").is_file():
            return None
        point, results = read_json(done), {}
        for mode in point["modes"]:
            cheapest = min(done.parent.glob(f"{mode}*/summary.json"), key=lambda file: read_json(file)["total_cost"])
            results[mode] = load_result(cheapest.parent)
            self._saved[value, mode] = results[mode].total_cost
        return Comparison(results, point["failures"])

    def put(self, value: float, point: Comparison) -> None:
        """Save the plans of a point that are not there yet."""
        with rescuing({f"{value:.12g}-{mode}": result for mode, result in point.results.items()}, self.folder):
            self._put(value, point)

    def _put(self, value: float, point: Comparison) -> None:
        if not (self.folder / "sweep.json").is_file():
            with staged(self.folder / "sweep.json") as draft:
                write_json(self._identity, draft)
        for mode, result in point.results.items():
            if self._saved.get((value, mode)) != result.total_cost:
                with staged(numbered(self._point(value) / mode)) as draft:
                    draft.mkdir()
                    write_result(result, draft)
                self._saved[value, mode] = result.total_cost
        with staged(self._point(value) / "point.json", replace=True) as draft:
            write_json({"modes": list(point.results), "failures": point.failures}, draft)

    def finish(self, sweep: Sweep) -> None:
        """Write the table and the report, which follow from the points."""
        plans = {
            f"{value:g}, {mode}": result
            for value, point in sweep.points.items()
            for mode, result in point.results.items()
        }
        try:
            with staged(self.folder / "sweep.csv", replace=True) as draft:
                write_csv(sweep.table, draft)
        except OSError as error:
            raise NotSavedError(
                f"{self.folder / 'sweep.csv'} could not be written ({cause_of(error)}). The plans are saved in "
                f"{self.folder / 'points'}, and the same command goes on from them.",
                plans,
            ) from error
        if not (checks := check_all(sweep)):
            raise NoPlanError(f"no point of the sweep has a plan: {sweep.table.failed.iloc[0]}")
        with optional(_NO_REPORT):
            # An earlier report would not show the new points.
            (self.folder / REPORT).unlink(missing_ok=True)
            write_text(self.folder / REPORT, page(sweep, checks))
        if failed := [label for label, check in checks.items() if not check.passed]:
            raise AfterSolvingError(
                f"the plans at {listing(failed)} are saved in {self.folder}, but have not passed their pandapower "
                f"check: {checks[failed[0]].problems[0]}",
                plans,
            )


def _fingerprint(n: pypsa.Network, study: Study) -> str:
    digest = hashlib.sha256(study.model_dump_json(exclude=keys_to_leave_out(study)).encode())
    static = [c.static for c in n.components if c.name != "SubNetwork"]
    for table in [
        *static,
        n.snapshot_weightings,
        n.investment_period_weightings,
        *(frame for _, frame in input_series(n)),
    ]:
        digest.update(table.to_csv().encode())
    return digest.hexdigest()


def write_excel(result: Result, path: str | PathLike[str]) -> None:
    """Write the plan, its costs and its prices as one new workbook, which `evaluate` also reads as a plan."""
    summary = summary_of(result)
    costs, notes = summary.pop("costs"), summary.pop("notes")
    parts = summary.pop("generation_costs")
    rows = [
        *summary.items(),
        *((f"cost of {kind}", cost) for kind, cost in costs.items()),
        *((f"cost of generation, {part}", cost) for part, cost in parts.items()),
        *(("note", note) for note in notes),
    ]
    sheets = {
        "summary": pd.DataFrame(rows, columns=["key", "value"], dtype=object),
        "lines": result.lines,
        "storage": result.storage,
    }
    sheets |= {"costs": result.stages.reset_index(), "curtailment": result.curtailment}
    if len(result.network.buses) < 16_000 and len(result.steps) < 1_000_000:
        sheets["prices"] = flat_prices(result)
    sheets["assets"] = result.assets
    write_workbook(sheets, Path(path))


def to_pandapower(result: Result, stage: int, day: str | None = None, step: int | None = None) -> Any:
    """A stage's built grid with the dispatch of one snapshot, as a pandapower net.

    Steps count from 0 within a day. Where the day or the step is left out, the one with the most load is taken.
    """
    steps = result.steps
    for column, wanted in (("stage", stage), ("day", day), ("step", step)):
        if wanted is not None and not (match := steps[column] == wanted).any():
            known = steps[column].unique()
            options = (
                hint(wanted, known) or f"; there are {', '.join(known[:12])}"
                if column == "day"
                else f"; they run from {known.min()} to {known.max()}"
            )
            raise InputError(f"the result has no {column} '{wanted}'{options}")
        steps = steps if wanted is None else steps[match]
    with quiet():
        load = result.network.loads_t.p.sum(axis=1).to_numpy()[steps.index]
        return snapshots_to_pandapower(result.network, [steps.index[load.argmax()]])

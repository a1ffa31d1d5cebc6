"""A sweep on disk, from which an interrupted one goes on."""

from functools import cache
from pathlib import Path
from typing import Any

import pypsa

from pypsa_nwa.analysis.compare import Comparison
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.errors import NoPlanError, listing
from pypsa_nwa.io.files.optional_steps import cause_of, optional
from pypsa_nwa.io.files.safe_writing import numbered, staged, write_csv, write_text
from pypsa_nwa.io.results.folder import load_result, read_json, write_json, write_result
from pypsa_nwa.io.results.rescue import AfterSolvingError, NotSavedError, rescuing
from pypsa_nwa.io.results.resuming import RunIdentity
from pypsa_nwa.io.results.saving import NO_REPORT, REPORT, labelled_plans, try_check
from pypsa_nwa.report.html_page import render_page
from pypsa_nwa.study.schema import Study
from pypsa_nwa.validation.check import Validation


class SweepFolder:
    """A sweep on disk: `sweep.json` says which one it is, and each finished point has a folder.

    A point that takes over another's plan gets a further result folder beside its own.
    """

    def __init__(self, folder: Path, n: pypsa.Network, study: Study, settings: dict[str, Any]) -> None:
        self.folder, self._identity = folder, RunIdentity(folder / "sweep.json", n, study, settings)
        self._saved: dict[tuple[float, str], float] = {}
        self._check = cache(try_check)

    def _point(self, value: float) -> Path:
        return self.folder / "points" / f"{value:.12g}"

    def get(self, value: float) -> Comparison | None:
        """A finished point, with the cheapest plan saved for each mode."""
        point_file = self._point(value) / "point.json"
        if not point_file.is_file():
            return None
        point, results = read_json(point_file), {}
        for mode in point["modes"]:
            cheapest = min(
                point_file.parent.glob(f"{mode}*/summary.json"), key=lambda file: read_json(file)["total_cost"]
            )
            results[mode] = load_result(cheapest.parent)
            self._saved[value, mode] = results[mode].total_cost
        return Comparison(results, point["failures"])

    def put(self, value: float, point: Comparison) -> None:
        """Save the plans of a point that are not there yet."""
        with rescuing({f"{value:.12g}-{mode}": result for mode, result in point.results.items()}, self.folder):
            self._put(value, point)

    def _put(self, value: float, point: Comparison) -> None:
        self._identity.write()
        for mode, result in point.results.items():
            if self._saved.get((value, mode)) != result.total_cost:
                with staged(numbered(self._point(value) / mode)) as draft:
                    draft.mkdir()
                    # Only a plan with outages needs its check here, for the verdicts in its summary.
                    write_result(result, draft, self._check(result).outages if result.security else None)
                self._saved[value, mode] = result.total_cost
        with staged(self._point(value) / "point.json", replace=True) as draft:
            write_json({"modes": list(point.results), "failures": point.failures}, draft)

    def finish(self, sweep: Sweep) -> dict[str, Validation]:
        """Write the table and the report, which follow from the points. Returns the check of each plan."""
        plans = labelled_plans(sweep)
        try:
            with staged(self.folder / "sweep.csv", replace=True) as draft:
                write_csv(sweep.table, draft)
        except OSError as error:
            raise NotSavedError(
                f"{self.folder / 'sweep.csv'} could not be written ({cause_of(error)}). The plans are saved in "
                f"{self.folder / 'points'}, and the same command goes on from them.",
                plans,
            ) from error
        checks = {label: self._check(result) for label, result in plans.items()}
        if not checks:
            raise NoPlanError(f"no point of the sweep has a plan: {sweep.table.failed.iloc[0]}")
        with optional(NO_REPORT):
            # An earlier report would not show the new points.
            (self.folder / REPORT).unlink(missing_ok=True)
            write_text(self.folder / REPORT, render_page(sweep, checks))
        failed = [label for label, check in checks.items() if not check.passed]
        if failed:
            raise AfterSolvingError(
                f"the plans at {listing(failed)} are saved in {self.folder}, but have not passed their pandapower "
                f"check: {checks[failed[0]].problems[0]}",
                plans,
            )
        return checks

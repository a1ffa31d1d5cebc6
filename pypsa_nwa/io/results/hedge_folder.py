"""A hedge on disk, from which an interrupted one goes on."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pypsa

from pypsa_nwa.analysis.hedging.outcome import Hedge, Recommendation
from pypsa_nwa.analysis.hedging.projects import Project, Size
from pypsa_nwa.analysis.hedging.trials import Trial
from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.io.files.optional_steps import optional
from pypsa_nwa.io.files.safe_writing import numbered, staged, write_csv, write_text
from pypsa_nwa.io.results.folder import read_json, write_json
from pypsa_nwa.io.results.rescue import AfterSolvingError
from pypsa_nwa.io.results.resuming import RunIdentity
from pypsa_nwa.io.results.saving import NO_REPORT, REPORT, labelled_plans, save_or_rescue, try_check
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.html_page import render_page
from pypsa_nwa.study.schema import Study
from pypsa_nwa.validation.check import Validation

# A folder's name keeps at most so many characters of a user's name.
_LONGEST_NAME = 40


class HedgeFolder:
    """`hedge.json` says which hedge it is, and `trials/` has a small file for each plan that has been made."""

    def __init__(self, folder: Path, n: pypsa.Network, study: Study, settings: dict[str, Any]) -> None:
        self.folder, self._identity = folder, RunIdentity(folder / "hedge.json", n, study, settings)

    def get(self, key: str) -> Trial | None:
        """A plan that has been made."""
        file = self.folder / "trials" / f"{key}.json"
        if not file.is_file():
            return None
        data = read_json(file)
        try:
            projects = {Project(*project): Size(*size) for project, size in data["projects"]}
            return Trial(projects, float(data["cost"]), float(data["bound"]), data["failure"])
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{file} is damaged: delete it, and that plan is made again") from None

    def put(self, key: str, trial: Trial) -> None:
        """Its numbers are kept as text, as JSON has no infinity."""
        self._identity.write()
        data = {"projects": list(trial.projects.items()), "cost": str(trial.cost), "bound": str(trial.bound)}
        with staged(self.folder / "trials" / f"{key}.json") as draft:
            write_json({**data, "failure": trial.failure}, draft, indent=None)

    def finish(self, hedge: Hedge) -> dict[str, Validation]:
        """Write the tables, a folder for each recommended plan in each future, and the report. Returns the checks."""
        tables = {"regret": hedge.regret, "futures": hedge.futures.reset_index(), "commitments": hedge.commitments}
        tables.update({f"projects_{criterion}": each.projects for criterion, each in hedge.recommendations.items()})
        for name, table in tables.items():
            with staged(self.folder / f"{name}.csv", replace=True) as draft:
                write_csv(table, draft)
        folders, check_of = {}, {}
        for key, result in hedge.results.items():
            folders[key], check_of[result] = self._save(*key, hedge, result)
        summary = {criterion: self._summary(each, folders) for criterion, each in hedge.recommendations.items()}
        with staged(self.folder / "recommendations.json", replace=True) as draft:
            write_json(summary, draft)
        checks = {label: check_of[result] for label, result in labelled_plans(hedge).items()}
        if checks:
            with optional(NO_REPORT):
                write_text(self.folder / REPORT, render_page(hedge, checks), replace=True)
        if failed := [label for label, check in checks.items() if not check.passed]:
            raise AfterSolvingError(
                f"the plans {listing(failed)} are saved in {self.folder}, but have not passed their pandapower check: "
                f"{checks[failed[0]].problems[0]}",
                {", ".join(key): result for key, result in hedge.results.items()},
            )
        return checks

    def _save(self, commitment: str, future: str, hedge: Hedge, result: Result) -> tuple[Path, Validation]:
        """The plan's folder and its check. A folder from an earlier run stays, and is used if it has this cost."""
        commitments, futures = list(hedge.regret.commitment.unique()), list(hedge.futures.index)
        folder = self.folder / "plans" / _folder_name(commitment, commitments) / _folder_name(future, futures)
        for summary in sorted(folder.parent.glob(f"{folder.name}*/summary.json")):
            if np.isclose(read_json(summary)["total_cost"], result.total_cost, rtol=1e-12):
                return summary.parent, try_check(result)
        folder = numbered(folder)
        return folder, save_or_rescue(result, folder, report=True)

    def _summary(self, each: Recommendation, folders: dict[tuple[str, str], Path]) -> dict[str, Any]:
        keys = ("value", "lower_bound", "value_of_knowing", "without_storage", "option_value")
        numbers = {key: getattr(each, key) for key in keys}
        return {
            "commitment": each.commitment,
            **{key: value if value is not None and np.isfinite(value) else None for key, value in numbers.items()},
            "results": {
                future: folders[each.commitment, future].relative_to(self.folder).as_posix() for future in each.results
            },
        }


def _folder_name(name: str, names: list[str]) -> str:
    """Its number keeps apart the names that a file system would confuse or refuse."""
    plain = re.sub(r"[^\w-]+", "-", name)[:_LONGEST_NAME]
    return f"{names.index(name) + 1}-{plain}".rstrip("-")

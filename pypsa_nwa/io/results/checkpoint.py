"""Keeps a run's best plan on disk, so that a killed process loses nothing but time.

The checkpoint only serves the run, so no trouble with it ends one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.horizon.static_design import held_at_last_stage
from pypsa_nwa.io.files.optional_steps import cause_of, log, optional
from pypsa_nwa.io.files.safe_writing import numbered, write_workbook
from pypsa_nwa.io.studies.study_tables import read_plan
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.study.plan import Plan, tables_of
from pypsa_nwa.study.schema import Study


class Checkpoint:
    """A workbook beside the result folder. It is one file, so each new plan replaces the last in one step."""

    def __init__(self, out: Path) -> None:
        self.path = out.resolve().with_name(f"{out.resolve().name}.checkpoint.xlsx")
        self._warned = False

    def read(self, n: pypsa.Network, study: Study, mode: str) -> Plan | None:
        """The plan on disk, if there is one that this run can start from."""
        if not self.path.is_file():
            return None
        try:
            plan = read_plan(self.path, list(n.buses.index))
        except Exception as error:
            log.warning("%s cannot be read, so the search starts afresh (%s).", self.path, cause_of(error))
            return None
        with quiet():
            horizon = lay_out(n, study)
            horizon = held_at_last_stage(horizon) if mode == "static" else horizon
        try:
            fit_plan(horizon.grid, horizon.study, plan)
        except InputError as error:
            log.warning("%s does not fit this study, so the search starts afresh (%s).", self.path, error.problems[0])
            with optional(f"{self.path} could not be set aside"):
                aside = numbered(self.path.with_suffix(".old"))
                self.path.rename(aside)
                log.warning("That workbook is kept as %s.", aside)
            return None
        return plan

    def save(self, plan: Plan) -> None:
        """Replace the plan on disk. If that fails, warn once, and try again with the next plan."""
        try:
            write_workbook(tables_of(plan), self.path, replace=True)
        except Exception as error:
            if not self._warned:
                log.warning("The checkpoint %s cannot be written; the run goes on (%s).", self.path, cause_of(error))
            self._warned = True

    def remove(self) -> None:
        """Delete it, once a result holds a plan that is at least as good."""
        with optional(f"The checkpoint {self.path} is no longer needed, but could not be deleted"):
            self.path.unlink(missing_ok=True)

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Add to any error where the checkpoint is, if there is one."""
        try:
            yield
        except Exception as error:
            if self.path.is_file():
                error.add_note(f"The checkpoint {self.path} is kept, and the same command goes on from its plan.")
            raise

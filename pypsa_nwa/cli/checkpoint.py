"""Keeps a run's best plan on disk, so that a killed process loses nothing but time."""

from pathlib import Path

from pypsa_nwa.files.output import write_workbook
from pypsa_nwa.study.projects import Plan


class Checkpoint:
    """A workbook beside the result folder. It is one file, so each new plan replaces the last in one step."""

    def __init__(self, out: Path) -> None:
        self.path = out.resolve().with_name(f"{out.resolve().name}.checkpoint.xlsx")

    def save(self, plan: Plan) -> None:
        """Replace the plan on disk."""
        write_workbook({"lines": plan.lines, "storage": plan.storage}, self.path, replace=True)

    def remove(self) -> None:
        """Delete it, once a result holds a plan that is at least as good."""
        self.path.unlink(missing_ok=True)

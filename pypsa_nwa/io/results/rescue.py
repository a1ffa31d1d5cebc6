"""Keeps a solved plan when its result folder cannot be written."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pypsa_nwa.errors import NwaError
from pypsa_nwa.io.files.optional_steps import cause_of
from pypsa_nwa.io.files.safe_writing import numbered, staged, write_csv
from pypsa_nwa.planning.result import Result
from pypsa_nwa.study.plan import Plan, tables_of


class AfterSolvingError(NwaError):
    """Something failed after the plans were found. `results` holds them, each under a label."""

    def __init__(self, message: str, results: dict[str, Result] | None = None) -> None:
        super().__init__(message)
        self.results = results or {}


class NotSavedError(AfterSolvingError, OSError):
    """A result folder could not be written. The message says where the plan is."""


@contextmanager
def rescuing(results: dict[str, Result], folder: Path) -> Iterator[None]:
    """If writing `folder` fails, write the plans' tables beside it, and raise an error that says so.

    A plan's label is the name of its subfolder. A single plan has the label "".
    """
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, NwaError) else cause_of(error)
        rescue_folder = _rescue(results, folder.resolve())
        if rescue_folder is None:
            where = "The plan's tables could not be written either."
        elif "" in results:
            where = f"The plan's tables are in {rescue_folder}, which `evaluate --plan` reads."
        else:
            where = f"Each plan's tables are in a folder in {rescue_folder}, which `evaluate --plan` reads."
        raise NotSavedError(f"{folder} could not be written ({cause}). {where}", results) from error


def _rescue(results: dict[str, Result], folder: Path) -> Path | None:
    """The folder that took the tables: one beside `folder`, or else one in the temporary folder."""
    name = f"{folder.name}-plan"
    with suppress(Exception):
        return _write_tables(results, numbered(folder.with_name(name)))
    with suppress(Exception):
        return _write_tables(results, numbered(Path(tempfile.gettempdir()) / name))
    return None


def _write_tables(results: dict[str, Result], folder: Path) -> Path:
    with staged(folder) as draft:
        for label, result in results.items():
            (draft / label).mkdir(parents=True)
            for name, table in tables_of(Plan(result.lines, result.storage, result.flexibility)).items():
                write_csv(table, draft / label / f"{name}.csv")
        # These are good to have, but the plan is whole without them.
        for label, result in results.items():
            with suppress(Exception), staged(draft / label / "assets.csv") as file:
                write_csv(result.assets, file)
            with suppress(Exception), staged(draft / label / "costs.csv") as file:
                write_csv(result.stages.reset_index(), file)
    return folder

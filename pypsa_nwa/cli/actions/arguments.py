"""Turns the arguments of a command into a study, a result, a folder or settings."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pypsa
from pydantic import ValidationError

from pypsa_nwa.cli import terminal
from pypsa_nwa.errors import InputError
from pypsa_nwa.io.files.safe_writing import check_new, numbered
from pypsa_nwa.io.results.folder import load_result
from pypsa_nwa.io.studies.study_file import load
from pypsa_nwa.io.years.year_table import read_year
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.networks import note
from pypsa_nwa.planning.result import Result
from pypsa_nwa.study.days import Profiles, as_days
from pypsa_nwa.study.error_messages import dotted, faults
from pypsa_nwa.study.schema import Study

# A Dask scheduler that takes longer to answer is taken to be absent.
_SECONDS_TO_CONNECT = 10


def read_study(source: str, flags: dict[str, Any]) -> tuple[pypsa.Network, Study]:
    """The source, with the flags that change a study taken out of `flags` and applied."""
    with terminal.progress(phase="reading the study"):
        n, study = load(source)
    changes: dict[str, Any] = {}
    for key in ("storage_cost", "line_capacity"):
        value = flags.pop(key, None)
        if value is not None:
            changes[key] = value
    changes.update(_security_from_flags(study, flags))
    days: dict[str, Any] = {"whole_year": True} if flags.pop("whole_year", False) else {}
    try:
        if year := flags.pop("year", None):
            series, notes = read_year(year, names=list(n.buses.index))
            days["year"] = Profiles.model_validate(as_days(series))
            for text in notes:
                note(n, text)
        if days:
            changes["days"] = {**dict(study.days), **days}
        return n, study.replace(**changes)
    except ValidationError as error:
        problems = []
        for path, text in faults(error, Study):
            flag = dotted(path).removeprefix("security.").replace("_", "-").replace("days", "year")
            problems.append(f"--{flag}: {text}")
        raise InputError(*problems) from None


def _security_from_flags(study: Study, flags: dict[str, Any]) -> dict[str, Any]:
    """The study's `security` with the flags in place of its keys; nothing if there is no such flag."""
    keys = {key: value for key in ("response", "emergency_rating") if (value := flags.pop(key, None)) is not None}
    if not keys:
        return {}
    if study.security is None and "response" not in keys:
        raise InputError("--emergency-rating applies after an outage: also give --n-1, such as --n-1 preventive")
    return {"security": {**dict(study.security or {}), **keys}}


def open_result(folder: Path) -> Result:
    """Read a result folder, with live progress."""
    with terminal.progress(phase="reading the result"):
        return load_result(folder)


def default_folder(study: Study, what: str) -> Path:
    """A folder under results/ that is named after the study."""
    return Path("results") / re.sub(r"[^\w.-]+", "-", f"{study.name}-{what}").strip(".-")


def new_folder(out: Path | None, study: Study, what: str) -> Path:
    """The folder to write. What would prevent saving is refused now, before any time is spent on solving."""
    out = out or numbered(default_folder(study, what))
    check_new(out)
    pandapower_import.check_version()
    return out


@contextmanager
def solver_settings(study: Study, flags: dict[str, Any]) -> Iterator[Any]:
    """The remaining flags as settings, with live progress and any cluster."""
    with ExitStack() as stack:
        if address := flags.pop("scheduler", None):
            try:
                from distributed import Client
            except ImportError:
                raise InputError("--scheduler needs Dask: install pypsa-nwa with its extra [dask]") from None
            try:
                flags["client"] = stack.enter_context(
                    Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None
        yield {**flags, "on_progress": stack.enter_context(terminal.progress(study.currency))}


def parse_numbers(text: str, flag: str) -> list[float]:
    """The numbers in the value of a flag."""
    try:
        return [float(part) for part in re.split(r"[,;\s]+", text.strip()) if part]
    except ValueError:
        raise InputError(f"{flag}: '{text}' is not a list of numbers such as 0.5,1,1.5") from None

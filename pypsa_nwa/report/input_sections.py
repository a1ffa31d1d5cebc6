"""The study's inputs and assumptions, as tables."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.formatting import Section, Sheet, number, sheet
from pypsa_nwa.report.plan_sections import other_notes
from pypsa_nwa.study.schema import Study, Timing


def inputs(result: Result) -> Section:
    """The size of the study, its notes, and a table for each kind of input."""
    study, n = result.study, result.source
    size = (
        f"{len(n.buses)} buses, {len(n.lines)} lines, {len(n.transformers)} transformers and {len(n.generators)} "
        f"generators, over {len(result.steps)} snapshots. "
        f"{len(study.circuits)} candidate circuits and {len(study.storage_sites or ())} storage sites."
    )
    sheets = [_economics_sheet(study)]
    if study.stages:
        sheets.append(_records_sheet("Stages", study.stages))
    if study.circuits:
        sheets.append(_records_sheet("Candidate circuits", study.circuits))
    if study.storage:
        sheets.append(_technologies_sheet(study))
    if study.flexibility:
        sheets.append(_records_sheet("Flexible demand", study.flexibility))
    if not study.days.whole_year:
        sheets.append(_days_sheet(result))
    return Section("Inputs and assumptions", [size, *other_notes(result)], sheets)


def _economics_sheet(study: Study) -> Sheet:
    settings = dict(study.economics)
    for key in ("curtailment_penalty", "storage_cost", "line_capacity", "max_storage_builds"):
        settings[key] = getattr(study, key)
    settings.update({f"security.{key}": value for key, value in study.security or ()})
    if study.security:
        settings.update({f"security.{key}": value for key, value in study.losses or ()})
    rows = []
    for key, value in settings.items():
        if text := _as_text(value):
            rows.append([key, text])
    return Sheet("Economics and limits", ["Key", "Value"], rows)


def _records_sheet(title: str, records: Sequence[Any]) -> Sheet:
    """A row for each stage or circuit. Columns that are empty or all zero are left out, and timing comes last."""
    rows = []
    for record in records:
        rows.append({key: _as_text(value) for key, value in record})
    table = pd.DataFrame(rows)
    columns = {}
    for key in sorted(table, key=lambda key: key in Timing.model_fields):
        if table[key].any() and set(table[key]) != {"1" if key == "efficiency" else "0"}:
            columns[key] = (key, str)
    return sheet(title, table, columns)


def _technologies_sheet(study: Study) -> Sheet:
    """A column for each storage technology, and a row for each key that any of them sets."""
    rows = []
    for key in dict(study.storage[0]):
        values = [getattr(technology, key) for technology in study.storage]
        if key != "name" and any(value is not None for value in values):
            rows.append([key, *map(_as_text, values)])
    names = [technology.name for technology in study.storage]
    return Sheet("Storage technologies", ["Key", *names], rows)


def _days_sheet(result: Result) -> Sheet:
    steps = result.steps.assign(hours=result.network.snapshot_weightings.objective.to_numpy())
    days = steps.groupby(["stage", "day"], sort=False).hours.agg(["size", "sum"])
    columns = {"stage": ("Stage", str), "day": ("Day", str), "size": ("Steps", str), "sum": ("Hours a year", number)}
    return sheet("Days", days.reset_index(), columns, numbers_from=2)


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_as_text(each)}" for key, each in value.items())
    if isinstance(value, tuple):
        return " / ".join(map(_as_text, value))
    if isinstance(value, float):
        return f"{value:,.10g}"
    return str(value)

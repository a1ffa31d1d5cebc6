"""The study's inputs and assumptions, as tables."""

from typing import Any

import pandas as pd

from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.formatting import Section, Sheet, number, sheet
from pypsa_nwa.study.schema import Timing


def inputs(result: Result) -> Section:
    study, n = result.study, result.source
    size = (
        f"{len(n.buses)} buses, {len(n.lines)} lines, {len(n.transformers)} transformers and {len(n.generators)} "
        f"generators, over {len(result.steps)} snapshots. "
        f"{len(study.circuits)} candidate circuits and {len(study.storage_sites or ())} storage sites."
    )
    settings = {
        **dict(study.economics),
        **{
            key: getattr(study, key)
            for key in ("curtailment_penalty", "storage_cost", "line_capacity", "max_storage_builds")
        },
    }
    hours = (
        result.steps.assign(hours=result.network.snapshot_weightings.objective.to_numpy())
        .groupby(["stage", "day"], sort=False)
        .hours.agg(["size", "sum"])
    )
    days = {
        "stage": ("Stage", str),
        "day": ("Day", str),
        "size": ("Steps", str),
        "sum": ("Hours a year", number),
    }
    tables = {"Stages": study.stages, "Candidate circuits": study.circuits}
    sheets = [
        Sheet(
            "Economics and limits",
            ["Key", "Value"],
            [[key, text] for key, value in settings.items() if (text := _setting(value))],
        )
    ]
    for title, rows in tables.items():
        table = pd.DataFrame([{key: _setting(value) for key, value in row} for row in rows])
        table = table[sorted(table, key=lambda key: key in Timing.model_fields)]
        sheets += [
            sheet(
                title,
                table,
                {key: (key, str) for key in table if table[key].any() and set(table[key]) != {"0"}},
            )
        ] * bool(rows)
    if study.storage:
        keys = [
            key
            for key in dict(study.storage[0])
            if key != "name" and any(getattr(t, key) is not None for t in study.storage)
        ]
        sheets.append(
            Sheet(
                "Storage technologies",
                ["Key", *(t.name for t in study.storage)],
                [[key, *(_setting(getattr(t, key)) for t in study.storage)] for key in keys],
            )
        )
    sheets.append(sheet("Days", hours.reset_index(), days, 2))
    return Section("Inputs and assumptions", [size, *result.notes], sheets)


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_setting(each)}" for key, each in value.items())
    if isinstance(value, tuple):
        return " / ".join(map(_setting, value))
    return f"{value:,.10g}" if isinstance(value, float) else "" if value is None else str(value)

"""A result as an Excel workbook, or as a pandapower net."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_nwa.errors import InputError, hint
from pypsa_nwa.horizon.security.branches import own_emergency_ratings
from pypsa_nwa.io.files.safe_writing import write_workbook
from pypsa_nwa.io.results.folder import flat_prices, security_tables
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.result import Result, summary_of
from pypsa_nwa.validation.pandapower_net import to_pandapower as snapshots_to_pandapower

# The prices are left out where they would not fit into a sheet.
_MOST_COLUMNS, _MOST_ROWS = 16_000, 1_000_000
# An error lists only the first few days.
_MOST_DAYS_LISTED = 12


def write_excel(result: Result, path: str | PathLike[str]) -> None:
    """Write the plan, its costs and its prices as one new workbook, which `evaluate` also reads as a plan."""
    summary = summary_of(result)
    costs, notes = summary.pop("costs"), summary.pop("notes")
    parts, caveats = summary.pop("generation_costs"), summary.pop("caveats")
    rows = [
        *summary.items(),
        *((f"cost of {kind}", cost) for kind, cost in costs.items()),
        *((f"cost of generation, {part}", cost) for part, cost in parts.items()),
        *(("caveat", caveat) for caveat in caveats.values()),
        *(("note", note) for note in notes),
    ]
    sheets = {
        "summary": pd.DataFrame(rows, columns=["key", "value"], dtype=object),
        "lines": result.lines,
        "storage": result.storage,
    }
    sheets |= {"costs": result.stages.reset_index(), "curtailment": result.curtailment}
    if len(result.network.buses) < _MOST_COLUMNS and len(result.steps) < _MOST_ROWS:
        sheets["prices"] = flat_prices(result)
    if result.study.flexibility:
        sheets["flexibility"] = result.flexibility
    sheets["assets"] = result.assets
    if result.days is not None:
        sheets["days"] = result.days
    sheets |= {name: table for name, table in security_tables(result).items() if len(table) < _MOST_ROWS}
    write_workbook(sheets, Path(path))


def to_pandapower(result: Result, stage: int, day: str | None = None, step: int | None = None) -> Any:
    """A stage's built grid with the dispatch of one snapshot, as a pandapower net.

    Steps count from 0 within a day. Where the day or the step is left out, the one with the most load is taken.
    """
    steps = result.steps
    for column, wanted in (("stage", stage), ("day", day), ("step", step)):
        if wanted is None:
            continue
        matches = steps[column] == wanted
        if not matches.any():
            known = steps[column].unique()
            if column == "day":
                options = hint(wanted, known) or f"; there are {', '.join(known[:_MOST_DAYS_LISTED])}"
            else:
                options = f"; they run from {known.min()} to {known.max()}"
            raise InputError(f"the result has no {column} '{wanted}'{options}")
        steps = steps[matches]
    with quiet():
        load = result.network.loads_t.p.sum(axis=1).to_numpy()[steps.index]
        net = snapshots_to_pandapower(result.network, [steps.index[load.argmax()]])
    net.trafo = net.trafo[net.trafo.in_service].copy()
    if result.study.security:
        # pandapower's contingency analysis reads its limits from these two columns.
        for table, static in ((net.line, result.network.lines), (net.trafo, result.network.transformers)):
            factors = own_emergency_ratings(static).fillna(result.study.security.emergency_rating)
            table["max_loading_percent"] = 100.0
            table["max_loading_percent_nminus1"] = 100 * factors[table.name].to_numpy(float)
    return net

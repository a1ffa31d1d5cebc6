"""Whether a result's tables, costs and dispatch agree with its network and its study."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.assets.power_limits import has_strict_storage
from pypsa_nwa.horizon.candidates.fitting import site_table
from pypsa_nwa.horizon.candidates.given_plan import site_names
from pypsa_nwa.horizon.operating_prices import availability, penalties, present_weights
from pypsa_nwa.horizon.setup import unserved_units
from pypsa_nwa.libraries.networks import series
from pypsa_nwa.planning.outcome.extendable_assets import CAPITAL
from pypsa_nwa.planning.outcome.planned_network import candidate_of
from pypsa_nwa.planning.result import Result, summary_of
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW, place


def record_problems(result: Result) -> Iterator[str]:
    """Each disagreement, in a sentence."""
    yield from _projects(result)
    yield from _dispatch(result)
    yield from _costs(result)


def summary_problems(result: Result, written: dict[str, Any]) -> Iterator[str]:
    """Each figure of a `summary.json` that does not follow from the rest of its folder."""
    ours = summary_of(result)
    for key, value in {"total_cost": ours["total_cost"], "gap": ours["gap"], **ours["costs"]}.items():
        found = written.get(key, written.get("costs", {}).get(key))
        if found != value and not (isinstance(found, int | float) and value is not None and _close(found, value, 1e-9)):
            yield f"summary.json gives {key} as {found}, but the result's own tables give {value}"
    parts = written.get("generation_costs", ours["generation_costs"])
    for key, value in ours["generation_costs"].items():
        found = parts.get(key) if isinstance(parts, dict) else None
        if not (isinstance(found, int | float) and _close(found, value, 1e-9)):
            yield f"summary.json gives generation's {key} cost as {found}, but the result's own tables give {value}"


def _close(a: float, b: float, slack: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-6, abs_tol=slack)


def _built(static: pd.DataFrame) -> pd.DataFrame:
    return static[candidate_of(static) != ""]


def _projects(result: Result) -> Iterator[str]:
    n, circuits = result.network, {circuit.name: circuit for circuit in result.study.circuits}
    found: Counter[tuple[str, int]] = Counter()
    for static in (n.lines, n.transformers):
        for row in _built(static).itertuples():
            found[row.nwa_candidate, row.build_year] += 1
            x_pu = 100 * row.x / (n.buses.v_nom[row.bus0] ** 2 if static is n.lines else row.s_nom)
            circuit = circuits.get(row.nwa_candidate)
            if not circuit or not np.allclose(
                [x_pu, row.s_nom, row.s_nom_opt], [circuit.x_pu or 0, *[circuit.rating_mw or 0] * 2]
            ):
                yield f"the new circuit '{row.Index}' does not have its candidate's reactance and rating"
    listed = Counter({(row.candidate, row.year): row.circuits for row in result.lines.itertuples()})
    for name, year in sorted((listed - found) + (found - listed)):
        yield f"lines.csv has {listed[name, year]} circuits of '{name}' in {year}, and the network {found[name, year]}"
    units = {
        (row.nwa_candidate, row.build_year): (row.p_nom, row.p_nom * row.max_hours)
        for row in _built(n.storage_units).itertuples()
    }
    builds = {
        (name, row.year): (row.p_mw, row.e_mwh)
        for name, row in zip(site_names(result.storage), result.storage.itertuples(), strict=True)
    }
    for key in sorted(units.keys() | builds.keys()):
        if not np.allclose(units.get(key, 0), builds.get(key, 0), atol=TOLERANCE_MW):
            yield f"storage.csv and the network differ on the size of '{key[0]}' in {key[1]}"


def _dispatch(result: Result) -> Iterator[str]:
    n = result.network
    excesses = {
        "is not served as it is set": (series(n, "Load", "p") - series(n, "Load", "p_set") * n.loads.active).abs()
    }
    for component in ("Generator", "StorageUnit"):
        nominal = n.c[component].static.p_nom_opt.copy()
        if component == "Generator":
            nominal.update(n.generators.p_nom[unserved_units(n)])
        size = n.c[component].get_activity_mask(n.snapshots) * nominal
        power, low, high = (series(n, component, key) for key in ("p", "p_min_pu", "p_max_pu"))
        low = low.where(low < 0, low * ~n.c[component].static.get("committable", pd.Series(False, low.columns)))
        excesses[f"is outside its {component} limits"] = np.maximum(power - high * size, low * size - power).fillna(0)
    charge, discharge, level = (series(n, "StorageUnit", key) for key in ("p_store", "p_dispatch", "state_of_charge"))
    new = _built(n.storage_units)
    bound = charge.columns if has_strict_storage(result.study) else new.index
    excesses["both charges and discharges"] = np.minimum(charge, discharge)[bound]
    excesses["gives other than its discharge less its charge"] = (
        series(n, "StorageUnit", "p") - discharge + charge
    ).abs()
    if len(new):
        hours, steps = n.snapshot_weightings.stores.to_numpy()[:, None], result.steps
        before = pd.Series(steps.index).groupby([steps.stage, steps.day]).transform(lambda day: np.roll(day, 1))
        kept = level[new.index].to_numpy()[before] * (1 - new.standing_loss.to_numpy()) ** hours
        drift = (
            level[new.index]
            - kept
            - (charge * new.efficiency_store - discharge / new.efficiency_dispatch)[new.index] * hours
        )
        excesses["has a level that does not follow from its dispatch"] = (
            drift.T.groupby(new.nwa_candidate).sum().T.abs()
        )
        window = site_table(result.study).reindex(new.nwa_candidate).set_axis(new.index)
        full = n.c["StorageUnit"].get_activity_mask(n.snapshots)[new.index] * new.p_nom * new.max_hours
        outside = np.maximum(level[new.index] - full * window.soc_max, full * window.soc_min - level[new.index])
        excesses["leaves its state-of-charge window"] = outside
    for what, table in excesses.items():
        values = table.to_numpy(float)
        if values.max(initial=0) > TOLERANCE_MW:
            row, column = np.unravel_index(values.argmax(), values.shape)
            yield f"{place(result, int(row))}: '{table.columns[column]}' {what}, by {values.max():.4g}"


def _costs(result: Result) -> Iterator[str]:
    n, penalty = result.network, penalties(result.network, result.study)
    spare = (
        availability(n, penalty.index) * n.generators.p_nom_opt[penalty.index]
        - series(n, "Generator", "p")[penalty.index]
    )
    counted = {
        "lines": result.lines.cost.sum(),
        "storage": result.storage.cost.sum(),
        "curtailment": ((spare * penalty).sum(axis=1) * present_weights(n)).sum(),
    }
    capital, listed = result.assets.cost.sum(), result.stages[CAPITAL].sum()
    if not _close(capital, listed, 1e-3):
        yield f"the capital cost of extendable assets is given as {listed:,.2f}, but their sizes give {capital:,.2f}"
    for kind, cost in counted.items():
        if not _close(cost, result.costs[kind], 1e-6 * abs(result.total_cost) + 1e-3):
            yield (
                f"the cost of {kind} is given as {result.costs[kind]:,.2f}, but the plan and its dispatch give "
                f"{cost:,.2f}"
            )

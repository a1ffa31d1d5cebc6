"""Whether a result's tables, costs and dispatch agree with its network and its study."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.assets.power_limits import has_strict_storage
from pypsa_nwa.horizon.candidates.given_plan import site_names
from pypsa_nwa.horizon.candidates.relations import replacements
from pypsa_nwa.horizon.candidates.standard_types import BASE_MVA
from pypsa_nwa.horizon.operating_prices import availability, penalties, present_weights
from pypsa_nwa.horizon.setup import unserved_units
from pypsa_nwa.libraries.networks import built_assets, candidate_of, series
from pypsa_nwa.planning.outcome.extendable_assets import CAPITAL
from pypsa_nwa.planning.result import Result, summary_of
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW, snapshot_name
from pypsa_nwa.validation.flexible_demand import contract_differences, contract_violations
from pypsa_nwa.validation.levels import level_violations

# Costs that are added up in another order, or read from a file, agree to this share.
_RELATIVE_TOLERANCE = 1e-6
# Near zero a share says nothing, so a cost may also differ by this amount of money.
_COST_TOLERANCE = 1e-3
# The same for summary.json, which is written with all its digits and also holds the gap.
_SUMMARY_TOLERANCE = 1e-9


def record_problems(result: Result) -> Iterator[str]:
    """Each disagreement, in a sentence."""
    yield from _circuit_problems(result)
    yield from _storage_problems(result)
    yield from contract_differences(result, TOLERANCE_MW)
    yield from _dispatch_problems(result)
    yield from _cost_problems(result)


def summary_problems(result: Result, written: dict[str, Any]) -> Iterator[str]:
    """Each figure of a `summary.json` that does not follow from the rest of its folder."""
    summary = summary_of(result)
    expected = {"total_cost": summary["total_cost"], "gap": summary["gap"], **summary["costs"]}
    for key, value in expected.items():
        in_file = written.get(key, written.get("costs", {}).get(key))
        if in_file != value and not _is_same_number(in_file, value):
            yield f"summary.json gives {key} as {in_file}, but the result's own tables give {value}"
    parts = written.get("generation_costs", summary["generation_costs"])
    for key, value in summary["generation_costs"].items():
        in_file = parts.get(key) if isinstance(parts, dict) else None
        if not _is_same_number(in_file, value):
            yield f"summary.json gives generation's {key} cost as {in_file}, but the result's own tables give {value}"


def _is_same_number(in_file: Any, value: float | None) -> bool:
    if value is None or not isinstance(in_file, int | float):
        return False
    return _is_close(in_file, value, _SUMMARY_TOLERANCE)


def _is_close(a: float, b: float, absolute_tolerance: float) -> bool:
    return math.isclose(a, b, rel_tol=_RELATIVE_TOLERANCE, abs_tol=absolute_tolerance)


def _circuit_problems(result: Result) -> Iterator[str]:
    """Where the network's new circuits differ from their candidates or from lines.csv."""
    n = result.network
    candidates = {circuit.name: circuit for circuit in result.study.circuits}
    built: Counter[tuple[str, int]] = Counter()
    for static in (n.lines, n.transformers):
        for row in built_assets(static).itertuples():
            built[row.nwa_candidate, row.build_year] += 1
            # A line's reactance is in ohms, and a transformer's is per unit on its own rating.
            base = n.buses.v_nom[row.bus0] ** 2 if static is n.lines else row.s_nom
            x_pu = BASE_MVA * row.x / base
            candidate = candidates.get(row.nwa_candidate)
            matches = False
            if candidate:
                rating = candidate.rating_mw or 0
                matches = np.allclose([x_pu, row.s_nom, row.s_nom_opt], [candidate.x_pu or 0, rating, rating])
            if not matches:
                yield f"the new circuit '{row.Index}' does not have its candidate's reactance and rating"
    for row in built_assets(n.links).itertuples():
        built[row.nwa_candidate, row.build_year] += 1
        candidate = candidates.get(row.nwa_candidate)
        if not (
            candidate and np.allclose([row.p_nom, row.efficiency], [candidate.rating_mw or 0, candidate.efficiency])
        ):
            yield f"the new link '{row.Index}' does not have its candidate's rating and efficiency"
    for name, (component, branch) in replacements(n, result.study).items():
        for year in result.lines.year[result.lines.candidate == name]:
            if n.c[component].get_active_assets(year)[branch]:
                yield f"'{branch}' is still in service in {year}, although '{name}' replaces it"
    listed = Counter({(row.candidate, row.year): row.circuits for row in result.lines.itertuples()})
    for name, year in sorted((listed - built) + (built - listed)):
        yield f"lines.csv has {listed[name, year]} circuits of '{name}' in {year}, and the network {built[name, year]}"


def _storage_problems(result: Result) -> Iterator[str]:
    """Where the MW and MWh of the network's new storage differ from storage.csv."""
    built, listed = {}, {}
    for row in built_assets(result.network.storage_units).itertuples():
        built[row.nwa_candidate, row.build_year] = (row.p_nom, row.p_nom * row.max_hours)
    for name, row in zip(site_names(result.storage), result.storage.itertuples(), strict=True):
        listed[name, row.year] = (row.p_mw, row.e_mwh)
    for name, year in sorted(built.keys() | listed.keys()):
        if not np.allclose(built.get((name, year), 0), listed.get((name, year), 0), atol=TOLERANCE_MW):
            yield f"storage.csv and the network differ on the size of '{name}' in {year}"


def _dispatch_problems(result: Result) -> Iterator[str]:
    """The worst breach of each rule of dispatch."""
    n = result.network
    load_error = series(n, "Load", "p") - series(n, "Load", "p_set") * n.loads.active
    # For each rule, by how much it is broken, by snapshot and component.
    violations = {"is not served as it is set": load_error.abs()}
    for component in ("Generator", "StorageUnit"):
        violations[f"is outside its {component} limits"] = _power_beyond_limits(result, component)
    violations.update(_storage_violations(result))
    violations.update(_link_violations(result))
    violations.update(contract_violations(result))
    for what, table in violations.items():
        values = table.to_numpy(float)
        if values.max(initial=0) > TOLERANCE_MW:
            row, column = np.unravel_index(values.argmax(), values.shape)
            yield f"{snapshot_name(result, int(row))}: '{table.columns[column]}' {what}, by {values.max():.4g}"


def _power_beyond_limits(result: Result, component: str) -> pd.DataFrame:
    n = result.network
    static = n.c[component].static
    nominal = static.p_nom_opt.copy()
    if component == "Generator":
        nominal.update(n.generators.p_nom[unserved_units(n)])
    size = n.c[component].get_activity_mask(n.snapshots) * nominal
    power = series(n, component, "p")
    p_min_pu = series(n, component, "p_min_pu")
    p_max_pu = series(n, component, "p_max_pu")
    # A committable unit may be off, so a minimum above zero does not bind it.
    committable = static.get("committable", pd.Series(False, p_min_pu.columns))
    p_min_pu = p_min_pu.where(p_min_pu < 0, p_min_pu * ~committable)
    return np.maximum(power - p_max_pu * size, p_min_pu * size - power).fillna(0)


def _link_violations(result: Result) -> dict[str, pd.DataFrame]:
    """Those of the new HVDC links."""
    n = result.network
    links = n.links[candidate_of(n.links) != ""]
    if links.empty:
        return {}
    sent, arrived = series(n, "Link", "p0")[links.index], -series(n, "Link", "p1")[links.index]
    mw = n.c["Link"].get_activity_mask(n.snapshots)[links.index] * links.p_nom
    most, least = (series(n, "Link", key)[links.index] * mw for key in ("p_max_pu", "p_min_pu"))
    by_direction = sent.T.groupby([links.nwa_candidate, links.bus0]).sum().abs().groupby(level=0)
    return {
        "is outside its Link limits": np.maximum(sent - most, least - sent),
        "delivers other than its efficiency gives": (arrived - sent * links.efficiency).abs(),
        "sends both ways at once": (by_direction.sum() - by_direction.max()).T,
    }


def _storage_violations(result: Result) -> dict[str, pd.DataFrame]:
    n = result.network
    charge = series(n, "StorageUnit", "p_store")
    discharge = series(n, "StorageUnit", "p_dispatch")
    new = built_assets(n.storage_units)
    one_way_units = charge.columns if has_strict_storage(result.study) else new.index
    power_error = series(n, "StorageUnit", "p") - discharge + charge
    violations = {
        "both charges and discharges": np.minimum(charge, discharge)[one_way_units],
        "gives other than its discharge less its charge": power_error.abs(),
    }
    return violations | level_violations(result)


def _cost_problems(result: Result) -> Iterator[str]:
    """Where the costs by stage differ from those of the projects and their dispatch."""
    n = result.network
    penalty = penalties(n, result.study)
    available = availability(n, penalty.index) * n.generators.p_nom_opt[penalty.index]
    curtailed = available - series(n, "Generator", "p")[penalty.index]
    counted = {
        "lines": result.lines.cost.sum(),
        "storage": result.storage.cost.sum(),
        "curtailment": ((curtailed * penalty).sum(axis=1) * present_weights(n)).sum(),
    }
    if result.study.flexibility:
        counted["flexibility"] = result.flexibility.cost.sum()
    capital = result.assets.cost.sum()
    listed = result.stages[CAPITAL].sum()
    if not _is_close(capital, listed, _COST_TOLERANCE):
        yield f"the capital cost of extendable assets is given as {listed:,.2f}, but their sizes give {capital:,.2f}"
    tolerance = _RELATIVE_TOLERANCE * abs(result.total_cost) + _COST_TOLERANCE
    for kind, cost in counted.items():
        if not _is_close(cost, result.costs[kind], tolerance):
            yield (
                f"the cost of {kind} is given as {result.costs[kind]:,.2f}, but the plan and its dispatch give "
                f"{cost:,.2f}"
            )

"""What a solution builds, as a plan and as ordinary components of a PyPSA network."""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.formulation import circuits, storage
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_storage, site_names
from pypsa_nwa.horizon.candidates.standard_types import BASE_MVA, line_figures, transformer_figures
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.horizon.operating_prices import present_weights
from pypsa_nwa.horizon.setup import PLACEHOLDER, restore_as_given, unserved_units
from pypsa_nwa.libraries.networks import BRANCHES, EMERGENCY_RATING, candidate_of, copy_without_model, series
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.extendable_assets import years_of_service
from pypsa_nwa.solve.problem import Solution
from pypsa_nwa.study.plan import Plan

# In MW: the size of a generator that stands for unserved load.
_ONE_WATT = 1e-6
# A circuit whose figures are within this share of its type's is of that type.
_TYPE_TOLERANCE = 1e-9


def planned_network(matrices: Matrices, solution: Solution, plan: Plan) -> pypsa.Network:
    """A copy of the solved network, in which what the plan builds is there from its `build_year` on."""
    n = copy_without_model(matrices.setup.network)
    n.remove("Generator", n.generators.index[n.generators.carrier == PLACEHOLDER])
    n.remove("SubNetwork", n.c["SubNetwork"].static.index)
    # A variable that does not exist has the column -1, which reads this last 0.
    values = np.append(solution.values, 0.0)
    _add_circuits(n, matrices, values, plan)
    _add_storage(n, matrices, values, plan)
    _shrink_unserved_units(n)
    restore_as_given(n, matrices.setup.horizon)
    n.loads_t["p"] = n.get_switchable_as_dense("Load", "p_set") * n.loads.active
    weights = present_weights(n)
    # Adding 0.0 turns -0.0 into 0.0.
    n.buses_t["marginal_price"] = matrices.by_bus(solution.duals, np.nan).div(weights.where(weights > 0), axis=0) + 0.0
    n.calculate_dependent_values()
    _set_injections_and_angles(n)
    carriers = set()
    for component in n.components:
        if "carrier" in component.static:
            carriers.update(component.static.carrier)
    n.add("Carrier", sorted(carriers - {"", *n.carriers.index}))
    return n


def set_capital_costs(n: pypsa.Network, lines: pd.DataFrame, storage: pd.DataFrame) -> None:
    """Give what is built the yearly cost per MW that adds up, over its periods, to its present cost in the tables."""
    per_circuit = dict(zip(zip(lines.candidate, lines.year, strict=True), lines.cost / lines.circuits, strict=True))
    per_build = dict(zip(zip(site_names(storage), storage.year, strict=True), storage.cost, strict=True))
    for component, nominal, costs in (
        ("Line", "s_nom", per_circuit),
        ("Transformer", "s_nom", per_circuit),
        ("StorageUnit", "p_nom", per_build),
    ):
        static = n.c[component].static
        built = static[candidate_of(static) != ""]
        if len(built):
            builds = zip(built.nwa_candidate, built.build_year, strict=True)
            present_cost = pd.Series([costs[build] for build in builds], built.index)
            mw_years = built[nominal] * years_of_service(n, component)[built.index]
            static.loc[built.index, "capital_cost"] = (present_cost / mw_years).where(mw_years > 0, 0.0)


def _shrink_unserved_units(n: pypsa.Network) -> None:
    """Unserved load is no plant, so its generators get no size that PyPSA's statistics would show.

    Their limits in MW stay the same, so that PyPSA can solve the network again.
    """
    names = unserved_units(n)
    if len(names):
        n.generators["nwa_unserved"] = n.generators.index.isin(names)
        n.generators_t.p_max_pu[names] *= n.generators.p_nom[names] / _ONE_WATT
        n.generators.loc[names, ["p_nom", "p_nom_opt"]] = _ONE_WATT, 0.0


def _descriptive_attributes(n: pypsa.Network, circuit: pd.Series) -> dict[str, object]:
    """A circuit's length and carrier, and its type if PyPSA would work out the circuit's own figures from that."""
    length = float(circuit.length) if pd.notna(circuit.length) else 0.0
    carrier = circuit.carrier if pd.notna(circuit.carrier) else "AC"
    type_name = circuit.type if pd.notna(circuit.type) else ""
    if not type_name:
        figures = {}
    elif circuit.kind == "line":
        figures = line_figures(n, type_name, length, n.buses.v_nom[circuit.bus0])
        # PyPSA takes no rating from a line's type.
        del figures["rating_mw"]
    else:
        figures = transformer_figures(n, type_name)
        # A type's magnetising is taken where the candidate gives none.
        figures["b_pu"] = 0.0
    matches_type = all(np.isclose(circuit[key], value, rtol=_TYPE_TOLERANCE, atol=0) for key, value in figures.items())
    attributes: dict[str, object] = {"type": type_name if matches_type else "", "carrier": carrier}
    if circuit.kind == "line":
        attributes["length"] = length
    else:
        attributes["tap_position"] = (
            int(n.transformer_types.tap_neutral[type_name]) if type_name and matches_type else 0
        )
    return attributes


def _add_with_results(
    n: pypsa.Network, component: str, rows: dict[str, dict], results: dict[str, dict[str, np.ndarray]]
) -> None:
    if not rows:
        return
    table = pd.DataFrame.from_dict(rows, orient="index")
    n.add(component, table.index, **table)
    for attribute, columns in results.items():
        dynamic = n.c[component].dynamic
        joined = pd.concat([dynamic[attribute], pd.DataFrame(columns, n.snapshots)], axis=1)
        dynamic[attribute] = joined.rename_axis(columns="name")


def _serves(n: pypsa.Network, year: int, lifetime: float) -> np.ndarray:
    """Whether an asset that is built in `year` serves in each snapshot."""
    period = n.snapshots.get_level_values(0).to_numpy()
    return (year <= period) & (period < year + lifetime)


def _add_circuits(n: pypsa.Network, matrices: Matrices, values: np.ndarray, plan: Plan) -> None:
    """One line or transformer for each circuit."""
    setup = matrices.setup
    if plan.lines.empty:
        return
    flow_per_circuit = values[matrices.columns(circuits.FLOW)][:, :, 1:].sum(axis=2)
    for component in BRANCHES:
        rows, flows = dict[str, dict](), {}
        for row in plan.lines.loc[plan.lines.index.repeat(plan.lines.circuits)].itertuples():
            circuit, year = setup.circuits.loc[row.candidate], setup.study.stages[row.stage - 1].year
            if circuit.kind != component.lower():
                continue
            name = unused_name(f"{row.candidate} new {year}", {*n.lines.index, *n.transformers.index, *rows})
            attributes = _branch_attributes(n, circuit, setup.study.line_capacity)
            rows[name] = {**attributes, "build_year": year, "nwa_candidate": row.candidate}
            position = setup.circuits.index.get_loc(row.candidate)
            flows[name] = flow_per_circuit[:, position] * _serves(n, year, circuit.lifetime)
        _add_with_results(n, component, rows, {"p0": flows, "p1": {name: -flow for name, flow in flows.items()}})
        if rows:
            static = n.c[component].static
            static[["nwa_candidate", "carrier"]] = static[["nwa_candidate", "carrier"]].fillna("")


def _branch_attributes(n: pypsa.Network, circuit: pd.Series, line_capacity: float) -> dict[str, object]:
    """One circuit of a candidate, as PyPSA describes a line or a transformer."""
    # A line's impedance is in ohms, a transformer's per unit on its own rating.
    base = (n.buses.v_nom[circuit.bus0] ** 2 if circuit.kind == "line" else circuit.rating_mw) / BASE_MVA
    attributes = {
        "bus0": circuit.bus0,
        "bus1": circuit.bus1,
        "lifetime": circuit.lifetime,
        "x": circuit.x_pu * base,
        "r": circuit.r_pu * base,
        "b": circuit.b_pu / base,
        "s_nom": circuit.rating_mw,
        "s_nom_opt": circuit.rating_mw,
        "s_max_pu": circuit.s_max_pu * line_capacity,
    }
    if circuit.kind == "transformer":
        attributes["phase_shift"] = circuit.phase_shift
        attributes["model"] = "pi"
    if pd.notna(circuit.emergency_rating):
        attributes[EMERGENCY_RATING] = circuit.emergency_rating
    attributes.update(_descriptive_attributes(n, circuit))
    return attributes


def _add_storage(n: pypsa.Network, matrices: Matrices, values: np.ndarray, plan: Plan) -> None:
    """One storage unit for each build. Builds at a site run as one, and share its dispatch by size."""
    if plan.storage.empty:
        return
    setup = matrices.setup
    stage_of_snapshot = setup.steps.stage.to_numpy() - 1
    new_mw, new_mwh = new_storage(plan, setup.sites, len(setup.study.stages))
    # These five are by snapshot and site.
    site_mw = in_service(setup.study, setup.sites, new_mw)[stage_of_snapshot]
    site_mwh = in_service(setup.study, setup.sites, new_mwh)[stage_of_snapshot]
    charge = values[matrices.columns(storage.CHARGE)].clip(min=0)
    discharge = values[matrices.columns(storage.DISCHARGE)].clip(min=0)
    level = values[matrices.columns(storage.LEVEL)].clip(min=0)

    rows: dict[str, dict] = {}
    results: dict[str, dict] = {key: {} for key in ("p_store", "p_dispatch", "p", "state_of_charge")}
    for site_name, build in zip(site_names(plan.storage), plan.storage.itertuples(), strict=True):
        site = setup.sites.loc[site_name]
        year = setup.study.stages[build.stage - 1].year
        name = unused_name(f"{site_name} new {year}", {*n.storage_units.index, *rows})
        rows[name] = {
            "bus": site.bus,
            "lifetime": site.lifetime,
            "efficiency_store": site.efficiency_store,
            "efficiency_dispatch": site.efficiency_dispatch,
            "standing_loss": site.standing_loss,
            "p_nom": build.p_mw,
            "p_nom_opt": build.p_mw,
            "max_hours": build.e_mwh / build.p_mw,
            "carrier": build.technology,
            "cyclic_state_of_charge": True,
            "cyclic_state_of_charge_per_period": True,
            "build_year": year,
            "nwa_candidate": site_name,
        }
        i = setup.sites.index.get_loc(site_name)
        serves = _serves(n, year, site.lifetime)
        power_share = _share(build.p_mw * serves, site_mw[:, i])
        energy_share = _share(build.e_mwh * serves, site_mwh[:, i])
        results["p_store"][name] = charge[:, i] * power_share
        results["p_dispatch"][name] = discharge[:, i] * power_share
        results["p"][name] = (discharge[:, i] - charge[:, i]) * power_share
        results["state_of_charge"][name] = level[:, i] * energy_share + site.soc_min * build.e_mwh * serves
    _add_with_results(n, "StorageUnit", rows, results)
    n.storage_units["nwa_candidate"] = n.storage_units.nwa_candidate.fillna("")


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """`part / whole`, and 0 where there is no whole."""
    return np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 0)


def _set_injections_and_angles(n: pypsa.Network) -> None:
    """Both follow from the flows. PyPSA's own angles would use the last stage's grid in every stage."""
    injections, angles = np.zeros((2, len(n.snapshots), len(n.buses)))
    position = {bus: i for i, bus in enumerate(n.buses.index)}
    for year in n.investment_periods:
        in_period = n.snapshots.get_level_values(0) == year
        graph = nx.Graph()
        for component in BRANCHES:
            flows = series(n, component, "p0")[in_period]
            for branch in n.c[component].static[n.c[component].get_active_assets(year)].itertuples():
                bus0, bus1 = position[branch.bus0], position[branch.bus1]
                flow = flows[branch.Index].to_numpy()
                injections[in_period, bus0] += flow
                injections[in_period, bus1] -= flow
                angle_drop = branch.x_pu_eff * flow + np.radians(getattr(branch, "phase_shift", 0.0))
                graph.add_edge(bus0, bus1, bus0=bus0, angle_drop=angle_drop)
        # The first bus of each island has the angle 0, and the others follow from it branch by branch.
        for island in nx.connected_components(graph):
            for known_bus, next_bus in nx.bfs_edges(graph, min(island)):
                edge = graph[known_bus][next_bus]
                direction = 1 if edge["bus0"] == known_bus else -1
                angles[in_period, next_bus] = angles[in_period, known_bus] - edge["angle_drop"] * direction
    n.buses_t["p"] = pd.DataFrame(injections, n.snapshots, n.buses.index)
    n.buses_t["v_ang"] = pd.DataFrame(angles, n.snapshots, n.buses.index)

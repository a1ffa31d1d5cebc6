"""What a solution builds, as ordinary components of a PyPSA network."""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.candidates.given_plan import site_names
from pypsa_nwa.horizon.operating_prices import present_weights
from pypsa_nwa.horizon.setup import PLACEHOLDER, restore_as_given, unserved_units
from pypsa_nwa.libraries.networks import (
    BRANCHES,
    CARRIES_LEVELS,
    built_assets,
    copy_without_model,
    series,
    ties,
)
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.extendable_assets import years_of_service
from pypsa_nwa.planning.outcome.planned_circuits import add_circuits
from pypsa_nwa.planning.outcome.planned_limits import restate_limits
from pypsa_nwa.planning.outcome.planned_storage import add_contracts, add_storage
from pypsa_nwa.solve.problem import Solution
from pypsa_nwa.study.plan import Plan

# In MW: the size of a generator that stands for unserved load.
_ONE_WATT = 1e-6


def planned_network(matrices: Matrices, solution: Solution, plan: Plan) -> pypsa.Network:
    """A copy of the solved network, in which what the plan builds is there from its `build_year` on."""
    n = copy_without_model(matrices.setup.network)
    n.remove("Generator", n.generators.index[n.generators.carrier == PLACEHOLDER])
    n.remove("SubNetwork", n.c["SubNetwork"].static.index)
    # A variable that does not exist has the column -1, which reads this last 0.
    values = np.append(solution.values, 0.0)
    add_circuits(n, matrices, values, plan)
    add_storage(n, matrices, values, plan)
    add_contracts(n, matrices, values, plan)
    _shrink_unserved_units(n)
    # With no room on their ties, external grids hold their angles in PyPSA too.
    n.transformers.loc[ties(n), "s_max_pu"] = 0.0
    restore_as_given(n, matrices.setup.horizon)
    if matrices.setup.horizon.carries_energy:
        n.meta[CARRIES_LEVELS] = True
    n.loads_t["p"] = n.get_switchable_as_dense("Load", "p_set") * n.loads.active
    weights = present_weights(n)
    # Adding 0.0 turns -0.0 into 0.0.
    n.buses_t["marginal_price"] = matrices.by_bus(solution.duals, np.nan).div(weights.where(weights > 0), axis=0) + 0.0
    n.calculate_dependent_values()
    _set_injections_and_angles(n)
    restate_limits(n, matrices.setup, plan)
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
        ("Link", "p_nom", per_circuit),
        ("StorageUnit", "p_nom", per_build),
    ):
        static = n.c[component].static
        built = built_assets(static)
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


def _set_injections_and_angles(n: pypsa.Network) -> None:
    """Both follow from the flows. PyPSA's own angles would use the last stage's grid in every stage."""
    injections, angles = np.zeros((2, len(n.snapshots), len(n.buses)))
    position = {bus: i for i, bus in enumerate(n.buses.index)}
    for year in n.investment_periods:
        in_period = n.snapshots.get_level_values(0) == year
        graph = nx.Graph()
        for component in BRANCHES:
            branches = n.c[component].static[n.c[component].get_active_assets(year)]
            flows = series(n, component, "p0").loc[in_period, branches.index].to_numpy()
            for branch, flow in zip(branches.itertuples(), flows.T, strict=True):
                bus0, bus1 = position[branch.bus0], position[branch.bus1]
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

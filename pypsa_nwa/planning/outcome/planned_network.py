"""What a solution builds, as a plan and as ordinary components of a PyPSA network."""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.formulation import circuits, storage
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_storage, site_names
from pypsa_nwa.horizon.candidates.standard_types import BASE_MVA, line_figures, transformer_figures
from pypsa_nwa.horizon.names import unused
from pypsa_nwa.horizon.operating_prices import present_weights
from pypsa_nwa.horizon.setup import PLACEHOLDER, restore_as_given, unserved_units
from pypsa_nwa.libraries.networks import BRANCHES, copy_without_model, series
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.extendable_assets import years_of_service
from pypsa_nwa.solve.problem import Solution
from pypsa_nwa.study.plan import LINE_COLUMNS, STORAGE_COLUMNS, Plan

_ONE_WATT = 1e-6


def plan_of(matrices: Matrices, values: np.ndarray) -> Plan:
    """The plan in a solution, given by column."""
    setup, lines, builds = matrices.setup, [], []
    if len(setup.circuits):
        count = values[matrices.columns(circuits.IN_SERVICE)].round().sum(axis=2)
        new = np.linalg.solve(service_by_row(setup.study, setup.circuits), count.T[..., None])[..., 0].T.round()
        ends = setup.circuits[["bus0", "bus1"]].reset_index().to_numpy()
        lines = [(int(s + 1), *ends[c], int(new[s, c])) for s, c in np.argwhere(new > 0)]
    if len(setup.sites):
        mw, mwh = (values[matrices.columns(name)] for name in storage.NEW)
        places = setup.sites[["bus", "technology"]].to_numpy()
        real = (values[matrices.columns(storage.BUILD)] > 0.5) & (mw > 1e-7 * matrices.problem.typical_load)
        builds = [
            (int(s + 1), *places[i], *(float(f"{v[s, i]:.11g}") for v in (mw, mwh))) for s, i in np.argwhere(real)
        ]
    return Plan(pd.DataFrame(lines, columns=LINE_COLUMNS), pd.DataFrame(builds, columns=STORAGE_COLUMNS))


def candidate_of(static: pd.DataFrame) -> pd.Series:
    """For each asset of a planned network, the candidate or site that it was built from; "" if it existed."""
    return static.get("nwa_candidate", pd.Series("", static.index)).fillna("")


def planned_network(matrices: Matrices, solution: Solution, plan: Plan) -> pypsa.Network:
    """A copy of the solved network, in which what the plan builds is there from its `build_year` on."""
    n = copy_without_model(matrices.setup.network)
    n.remove("Generator", n.generators.index[n.generators.carrier == PLACEHOLDER])
    n.remove("SubNetwork", n.c["SubNetwork"].static.index)
    values = np.append(solution.values, 0.0)
    _add_circuits(n, matrices, values, plan)
    _add_storage(n, matrices, values, plan)
    _shrink_unserved_units(n)
    restore_as_given(n, matrices.setup.horizon)
    n.loads_t["p"] = n.get_switchable_as_dense("Load", "p_set") * n.loads.active
    weights = present_weights(n)
    n.buses_t["marginal_price"] = matrices.by_bus(solution.duals, np.nan).div(weights.where(weights > 0), axis=0) + 0.0
    n.calculate_dependent_values()
    _set_injections_and_angles(n)
    carriers = {carrier for c in n.components if "carrier" in c.static for carrier in c.static.carrier}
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
            present = pd.Series(
                [costs[key] for key in zip(built.nwa_candidate, built.build_year, strict=True)], built.index
            )
            mw_years = built[nominal] * years_of_service(n, component)[built.index]
            static.loc[built.index, "capital_cost"] = (present / mw_years).where(mw_years > 0, 0.0)


def _shrink_unserved_units(n: pypsa.Network) -> None:
    """Unserved load is no plant, so its generators get no size that PyPSA's statistics would show.

    Their limits in MW stay the same, so that PyPSA can solve the network again.
    """
    names = unserved_units(n)
    if len(names):
        n.generators["nwa_unserved"] = n.generators.index.isin(names)
        n.generators_t.p_max_pu[names] *= n.generators.p_nom[names] / _ONE_WATT
        n.generators.loc[names, ["p_nom", "p_nom_opt"]] = _ONE_WATT, 0.0


def _description(n: pypsa.Network, circuit: pd.Series) -> dict[str, object]:
    """A circuit's length and carrier, and its type if PyPSA would work out the circuit's own figures from that."""
    length = float(circuit.length) if pd.notna(circuit.length) else 0.0
    carrier = circuit.carrier if pd.notna(circuit.carrier) else "AC"
    kind = circuit.type if pd.notna(circuit.type) else ""
    if not kind:
        figures = {}
    elif circuit.kind == "line":
        figures = line_figures(n, kind, length, n.buses.v_nom[circuit.bus0])
        # PyPSA takes no rating from a line's type.
        del figures["rating_mw"]
    else:
        figures = transformer_figures(n, kind)
        # A type's magnetising is taken where the candidate gives none.
        figures["b_pu"] = 0.0
    fits = all(np.isclose(circuit[key], value, rtol=1e-9, atol=0) for key, value in figures.items())
    found: dict[str, object] = {"type": kind if fits else "", "carrier": carrier}
    if circuit.kind == "line":
        found["length"] = length
    else:
        found["tap_position"] = int(n.transformer_types.tap_neutral[kind]) if kind and fits else 0
    return found


def _append(n: pypsa.Network, component: str, rows: dict[str, dict], results: dict[str, dict[str, np.ndarray]]) -> None:
    if not rows:
        return
    table = pd.DataFrame.from_dict(rows, orient="index")
    n.add(component, table.index, **table)
    for attribute, columns in results.items():
        dynamic = n.c[component].dynamic
        dynamic[attribute] = pd.concat([dynamic[attribute], pd.DataFrame(columns, n.snapshots)], axis=1).rename_axis(
            columns="name"
        )


def _serves(n: pypsa.Network, year: int, lifetime: float) -> np.ndarray:
    period = n.snapshots.get_level_values(0).to_numpy()
    return (year <= period) & (period < year + lifetime)


def _add_circuits(n: pypsa.Network, matrices: Matrices, values: np.ndarray, plan: Plan) -> None:
    """One line or transformer for each circuit."""
    setup = matrices.setup
    if plan.lines.empty:
        return
    each_carries = values[matrices.columns(circuits.FLOW)][:, :, 1:].sum(axis=2)
    for component in BRANCHES:
        rows, flows = dict[str, dict](), {}
        for row in plan.lines.loc[plan.lines.index.repeat(plan.lines.circuits)].itertuples():
            circuit, year = setup.circuits.loc[row.candidate], setup.study.stages[row.stage - 1].year
            if circuit.kind != component.lower():
                continue
            name = unused(f"{row.candidate} new {year}", {*n.lines.index, *n.transformers.index, *rows})
            # A line's impedance is in ohms, a transformer's per unit on its own rating.
            base = (n.buses.v_nom[circuit.bus0] ** 2 if component == "Line" else circuit.rating_mw) / BASE_MVA
            rows[name] = {
                **circuit[["bus0", "bus1", "lifetime"]],
                **{"x": circuit.x_pu * base, "r": circuit.r_pu * base, "b": circuit.b_pu / base},
                **{
                    "s_nom": circuit.rating_mw,
                    "s_nom_opt": circuit.rating_mw,
                    "s_max_pu": circuit.s_max_pu * setup.study.line_capacity,
                },
                **({"phase_shift": circuit.phase_shift, "model": "pi"} if component == "Transformer" else {}),
                **_description(n, circuit),
                **{"build_year": year, "nwa_candidate": row.candidate},
            }
            flows[name] = each_carries[:, setup.circuits.index.get_loc(row.candidate)] * _serves(
                n, year, circuit.lifetime
            )
        _append(n, component, rows, {"p0": flows, "p1": {name: -flow for name, flow in flows.items()}})
        if rows:
            static = n.c[component].static
            static[["nwa_candidate", "carrier"]] = static[["nwa_candidate", "carrier"]].fillna("")


def _add_storage(n: pypsa.Network, matrices: Matrices, values: np.ndarray, plan: Plan) -> None:
    """One storage unit for each build. Builds at a site run as one, and share its dispatch by size."""
    setup, stage_of = matrices.setup, matrices.setup.steps.stage.to_numpy() - 1
    if plan.storage.empty:
        return
    new = new_storage(plan, setup.sites, len(setup.study.stages))
    mw, mwh = (in_service(setup.study, setup.sites, size)[stage_of] for size in new)
    charge, discharge, level = (
        values[matrices.columns(name)].clip(min=0) for name in (storage.CHARGE, storage.DISCHARGE, storage.LEVEL)
    )
    rows: dict[str, dict] = {}
    results: dict[str, dict] = {key: {} for key in ("p_store", "p_dispatch", "p", "state_of_charge")}
    for site_name, row in zip(site_names(plan.storage), plan.storage.itertuples(), strict=True):
        site, i, year = (
            setup.sites.loc[site_name],
            setup.sites.index.get_loc(site_name),
            setup.study.stages[row.stage - 1].year,
        )
        name, serves = (
            unused(f"{site_name} new {year}", {*n.storage_units.index, *rows}),
            _serves(n, year, site.lifetime),
        )
        rows[name] = {
            **site[["bus", "lifetime", "efficiency_store", "efficiency_dispatch", "standing_loss"]],
            **{
                "p_nom": row.p_mw,
                "p_nom_opt": row.p_mw,
                "max_hours": row.e_mwh / row.p_mw,
                "carrier": row.technology,
            },
            **{"cyclic_state_of_charge": True, "cyclic_state_of_charge_per_period": True},
            **{"build_year": year, "nwa_candidate": site_name},
        }
        power, energy = (
            np.divide(own * serves, pool[:, i], out=np.zeros(len(pool)), where=pool[:, i] > 0)
            for own, pool in ((row.p_mw, mw), (row.e_mwh, mwh))
        )
        results["p_store"][name], results["p_dispatch"][name] = charge[:, i] * power, discharge[:, i] * power
        results["p"][name] = (discharge[:, i] - charge[:, i]) * power
        results["state_of_charge"][name] = level[:, i] * energy + site.soc_min * row.e_mwh * serves
    _append(n, "StorageUnit", rows, results)
    n.storage_units["nwa_candidate"] = n.storage_units.nwa_candidate.fillna("")


def _set_injections_and_angles(n: pypsa.Network) -> None:
    """Both follow from the flows. PyPSA's own angles would use the last stage's grid in every stage."""
    injections, angles = np.zeros((2, len(n.snapshots), len(n.buses)))
    position = {bus: i for i, bus in enumerate(n.buses.index)}
    for year in n.investment_periods:
        rows, graph = n.snapshots.get_level_values(0) == year, nx.Graph()
        for component in BRANCHES:
            flows = series(n, component, "p0")[rows]
            for branch in n.c[component].static[n.c[component].get_active_assets(year)].itertuples():
                a, b, flow = position[branch.bus0], position[branch.bus1], flows[branch.Index].to_numpy()
                injections[rows, a] += flow
                injections[rows, b] -= flow
                graph.add_edge(
                    a,
                    b,
                    start=a,
                    drop=branch.x_pu_eff * flow + np.radians(getattr(branch, "phase_shift", 0.0)),
                )
        for island in nx.connected_components(graph):
            for a, b in nx.bfs_edges(graph, min(island)):
                angles[rows, b] = angles[rows, a] - graph[a][b]["drop"] * (1 if graph[a][b]["start"] == a else -1)
    n.buses_t["p"] = pd.DataFrame(injections, n.snapshots, n.buses.index)
    n.buses_t["v_ang"] = pd.DataFrame(angles, n.snapshots, n.buses.index)

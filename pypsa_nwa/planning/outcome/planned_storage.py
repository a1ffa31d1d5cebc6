"""A plan's storage as storage units, and its flexible demand as generators."""

import numpy as np
import pypsa

from pypsa_nwa.formulation import flexibility, storage
from pypsa_nwa.horizon.candidates.flexibility import FLEXIBILITY
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_storage, site_names
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.new_components import add_with_results, serves_in
from pypsa_nwa.study.plan import Plan


def add_storage(n: pypsa.Network, matrices: Matrices, values: np.ndarray, plan: Plan) -> None:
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
        serves = serves_in(n, year, site.lifetime)
        power_share = _share(build.p_mw * serves, site_mw[:, i])
        energy_share = _share(build.e_mwh * serves, site_mwh[:, i])
        results["p_store"][name] = charge[:, i] * power_share
        results["p_dispatch"][name] = discharge[:, i] * power_share
        results["p"][name] = (discharge[:, i] - charge[:, i]) * power_share
        results["state_of_charge"][name] = level[:, i] * energy_share + site.soc_min * build.e_mwh * serves
    add_with_results(n, "StorageUnit", rows, results)


def add_contracts(n: pypsa.Network, matrices: Matrices, values: np.ndarray, plan: Plan) -> None:
    """One generator for each contract and stage. Its output is the load that is reduced, less what is made up.

    PyPSA cannot hold a generator to a contract's rules for each day, so `p_set` holds it at that output.
    """
    if plan.flexibility.empty:
        return
    setup = matrices.setup
    relief = values[matrices.columns(flexibility.REDUCED)] - values[matrices.columns(flexibility.MADE_UP)]
    rows, output, prices = dict[str, dict](), {}, {}
    for row in plan.flexibility.itertuples():
        contract, stage = setup.contracts.loc[row.name], setup.study.stages[row.stage - 1]
        name = unused_name(f"{row.name} {stage.year}", {*n.generators.index, *rows})
        rows[name] = {
            "bus": contract.bus,
            "carrier": FLEXIBILITY,
            "p_nom": row.p_mw,
            "p_nom_opt": row.p_mw,
            "p_min_pu": -1.0 if contract.kind == "shift" else 0.0,
            "capital_cost": contract.cost_per_mw_year,
            "marginal_cost": contract.cost_per_mwh,
            "build_year": stage.year,
            "lifetime": float(stage.years),
            "nwa_candidate": row.name,
        }
        output[name] = relief[:, setup.contracts.index.get_loc(row.name)] * serves_in(n, stage.year, stage.years)
        if contract.kind == "shift":
            # Making load up earns nothing back.
            prices[name] = contract.cost_per_mwh * (output[name] >= 0)
    add_with_results(n, "Generator", rows, {"p": output, "p_set": output, "marginal_cost": prices})


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """`part / whole`, and 0 where there is no whole."""
    return np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 0)

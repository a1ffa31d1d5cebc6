"""What a PyPSA user would do without this package, costed by `evaluate`.

PyPSA's `optimize_transmission_expansion_iteratively` sizes lines and storage for the last stage. It
names no years, so the circuits are built in the first stage and the storage in the last, which is
the cheapest order that is sure to have them in time. Transformers become lines, so that their
reactance is updated too.

Usage: python benchmarks/iterative.py CASE
Prints as JSON the seconds that PyPSA took, and the cost of each way of rounding.
"""

import json
import logging
import sys
import time

import numpy as np
import pandas as pd
import pypsa

import pypsa_nwa as nwa
from pypsa_nwa.study.economics import circuit_costs, storage_costs, yearly_factors

# PyPSA's storage units have a fixed duration. The reference plans have about this one.
HOURS = 7


def last_stage(network, study):
    """The last stage as a plain network with extendable corridors and storage."""
    whole, n = nwa.prepare(network, study).network, pypsa.Network()
    whole.calculate_dependent_values()
    year, (kind,) = whole.periods[-1], study.storage
    weights = whole.snapshot_weightings.loc[year].reset_index(drop=True)
    n.set_snapshots(weights.index)
    n.snapshot_weightings["objective"] = weights.objective * whole.investment_period_weightings.objective[year]

    def series(component, key):
        return whole.get_switchable_as_dense(component, key).loc[year].set_axis(n.snapshots)

    n.add("Bus", whole.buses.index)
    n.add("Load", whole.loads.index, bus=whole.loads.bus, p_set=series("Load", "p_set"))
    units = whole.generators
    n.add(
        "Generator",
        units.index,
        **units[["bus", "p_nom", "ramp_limit_up", "ramp_limit_down"]],
        **{key: series("Generator", key) for key in ("p_min_pu", "p_max_pu")},
        marginal_cost=units.marginal_cost - units.carrier.map(study.curtailment_penalty).fillna(0),
    )
    branches = pd.concat([whole.lines, whole.transformers])
    for circuit in study.circuits:
        parallel = branches[(branches.bus0 == circuit.bus0) & (branches.bus1 == circuit.bus1)]
        rating = parallel.s_nom.sum()
        n.add(
            "Line",
            circuit.name,
            bus0=circuit.bus0,
            bus1=circuit.bus1,
            x=1 / (1 / parallel.x_pu_eff).sum(),
            s_nom=rating,
            s_nom_min=rating,
            s_nom_opt=rating,  # The first iteration scales the reactance from this.
            s_nom_max=rating + circuit.max_new * circuit.rating_mw,
            s_nom_extendable=True,
            capital_cost=circuit_costs(study, circuit, yearly_factors(study.stages, study.economics.rate("operation")))[
                0
            ]
            / circuit.rating_mw,
        )
    per_mw, per_mwh = storage_costs(study, kind)
    n.add(
        "StorageUnit",
        n.buses.index,
        bus=n.buses.index,
        p_nom_extendable=True,
        p_nom_max=kind.max_mw,
        max_hours=HOURS * (kind.soc_max - kind.soc_min),
        efficiency_store=kind.efficiency_store,
        efficiency_dispatch=kind.efficiency_dispatch,
        cyclic_state_of_charge=True,
        capital_cost=per_mw[-1] + HOURS * per_mwh[-1],
    )
    return n


def costs(network, study, n):
    """The total with circuits rounded to the nearest, and up; None where that plan cannot operate."""
    (kind,), ratings = study.storage, pd.Series({circuit.name: circuit.rating_mw for circuit in study.circuits})
    wanted = (n.lines.s_nom_opt - n.lines.s_nom_min) / ratings
    mw = n.storage_units.p_nom_opt.nlargest(study.max_storage_builds).loc[lambda mw: mw > 1].clip(upper=kind.max_mw)
    storage = pd.DataFrame({"stage": len(study.stages), "bus": mw.index, "p_mw": mw.clip(kind.min_mwh / HOURS).values})
    for name, count in (("nearest", wanted.round()), ("up", np.ceil(wanted - 1e-3))):
        lines = pd.DataFrame({"stage": 1, "candidate": count.index, "circuits": count.values.astype(int)})
        plan = nwa.Plan(lines.query("circuits > 0"), storage.assign(e_mwh=HOURS * storage.p_mw))
        try:
            yield name, nwa.evaluate(network, study, plan).total_cost
        except nwa.InfeasibleError:
            yield name, None


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    network, study = nwa.load(sys.argv[1])
    n = last_stage(network, study)
    started = time.monotonic()
    n.optimize.optimize_transmission_expansion_iteratively(max_iterations=10, log_to_console=False)
    print(json.dumps({"seconds": time.monotonic() - started, **dict(costs(network, study, n))}))

"""Plan RTS-GMLC's 73 buses over three stages, with fuel costs, annuities, two technologies and hardening.

Usage: python examples/rts_gmlc.py RTS-GMLC_FOLDER NEW_RESULT_FOLDER

Download the system from github.com/GridMod/RTS-GMLC (DOE/NREL/Alliance). The grid, the fuel costs and
the year of load, wind, solar and hydro are its own. Everything marked ASSUMED is this example's.
"""

import sys

import pandas as pd

import pypsa_nwa as nwa


def study_for(network, days=6):
    """One more circuit beside each corridor, and storage where wind and load are largest."""
    network.calculate_dependent_values()
    branches = pd.concat([network.lines.assign(kind="line"), network.transformers.assign(kind="transformer")])
    branches = branches.drop_duplicates(["bus0", "bus1"])
    # ASSUMED: 1.0 million USD a km at 230 kV, 0.6 at 138 kV, 2 for the bays, and 8 for a transformer.
    per_km = branches.bus0.map(network.buses.v_nom).map({138: 0.6e6, 230: 1.0e6})
    circuits = branches[["bus0", "bus1", "kind"]].assign(
        x_pu=100 * branches.x_pu_eff,
        r_pu=100 * branches.r_pu_eff,
        b_pu=branches.b_pu / 100,
        rating_mw=branches.s_nom,
        cost=(2e6 + per_km * branches.length).fillna(8e6),
    )
    # ASSUMED: storage may go at the four wind farms, and at the largest load of each area.
    loads = network.loads.sort_values("p_set").groupby(network.loads.bus.str[0]).bus.last()
    sites = sorted({*network.generators.query("carrier == 'wind'").bus, *loads})
    # ASSUMED: the technologies, in USD.
    battery = nwa.Technology(
        name="battery",
        cost_per_mw=[250e3, 200e3, 170e3],
        cost_per_mwh=[200e3, 150e3, 110e3],
        upkeep_per_mw_year=8e3,
        efficiency_store=0.94,
        efficiency_dispatch=0.94,
        max_mw=400,
        min_hours=1,
        max_hours=6,
        lifetime=15,
    )
    cavern = nwa.Technology(
        name="compressed air",
        cost_per_mw=900e3,
        cost_per_mwh=25e3,
        upkeep_per_mw_year=15e3,
        efficiency_store=0.82,
        efficiency_dispatch=0.82,
        standing_loss=0.0005,
        max_mw=400,
        min_hours=6,
        max_hours=16,
        lifetime=40,
        earliest_stage=2,
    )
    # ASSUMED: load grows to 1.1 and 1.2 times; wind from 2,508 MW and solar from 1,555 MW grow as below.
    growth = [(1.0, 2508, 1555), (1.1, 3500, 3000), (1.2, 4500, 4500)]
    return nwa.Study(
        name="RTS-GMLC",
        currency="USD",
        stages=[
            nwa.Stage(year=2030 + 5 * i, years=5, load_factor=load, capacity={"wind": wind, "solar": solar})
            for i, (load, wind, solar) in enumerate(growth)
        ],
        days=nwa.Days(count=days),
        circuits=circuits.reset_index(drop=True),
        storage=[battery, cavern],
        storage_sites=[nwa.Site(bus=bus) for bus in sites],
        # ASSUMED: 20 USD for each MWh thrown away, 6% a year, and lines that last 40 years.
        curtailment_penalty={"wind": 20, "solar": 20},
        economics=nwa.Economics(accounting="annuity", discount_rate=0.06, line_lifetime=40),
    )


if __name__ == "__main__":
    network = nwa.from_rts_gmlc(sys.argv[1])
    result = nwa.plan(network, study_for(network), harden=True, effort=0.6, on_progress=print)
    check = nwa.save(result, sys.argv[2])
    print(result, result.lines, result.storage, result.stages, result.replay.stages, *result.notes, sep="\n")
    print("pandapower agrees" if check.passed else check.problems)

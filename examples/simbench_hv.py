"""Reconductoring, a battery, flexible demand and curtailment compete with new circuits on a SimBench 110 kV grid.

Install the package `simbench`, and run `python examples/simbench_hv.py`. It writes the study, and says how to plan it.
The grid and its year are those of SimBench (simbench.de). The growth and all prices are assumed.
"""

import pandas as pd
import pypsa
import simbench

import pypsa_nwa as nwa

# New conductors on the old towers carry 1.6 times the current.
NEW_PER_KM, RECONDUCTORING_PER_KM, RECONDUCTORED_RATING = 600e3, 250e3, 1.6
# The lines that the wind loads most heavily, and the two that feed the town, by their numbers.
WEAK_LINES = [1, 5, 10, 11, 30, 37, 42, 46, 47, 50, 56, 58, 62, 63, 64, 67, 68, 69, 70, 71, 72, 73, 76, 21, 45]
# A town at which industry settles in the second stage.
TOWN, TOWN_PEAK_MW = "HV1 Load 56", 135
BATTERY = nwa.Technology(
    name="battery",
    cost_per_mw=[200e3, 150e3],
    cost_per_mwh=[180e3, 130e3],
    max_mw=50,
    max_hours=6,
    efficiency_store=0.95,
    efficiency_dispatch=0.95,
    lifetime=20,
)


def hourly_network() -> pypsa.Network:
    """SimBench's quarter hours, averaged to hours."""
    network = nwa.from_pandapower(simbench.get_simbench_net("1-HV-mixed--0-no_sw"))
    return network.cluster.temporal.resample("1h")


def line_candidates(lines: pd.DataFrame) -> list[nwa.Circuit]:
    """For each line, another one beside it, or new conductors."""
    circuits = []
    for name, line in lines.iterrows():
        like_it = {"bus0": line.bus0, "bus1": line.bus1, "x_ohm": line.x, "length": line.length}
        circuits += [
            nwa.Circuit(name=f"beside {name}", rating_mw=line.s_nom, cost_per_km=NEW_PER_KM, **like_it),
            nwa.Circuit(
                name=f"reconductor {name}",
                rating_mw=RECONDUCTORED_RATING * line.s_nom,
                cost_per_km=RECONDUCTORING_PER_KM,
                replaces=name,
                **like_it,
            ),
        ]
    return circuits


def study_of(network: pypsa.Network) -> nwa.Study:
    """Two stages of ten years, in which wind grows by 20% and then doubles."""
    lines, town = network.lines, network.loads.bus[TOWN]
    wind_mw = network.generators.query("carrier == 'Wind'").groupby("bus").p_nom.sum()
    return nwa.Study(
        name="SimBench HV",
        currency="EUR",
        stages=[
            nwa.Stage(year=2030, years=10, capacity={"Wind": 1.2 * wind_mw.sum()}),
            nwa.Stage(year=2040, years=10, capacity={"Wind": 2 * wind_mw.sum()}, loads={TOWN: TOWN_PEAK_MW}),
        ],
        days=nwa.Days(whole_year=True),
        circuits=line_candidates(lines.loc[[f"HV1 Line {number}" for number in WEAK_LINES]]),
        storage=[BATTERY],
        storage_sites=[nwa.Site(bus=bus) for bus in dict.fromkeys([town, *wind_mw.nlargest(2).index])],
        flexibility=[nwa.Flexibility(bus=town, max_mw=40, cost_per_mw_year=20e3, cost_per_mwh=200, hours=6)],
        curtailment_penalty={"Wind": 80},
        economics=nwa.Economics(discount_rate=0.06, accounting="annuity", line_lifetime=40),
    )


if __name__ == "__main__":
    network = hourly_network()
    nwa.save_study(network, study_of(network), "simbench-hv.nc")
    print("Now run: pypsa-nwa plan simbench-hv.nc")

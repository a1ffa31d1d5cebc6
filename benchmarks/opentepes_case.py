"""Plan a case's circuits with openTEPES, and cost its plan with `evaluate`. Prints JSON.

Usage: python benchmarks/opentepes_case.py SOURCE SECONDS PYTHON SETTING

PYTHON is that of an environment of its own, with `pip install openTEPES highspy`. The case is written in openTEPES's
tables, without storage or losses. SETTING is one of those in `opentepes_run.py`. Four things differ from our model:

- Ramps are switched off, as openTEPES finds `rts24` infeasible with them.
- It takes no negative cost. So every unit pays the highest curtailment penalty less its own, which adds a constant.
- A circuit costs the same in each year of service, so that one built in the first stage costs its price.
- Load may be shed, at a high price. `evaluate` refuses a plan that needs this.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import pypsa_nwa as nwa
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.horizon.setup import set_up

FIRST_YEAR, BASE_MVA, HOURS_PER_YEAR, UNSERVED_COST = 2030, 100, 8760, 1e5
# openTEPES counts investments in millions. The static cases give theirs in thousands or millions.
MILLIONS_FROM = 1e5


def network_table(setup, years, yearly_share):
    """The existing branches, and then each circuit that may be built, with its candidate."""
    n, rows = setup.network, []
    n.calculate_dependent_values()
    for branch in pd.concat([n.lines, n.transformers]).itertuples():
        rows.append((branch.bus0, branch.bus1, BASE_MVA * branch.x_pu_eff, branch.s_nom, None, None))
    unit = 1e6 if max(circuit.price for circuit in setup.study.circuits) > MILLIONS_FROM else 1
    for circuit in setup.study.circuits:
        row = circuit.bus0, circuit.bus1, circuit.x_pu, circuit.rating_mw, circuit.price / unit, circuit.name
        rows += [row] * circuit.max_new
    columns = ["InitialNode", "FinalNode", "Reactance", "TTC", "FixedInvestmentCost", "candidate"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(
        InitialNode="N" + table.InitialNode,
        FinalNode="N" + table.FinalNode,
        Circuit=[f"c{number}" for number in table.index],
        LineType="AC",
        InitialPeriod=years[0],
        FinalPeriod=years[-1],
        Voltage=230,
        Length=1,
        SecurityFactor=1,
        FixedChargeRate=yearly_share,
        BinaryInvestment="Yes",
    )


def generation_table(setup, units, years):
    """A unit with ramps is a thermal one that must run. The others are free between their limits."""
    penalties = units.carrier.map(setup.study.curtailment_penalty).fillna(0)
    cost, is_thermal = units.marginal_cost + penalties.max() - penalties, units.ramp_limit_up.notna()
    return pd.DataFrame(
        {
            "Generator": units.index,
            "Node": "N" + units.bus,
            "Technology": "any",
            "MustRun": is_thermal.map({True: "Yes", False: None}),
            "InitialPeriod": years[0],
            "FinalPeriod": years[-1],
            "MaximumPower": units.p_nom,
            "MinimumPower": units.p_nom * units.p_min_pu,
            "RampUp": units.p_nom * units.ramp_limit_up,
            "RampDown": units.p_nom * units.ramp_limit_down,
            "FuelCost": 1.0 * is_thermal,
            "LinearTerm": cost * is_thermal,
            "OMVariableCost": cost * ~is_thermal,
            "Availability": 1,
        }
    )


def tables_of(setup):
    """By the name of each of openTEPES's files. `opentepes_run.py` adds the empty columns and files."""
    n, study, steps = setup.network, setup.study, setup.steps
    years = [FIRST_YEAR + stage.year - study.stages[0].year for stage in study.stages]
    units = n.generators[n.generators.p_nom > 0]
    nodes, days = "N" + n.buses.index, "day " + steps.day.astype(str)
    index = pd.DataFrame(
        {
            "Period": [years[stage - 1] for stage in steps.stage],
            "Scenario": "s",
            "LoadLevel": days + " " + steps.step.astype(str),
        }
    )
    demand = n.get_switchable_as_dense("Load", "p_set").T.groupby("N" + n.loads.bus).sum().T
    # An empty cell or a 0 would mean the unit's full size.
    available = (n.get_switchable_as_dense("Generator", "p_max_pu")[units.index] * units.p_nom).clip(lower=1e-6)
    weights = (
        n.snapshot_weightings.objective.groupby(days).first() if len(steps) > 1 else pd.Series(HOURS_PER_YEAR, days)
    )
    network = network_table(setup, years, 1 / setup.horizon.weights.sum())
    parameters = {"ENSCost": UNSERVED_COST, "SBase": BASE_MVA, "ReferenceNode": nodes[0], "TimeStep": 1}
    parameters |= {"EconomicBaseYear": years[0], "AnnualDiscountRate": study.economics.rate("operation")}
    lists = {
        "Node": nodes,
        "Generation": units.index,
        "Period": years,
        "Stage": weights.index,
        "Circuit": network.Circuit,
    }
    lists |= {"LoadLevel": index.LoadLevel.unique(), "Technology": ["any"], "Scenario": ["s"], "Line": ["AC"]}
    lists |= {"Zone": ["z"], "Area": ["a"], "Region": ["r"], "Storage": ["Daily"]}
    return {
        **{f"Dict_{name}": pd.DataFrame({"only": list(values)}) for name, values in lists.items()},
        "Dict_NodeToZone": pd.DataFrame({"Node": nodes, "Zone": "z"}),
        "Dict_ZoneToArea": pd.DataFrame({"Zone": ["z"], "Area": "a"}),
        "Dict_AreaToRegion": pd.DataFrame({"Area": ["a"], "Region": "r"}),
        "Data_Network": network,
        "Data_Generation": generation_table(setup, units, years),
        "Data_Demand": index.join(demand.reindex(columns=nodes, fill_value=0.0)),
        "Data_VariableMaxGeneration": index.join(available),
        "Data_Duration": index.assign(Duration=1, Stage=days),
        "Data_Stage": weights.rename("Weight").rename_axis("Stage").reset_index(),
        "Data_Period": pd.DataFrame({"Period": years, "Weight": [stage.years for stage in study.stages]}),
        "Data_Scenario": pd.DataFrame({"Period": years, "Scenario": "s", "Probability": 1}),
        "Data_NodeLocation": pd.DataFrame({"Node": nodes, "Latitude": 0, "Longitude": range(len(nodes))}),
        "Data_Parameter": pd.DataFrame([parameters]),
        "Data_Option": pd.DataFrame([{"IndBinNetInvest": 1, "IndBinGenRamps": 0}]),
    }


def cost_of(network, study, in_service, candidates):
    """`in_service` has a row for each period and circuit. None if the plan cannot operate."""
    table = pd.DataFrame(in_service, columns=["period", "circuit", "built"])
    counts = table.assign(candidate=table.circuit.map(candidates)).pivot_table("built", "period", "candidate", "sum")
    new = counts.diff().fillna(counts).set_axis(range(1, len(counts) + 1)).rename_axis("stage")
    lines = new.stack().astype(int).rename("circuits").reset_index()
    try:
        return nwa.evaluate(network, study, nwa.Plan(lines[lines.circuits > 0])).total_cost
    except nwa.NoPlanError:
        return None


if __name__ == "__main__":
    source, seconds, python, setting = sys.argv[1:]
    network, study = nwa.load(source)
    tables = tables_of(set_up(lay_out(network, study)))
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        runner = Path(__file__).with_name("opentepes_run.py")
        subprocess.run([python, runner, folder, seconds, setting], check=True, stdout=sys.stderr)
        found = json.loads((Path(folder) / "found.json").read_text())
    candidates = tables["Data_Network"].set_index("Circuit").candidate
    cost = cost_of(network, study, found["in_service"], candidates) if found["in_service"] else None
    print(json.dumps({"seconds": found["seconds"], "has_plan": bool(found["in_service"]), "cost": cost}))

"""Operate and cost a plan of your own for RTS-24."""

import pandas as pd

import pypsa_nwa as nwa

network, study = nwa.load("rts24")
circuits = {
    1: ["6-10", "7-8", "7-8", "10-12", "11-13"],
    2: ["4-9", "12-23"],
    3: ["1-2", "1-2", "1-3", "2-4", "2-4", "2-6", "4-9", "9-12", "16-19", "20-23"],
}
lines = pd.DataFrame([(stage, name, 1) for stage, names in circuits.items() for name in names])
storage = pd.DataFrame([{"stage": 3, "bus": "4", "p_mw": 100, "e_mwh": 700}])
plan = nwa.Plan(lines.set_axis(["stage", "candidate", "circuits"], axis=1), storage)

result = nwa.evaluate(network, study, plan)
print(result, result.stages, result.curtailment, sep="\n")

"""Write the built-in cases' networks and candidates again with their converters.

Usage: python examples/rebuild_cases.py NEW_FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

from pypsa_nwa.io.networks.built_in_cases import north_china_23, rts24
from pypsa_nwa.io.studies.study_file import built_in_cases

COLUMNS = {
    "buses": ["v_nom", "x", "y", "v_mag_pu_set", "v_mag_pu_min", "v_mag_pu_max"],
    "lines": ["bus0", "bus1", "x", "r", "b", "s_nom"],
    "transformers": ["bus0", "bus1", "x", "r", "s_nom"],
    "generators": ["bus", "carrier", "control", "p_nom", "p_min_pu", "ramp_limit_up", "ramp_limit_down"],
    "loads": ["bus", "p_set", "q_set"],
    "shunt_impedances": ["bus", "b"],
}

source = built_in_cases()["north_china_23"].parent / "source"
tables = [pd.read_csv(source / f"{name}.csv") for name in ("corridors", "thermal", "loads")]
for name, (network, circuits) in {
    "rts24": rts24(),
    "north_china_23": north_china_23(*tables),
}.items():
    folder = Path(sys.argv[1]) / name
    (folder / "network").mkdir(parents=True)
    circuits.to_csv(folder / "circuits.csv", index=False)
    for table, columns in COLUMNS.items():
        if len(static := getattr(network, table)):
            static[columns].to_csv(folder / "network" / f"{table}.csv", float_format="%.12g")

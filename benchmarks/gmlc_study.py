"""Save the study of examples/rts_gmlc.py with twelve typical days, three of them extreme, and print its size.

Usage: python benchmarks/gmlc_study.py RTS-GMLC_FOLDER NEW_FILE.nc
"""

import json
import runpy
import sys
from pathlib import Path

import pypsa_nwa as nwa

if __name__ == "__main__":
    network = nwa.from_rts_gmlc(sys.argv[1])
    study = runpy.run_path(Path(__file__).parents[1] / "examples" / "rts_gmlc.py")["study_for"](network, days=9)
    nwa.save_study(network, study, sys.argv[2])
    days = len(nwa.prepare(network, study).network.snapshots) // 24 // len(study.stages)
    print(json.dumps(f"{len(study.circuits)} candidate circuits, {len(study.stages)} stages and {days} days"))

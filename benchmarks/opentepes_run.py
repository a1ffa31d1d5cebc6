"""Runs in openTEPES's own environment: completes the tables of `opentepes_case.py`, solves, and writes found.json.

Usage: python benchmarks/opentepes_run.py FOLDER SECONDS
"""

import json
import sys
import time
import traceback
from pathlib import Path

import highspy
import openTEPES
import pandas as pd
from openTEPES import openTEPES_ProblemSolving
from openTEPES.openTEPES import openTEPES_run

# The files and columns that openTEPES wants are taken from this case of its own.
EXAMPLE = "9n7y"
STEP = ["Period", "Scenario", "LoadLevel"]
# The objective has a large constant, so openTEPES's own gap of 1% would accept any plan.
GAP = 1e-7


def complete_case(folder):
    """Write each file that the example has, with all its columns."""
    (folder / "case").mkdir()
    steps, units = pd.read_csv(folder / "Data_Duration.csv")[STEP], pd.read_csv(folder / "Dict_Generation.csv").only
    for file in (Path(openTEPES.__file__).parent / "cases" / EXAMPLE).glob("oT_D*.csv"):
        name, columns = file.stem.removeprefix("oT_").removesuffix(f"_{EXAMPLE}"), pd.read_csv(file, nrows=0).columns
        if (folder / f"{name}.csv").exists():
            table = pd.read_csv(folder / f"{name}.csv").rename(columns={"only": columns[0]})
            if "LoadLevel" not in columns:
                table = table.reindex(
                    columns=columns, fill_value=0 if name in ("Data_Option", "Data_Parameter") else None
                )
        elif "LoadLevel" in columns:
            table = steps.reindex(columns=[*STEP, *(["a"] if len(columns) == len(STEP) + 1 else units)])
        else:
            table = pd.DataFrame({"Period": steps.Period.unique(), "Area": "a"}).reindex(columns=columns)
        table.to_csv(folder / "case" / f"oT_{name}_case.csv", index=False)


def limit_highs(seconds):
    """openTEPES has no setting for its time limit or its gap.

    It also takes the time limit for infeasibility, and ends without a plan. So it is told that the best solution by
    then is optimal.
    """
    run, get_status = highspy.Highs.run, highspy.Highs.getModelStatus

    def limited(solver):
        solver.setOptionValue("time_limit", solver.getRunTime() + seconds)
        solver.setOptionValue("mip_rel_gap", GAP)
        return run(solver)

    def status(solver):
        is_stopped = get_status(solver) == highspy.HighsModelStatus.kTimeLimit
        has_solution = solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return highspy.HighsModelStatus.kOptimal if is_stopped and has_solution else get_status(solver)

    highspy.Highs.run, highspy.Highs.getModelStatus = limited, status


class Solved(Exception):
    """Its argument is the model, with the plan."""


def stop_at_the_plan(model, *_):
    """openTEPES would go on to solve for prices, which on `rts24` takes far longer than the time limit."""
    raise Solved(model)


if __name__ == "__main__":
    folder, seconds = Path(sys.argv[1]), float(sys.argv[2])
    complete_case(folder)
    limit_highs(seconds)
    openTEPES_ProblemSolving.fix_for_duals = stop_at_the_plan
    began, in_service = time.monotonic(), []
    try:
        openTEPES_run(str(folder), "case", "highs", "No", "No")
    except Solved as solved:
        (model,) = solved.args
        in_service = [(key[0], key[3], round(model.vNetworkInvest[key].value)) for key in model.plc]
    except Exception:
        # It raises at its time limit if HiGHS has no solution. Anything earlier is a fault.
        traceback.print_exc()
        if time.monotonic() - began < seconds:
            raise
    (folder / "found.json").write_text(json.dumps({"seconds": time.monotonic() - began, "in_service": in_service}))

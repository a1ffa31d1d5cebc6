"""Runs in openTEPES's own environment: completes the tables of `opentepes_case.py`, solves, and writes found.json.

Usage: python benchmarks/opentepes_run.py FOLDER SECONDS SETTING
"""

import json
import logging
import sys
import time
import traceback
from pathlib import Path

import highspy
import openTEPES
import pandas as pd
from openTEPES import openTEPES_ProblemSolving, openTEPES_ProblemSolvingStageDecomposition
from openTEPES import openTEPES_ProblemSolvingStageSolve as stages
from openTEPES.openTEPES import openTEPES_run
from pyomo.environ import Objective, RangeSet, Reals, SolverFactory, Var

# The files and columns that openTEPES wants are taken from this case of its own.
EXAMPLE = "9n7y"
STEP = ["Period", "Scenario", "LoadLevel"]
# The objective has a large constant, so openTEPES's own gap of 1% would accept any plan.
GAP = 1e-7
# Its Benders method would end after 22 rounds, with most of its time unused.
BENDERS_ROUNDS = 500
SETTINGS = {"default": {}, "cycles": {"IndCycleFlow": 1}, "benders": {"IndCompleteProblem": 0}}


def complete_case(folder, options):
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
        if name == "Data_Option":
            table = table.assign(**options)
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
    """Its argument is the plan."""


def plan_of(model):
    return [(key[0], key[3], round(model.vNetworkInvest[key].value)) for key in model.plc]


def stop_at_the_plan(model, *_):
    """openTEPES would go on to solve for prices, which on `rts24` takes far longer than the time limit."""
    raise Solved(plan_of(model))


def record_benders_plans(plans, ends_at):
    """Keep each plan that its Benders method tries, with its total. The method has no time limit of its own."""
    solve_stages = stages.StageSolve

    def recorded(model, *arguments):
        if time.monotonic() > ends_at:
            raise Solved(min(plans)[1])
        # With the circuits fixed, nothing else needs to be whole. HiGHS gives duals only if it is told so.
        for variable in model.component_data_objects(Var):
            if variable.is_integer():
                variable.bounds, variable.domain = variable.bounds, Reals
        try:
            solve_stages(model, *arguments)
        except RuntimeError as error:
            # It has no cut for a grid in which the plants that must run cannot.
            if "feasible solution was not found" not in str(error):
                raise
            raise Solved(min(plans)[1] if plans else []) from None
        built = sum(
            model.pDiscountedWeight[key[0]] * model.pNetFixedCost[key[1:]] * model.vNetworkInvest[key].value
            for key in model.plc
        )
        plans.append((built + model.pTotalOCost(), plan_of(model)))

    stages.StageSolve = recorded


def mend_benders():
    """As released, that method fails on HiGHS: Pyomo takes a rule's default for an index, and refuses two options."""
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    stages.Objective = lambda rule, **more: Objective(rule=lambda model: rule(model), **more)
    stages.SolverFactory = lambda *_, **__: SolverFactory("appsi_highs")
    openTEPES_ProblemSolvingStageDecomposition.RangeSet = lambda _: RangeSet(BENDERS_ROUNDS)


if __name__ == "__main__":
    folder, seconds, setting = Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
    complete_case(folder, SETTINGS[setting])
    limit_highs(seconds)
    mend_benders()
    openTEPES_ProblemSolving.fix_for_duals = stop_at_the_plan
    began, in_service, tried = time.monotonic(), [], []
    record_benders_plans(tried, began + seconds)
    try:
        openTEPES_run(str(folder), "case", "highs", "No", "No")
        in_service = min(tried)[1]
    except Solved as solved:
        (in_service,) = solved.args
    except Exception:
        # It raises at its time limit if HiGHS has no solution. Anything earlier is a fault.
        traceback.print_exc()
        if time.monotonic() - began < seconds:
            raise
    (folder / "found.json").write_text(json.dumps({"seconds": time.monotonic() - began, "in_service": in_service}))

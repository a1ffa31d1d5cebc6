"""The time and memory of a round of block solves on rts24, with its typical days multiplied.

Each copy of a day has its series scaled by up to 3%. The rounds lead from every circuit and no
storage to the reference plan, so that each needs real work.

Usage: python benchmarks/rounds.py COPIES
Prints JSON. The memory is what the days and their warm LPs add to a fresh process.
"""

import json
import pickle
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

import pypsa_nwa as nwa
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.io.studies.study_tables import read_plan
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.solve.decomposed.benders.operating_cost import Subproblems
from pypsa_nwa.solve.dispatch.final import initial_penalty
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

REFERENCE = Path(__file__).parents[1] / "networks" / "rts24" / "plans" / "coordinated"
ROUNDS = 20
LEAST_SCALE = 0.97


def problem_with(copies):
    """The split problem, its penalty, and the reference plan as its investments."""
    network, study = nwa.load("rts24")
    days, rng = study.days.typical.frame(), np.random.default_rng(0)
    scaled = []
    for copy in range(copies):
        scaled_days = days.assign(day=days.day + str(copy), days_per_year=days.days_per_year / copies)
        for name in study.days.typical.series:
            scaled_days[name] = days[name] * rng.uniform(LEAST_SCALE, 1)
        scaled.append(scaled_days)
    with quiet():
        horizon = lay_out(network, study.replace(days=nwa.Days(typical=pd.concat(scaled))))
        matrices = run.build_matrices(run.design_problem(horizon, "coordinated"), None)
        plan = matrices.start(fit_plan(horizon.grid, horizon.study, read_plan(REFERENCE, list(network.buses.index))))
    scaling = Scaling(matrices.problem)
    decomposition = decompose(scaling.problem)
    plan = (plan / scaling.columns)[decomposition.columns]
    return decomposition, initial_penalty(scaling.problem), np.where(np.isnan(plan), decomposition.master.lower, plan)


def measure(file):
    """Load a pickled problem in this process, and time the rounds."""
    before = psutil.Process().memory_info().rss
    decomposition, penalty, plan = pickle.loads(file.read_bytes())
    subproblems, blocks = (
        Subproblems(decomposition, WorkerPool(), penalty, lambda: None),
        range(len(decomposition.blocks)),
    )
    start = decomposition.master.lower.copy()
    start[decomposition.master.ladders] = 1
    subproblems.solve_at(blocks, start)
    began = time.monotonic()
    for x in np.linspace(start, plan, ROUNDS + 1)[1:]:
        subproblems.solve_at(blocks, x)
    seconds, grown = (time.monotonic() - began) / ROUNDS, psutil.Process().memory_info().rss - before
    return {"blocks": len(blocks), "seconds": seconds, "megabytes": grown / 1e6}


if __name__ == "__main__":
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        file = Path(folder) / "problem"
        file.write_bytes(pickle.dumps(problem_with(int(sys.argv[1]))))
        print(json.dumps(fresh.submit(measure, file).result()))

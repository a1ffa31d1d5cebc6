"""Time limits, Ctrl-C and progress reports."""

import os
import pickle
import signal
import threading

import numpy as np
import pytest
from enumeration import random_study
from solver_inputs import congested

import pypsa_nwa as nwa
from pypsa_nwa.planning import run
from pypsa_nwa.solve import highs
from pypsa_nwa.solve.control import heartbeat
from pypsa_nwa.solve.control.deadline import Deadline, OutOfTime


def test_ctrl_c_gives_the_best_plan_so_far():
    n, study = random_study(1, storage=True)
    seen = []

    def interrupt(plan):
        seen.append(plan)
        if len(seen) == 1:
            os.kill(os.getpid(), signal.SIGINT)

    result = nwa.plan(n, study, method="decomposed", on_plan=interrupt)
    assert (result.status, result.stopped) == ("feasible", "interrupted")
    assert result.lower_bound < result.total_cost
    assert nwa.validate(result).problems == ()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_with_no_time_to_build_the_model_nothing_is_built_and_no_bound_is_claimed(monkeypatch):
    monkeypatch.setattr(run, "seconds_to_add_candidates", lambda horizon: 1000)
    result = nwa.plan(*congested(), time_limit=60)
    assert (result.status, result.stopped, result.lower_bound) == ("feasible", "time_limit", None)
    assert (result.total_cost, result.is_last_resort) == (pytest.approx(100 * 10 + 50 * 50), True)


def test_a_deadline_ends_a_linear_problem_and_crosses_to_a_worker():
    rng = np.random.default_rng(0)
    lp = highs.make(rng.random((60, 60)), -np.ones(60), (np.zeros(60), np.ones(60)), (np.zeros(60), np.ones(60)))
    with pytest.raises(OutOfTime):
        highs.run(lp, pickle.loads(pickle.dumps(Deadline.after(0))))
    assert highs.run(lp) == highs.Status.kOptimal


def test_the_last_state_is_repeated_while_nothing_is_reported(monkeypatch):
    monkeypatch.setattr(heartbeat, "_MOST_SECONDS_SILENT", 0.01)
    heard, repeated = [], threading.Event()

    def listener(state):
        heard.append(state)
        if [each.phase for each in heard].count("solving") == 2:
            repeated.set()

    with heartbeat.heartbeat(listener, nwa.Progress(0, "starting")) as report:
        report(nwa.Progress(1, "solving", cost=5))
        assert repeated.wait(60)
    assert (heard[-1].phase, heard[-1].cost, heard[-1].seconds > 1) == ("solving", 5, True)

"""Screening, time limits, progress, and numerical trouble in the solver."""

import pickle
import threading

import numpy as np
import pytest
from enumeration import cheapest_by_enumeration, random_study
from grids import circuit, grid, lines_of

import pypsa_nwa as nwa
from pypsa_nwa.planning import run
from pypsa_nwa.solve import decomposed, highs, methods, screening
from pypsa_nwa.solve.control import heartbeat
from pypsa_nwa.solve.control.deadline import Deadline, OutOfTime
from pypsa_nwa.solve.problem import SolverTrouble
from pypsa_nwa.solve.subproblems.warm_lp import BlockLP


@pytest.fixture
def screened(monkeypatch):
    """Treats every grid as large, lets in one candidate at a time, and collects each screening."""
    runs, real = [], screening.Screening.run
    monkeypatch.setattr(decomposed, "_has_large_days", lambda parts: True)
    monkeypatch.setattr(screening, "_LET_IN", 1)
    monkeypatch.setattr(screening.Screening, "run", lambda self, *given: runs.append(self) or real(self, *given))
    return runs


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_screening_bounds_the_optimum_found_by_enumeration(screened, seed):
    n, study = random_study(seed)
    least, _ = cheapest_by_enumeration(n, study)
    result = nwa.plan(n, study, method="decomposed", gap=1e-6)
    assert result.total_cost == pytest.approx(least, rel=1e-5)
    assert 0 < screened[0].bound * screened[0]._control.money <= least * (1 + 1e-7)


@pytest.mark.parametrize("seed", [1, 3])
def test_screening_with_storage_bounds_the_direct_optimum(screened, seed):
    n, study = random_study(seed, storage=True)
    least = nwa.plan(n, study, method="direct", gap=1e-7).total_cost
    result = nwa.plan(n, study, method="decomposed", effort=0.2)
    assert 0 < screened[0].bound * screened[0]._control.money <= least * (1 + 1e-7)
    assert least * (1 - 1e-6) <= result.total_cost <= 1.05 * least
    assert nwa.validate(result).problems == ()


def congested():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"A": (500, 10), "B": (500, 50)})
    return n, nwa.Study(circuits=[circuit("AB", cost=100)])


def test_with_no_time_to_build_the_model_nothing_is_built_and_no_bound_is_claimed(monkeypatch):
    monkeypatch.setattr(run, "seconds_to_add_candidates", lambda horizon: 1000)
    result = nwa.plan(*congested(), time_limit=60)
    assert (result.status, result.stopped, result.lower_bound) == ("feasible", "time_limit", None)
    assert result.total_cost == pytest.approx(100 * 10 + 50 * 50)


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


@pytest.mark.parametrize(("solves", "method", "cost"), [(0, "direct", 1600), (1, "decomposed", 3500)])
def test_numerical_trouble_falls_back_or_returns_the_best_plan_so_far(monkeypatch, solves, method, cost):
    real, calls = BlockLP.solve, []

    def fails_later(*given):
        calls.append(given)
        if len(calls) > solves:
            raise SolverTrouble("HiGHS could not solve a day's dispatch")
        return real(*given)

    monkeypatch.setattr(BlockLP, "solve", fails_later)
    result = nwa.plan(*congested(), method="decomposed")
    assert (result.method, result.total_cost) == (method, pytest.approx(cost))
    assert any("numerical trouble" in note for note in result.notes)


def test_trouble_in_the_direct_method_falls_back_on_the_decomposed_one(monkeypatch):
    def fails(*given):
        raise SolverTrouble("HiGHS could not solve the whole problem")

    monkeypatch.setattr(methods, "solve_direct", fails)
    result = nwa.plan(*congested())
    assert (result.method, lines_of(result)) == ("decomposed", [(1, "A-B", 1)])


def test_a_total_of_zero_is_proven_in_spite_of_rounding():
    """The penalty on all available output, less the reward for output, cancels only to rounding error."""
    n = grid("AB", [("AB", 0.1, 100)], {"B": 90}, {"A": (500, 0)})
    n.snapshot_weightings.loc[:, :] = 8760
    n.add("Generator", list("uvwxyz"), bus="B", carrier="wind", p_nom=np.random.default_rng(0).uniform(1, 9, 6))
    stages, economics = [{"year": 2030 + 5 * i, "years": 5} for i in range(3)], {"discount_rate": 0.07}
    study = nwa.Study(stages=stages, circuits=[circuit("AB")], curtailment_penalty={"wind": 50}, economics=economics)
    result = nwa.plan(n, study)
    assert (result.status, result.gap) == ("optimal", 0)

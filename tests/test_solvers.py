"""The solvers against each other and against trying every plan."""

import os
import runpy
import signal
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from enumeration import cheapest_by_enumeration, random_study
from grids import circuit, days, grid, lines_of, technology, year_of

import pypsa_nwa as nwa
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.outcome.planned_network import plan_of
from pypsa_nwa.solve import highs
from pypsa_nwa.solve.benders.master import Master
from pypsa_nwa.solve.benders.operating_cost import Oracle
from pypsa_nwa.solve.bound.branch_and_cut import Tree
from pypsa_nwa.solve.bound.stage_bounds import StageTrees, stages_of_blocks
from pypsa_nwa.solve.control.limits import Control
from pypsa_nwa.solve.decomposed import first_penalty
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.split import split
from pypsa_nwa.solve.subproblems.thread_pool import Pool


def matrices_of(n, study):
    with quiet():
        return run.build_matrices(run.design_problem(lay_out(n, study), "coordinated"), None)


def solved(matrices, method):
    control = Control(gap=1e-7)
    return run.solve_matrices(matrices, Options(method=method), control)[0], control.history


@pytest.mark.parametrize("seed", range(6))
def test_circuits_agree_with_enumeration(seed):
    n, study = random_study(seed)
    least, counts = cheapest_by_enumeration(n, study)
    matrices = matrices_of(n, study)
    new = np.diff(counts, prepend=0, axis=1)
    expected = sorted((s + 1, matrices.setup.circuits.index[c], new[c, s]) for c, s in np.argwhere(new))
    for method in ("direct", "decomposed"):
        if np.isinf(least):
            with pytest.raises(nwa.InfeasibleError):
                solved(matrices, method)
            continue
        solution, history = solved(matrices, method)
        assert (solution.cost, solution.bound) == pytest.approx((least, least), rel=1e-6)
        assert lines_of(plan_of(matrices, solution.values)) == expected
        assert all(state.bound <= least * (1 + 1e-7) and state.cost >= least * (1 - 1e-7) for state in history)


@pytest.mark.parametrize("seed", range(4))
def test_with_storage_the_direct_optimum_is_between_bound_and_cost(seed):
    matrices = matrices_of(*random_study(seed, storage=True))
    (direct, _), (fast, _) = solved(matrices, "direct"), solved(matrices, "decomposed")
    assert fast.bound * (1 - 1e-7) <= direct.cost <= fast.cost * (1 + 1e-7)
    assert fast.cost <= direct.cost * 1.01
    _, charge, discharge = matrices.problem.switches.T
    assert np.minimum(fast.values[charge], fast.values[discharge]).max() < 1e-6


@pytest.mark.parametrize("seed", [1, 3])
def test_every_cut_and_every_tree_bound_holds(seed):
    """With no incumbent to hide behind: cuts at all whole circuits, and bounds after every node."""
    problem = Scaling(matrices_of(*random_study(seed, storage=True)).problem).problem
    parts, rng = split(problem), np.random.default_rng(seed)
    integer = problem.integer & (problem.block < 0)
    milp = highs.load(replace(problem, integer=integer), mip_rel_gap=0.0)
    milp.run()
    least = milp.getInfo().objective_function_value
    oracle = Oracle(parts, Pool(1), first_penalty(problem), lambda: None)
    master = Master(parts.master, oracle, range(len(parts.blocks)))
    for _ in range(10):
        master.cost_at(master.solve().x)
    root = master.solve().x
    stages = StageTrees(master, stages_of_blocks(master), root, 1e-7 * least, lambda *_: None)
    while not stages.done:
        stages.step()
        assert stages.bound <= least * (1 + 1e-7)
    stages.teach(master)
    tree = Tree(master, root, least * 1.02, lambda *_: None, 1e-7 * least)
    while not tree.done:
        tree.step()
        assert tree.bound <= least * (1 + 1e-7)
    assert tree.best == pytest.approx(least, rel=1e-6)

    ladders, upper = parts.master.ladders, parts.master.upper
    for counts in product(*(range(int(upper[rungs].sum()) + 1) for rungs in ladders[0])):
        x = upper * rng.random(len(upper)) * (rng.random(len(upper)) < 0.5)
        x[ladders] = np.array(counts)[:, None] > np.arange(ladders.shape[2])
        bounds = [cuts.estimate(x[cuts.links]) for cuts in oracle.cuts]
        exact = oracle.pool.solve([(block, x[cuts.links], np.inf) for block, cuts in enumerate(oracle.cuts)])
        assert all(
            bound <= outcome.value + 1e-5 for bound, outcome in zip(bounds, exact, strict=True) if outcome.feasible
        )


def test_the_benchmarks_milp_from_the_paper_has_the_same_optimum():
    n, study = random_study(1, storage=True)
    paper = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "paper_milp.py"))["Paper"]
    with quiet():
        cost = paper(n, study).solve()["cost"]
    assert cost == pytest.approx(solved(matrices_of(n, study), "direct")[0].cost, rel=1e-5)


def test_the_plan_is_the_same_whatever_the_workers():
    n, study = random_study(3, storage=True)
    one, three = (nwa.plan(n, study, method="decomposed", workers=workers, effort=0.05) for workers in (1, 3))
    assert one.lines.equals(three.lines)
    assert one.storage.equals(three.storage)
    assert (one.total_cost, one.lower_bound) == (three.total_cost, three.lower_bound)
    assert nwa.validate(one).problems == ()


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


def test_a_start_is_the_first_plan():
    n, study = random_study(2)
    best, seen = nwa.plan(n, study), []
    nwa.plan(n, study, method="decomposed", start=best, on_plan=seen.append, gap=0.5)
    assert [lines_of(plan) for plan in seen] == [lines_of(best)]


def test_a_tiny_shortfall_is_not_bought_at_the_penalty():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100.01}, {"A": (500, 1)})
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AB", cost=1e8)]), method="decomposed")
    assert (lines_of(result), result.status) == ([(1, "A-B", 1)], "optimal")


def test_a_plan_that_works_only_by_burning_energy_is_not_returned():
    """A must-run surplus of 1 MW that losses could swallow, if storage ran both ways."""
    n = grid("AB", loads={"A": 50, "B": 50}, plants={"B": (100, 0)})
    n.add("Generator", "nuclear", bus="A", p_nom=51, p_min_pu=1)
    storage = [technology(efficiency_store=0.9, efficiency_dispatch=0.9)]
    study = nwa.Study(days=days(load=[[1]]), circuits=[circuit("AB", cost=1e4)], storage=storage)
    result = nwa.plan(n, study, method="decomposed")
    assert (lines_of(result), result.total_cost) == ([(1, "A-B", 1)], pytest.approx(1e4))


@pytest.mark.parametrize("limits", [{}, {"time_limit": 600}])
def test_no_storage_is_bought_for_burning_energy(limits):
    """The night takes 10 MW, so 20 of the 100 MW of surplus can be stored. Running both ways, more MW would pay."""
    n = grid("A", loads={"A": 10}, plants={"A": (10, 0)})
    n.add("Generator", "wind", bus="A", p_nom=110, carrier="wind")
    study = nwa.Study(
        days=days(load=[[1, 1]], wind=[[1, 0]]),
        storage=[technology(efficiency_store=0.5, efficiency_dispatch=1)],
        curtailment_penalty={"wind": 100},
    )
    result = nwa.plan(n, study, method="decomposed", **limits)
    assert result.storage[["p_mw", "e_mwh"]].to_numpy().tolist() == [pytest.approx([20, 10])]
    assert result.total_cost == pytest.approx(20 + 10 + 80 * 100)


def test_a_shifter_that_no_dispatch_can_carry_is_not_built():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 120}, {"A": (500, 1)})
    circuits = [circuit("AB", cost=1, phase_shift=40, name="wild"), circuit("AB", name="tame")]
    assert lines_of(nwa.plan(n, nwa.Study(circuits=circuits), method="decomposed")) == [(1, "tame", 1)]


@pytest.mark.parametrize(
    ("name", "cost", "method"),
    [
        ("garver6_fixed", 200, "auto"),
        ("garver6_fixed", 200, "decomposed"),
        ("garver6_redispatch", 110, "auto"),
        ("garver6_redispatch", 110, "decomposed"),
        ("ieee24_redispatch", 152, "auto"),
    ],
)
def test_published_optima(public, name, cost, method):
    result = nwa.plan(*nwa.load(public / "tep" / f"{name}.m"), method=method, gap=1e-6)
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(cost))
    assert nwa.validate(result).problems == ()


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer_even_if_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    n, study = random_study(3, storage=True)
    settings = {"method": "decomposed", "effort": 0.02}
    local = nwa.plan(n, study, **settings)
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(state):
            if state.phase == "improving the plan" and victims:
                os.kill(victims.pop(), signal.SIGTERM)

        remote = nwa.plan(n, study, client=client, on_progress=kill, **settings)
        assert not victims
        assert not any(client.run(lambda dask_worker: getattr(dask_worker, "pypsa_nwa_blocks", {})).values())
        point = nwa.sweep(n, study, values=[1], client=client, **settings).points[1].results["coordinated"]
        year = year_of(days=3)[["load", "wind"]]
        assert nwa.replay(local, year, client=client).days.equals(nwa.replay(local, year).days)
    assert remote.lines.equals(local.lines)
    assert remote.storage.equals(local.storage)
    assert (remote.total_cost, remote.lower_bound) == (local.total_cost, local.lower_bound)
    assert point.storage.equals(local.storage)

"""The answer is the same on any number of threads, and on a Dask cluster."""

import os
import signal

import pytest
from enumeration import random_study
from grids import year_of

import pypsa_nwa as nwa


@pytest.mark.slow
def test_the_plan_is_the_same_whatever_the_workers():
    n, study = random_study(3, storage=True)
    one, three = (nwa.plan(n, study, method="decomposed", workers=workers, effort=0.05) for workers in (1, 3))
    assert one.lines.equals(three.lines)
    assert one.storage.equals(three.storage)
    assert (one.total_cost, one.lower_bound) == (three.total_cost, three.lower_bound)
    assert nwa.validate(one).problems == ()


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

"""Candidates that the study forces in or out."""

import pytest
from grids import circuit, grid, lines_of, stages, technology
from shared_cases import peak_behind_a_line

import pypsa_nwa as nwa


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ({"force": "out"}, [(2, "dear", 1)]),
        ({"earliest_stage": 3}, [(2, "dear", 1)]),
        ({"force": "in", "latest_stage": 1}, [(1, "cheap", 1)]),
        ({"force": "in", "earliest_stage": 3}, [(2, "dear", 1), (3, "cheap", 1)]),
    ],
)
@pytest.mark.slow
def test_a_forced_circuit_keeps_to_its_stages(timing, expected):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 0)})
    circuits = [circuit("AB", name="cheap", **timing), circuit("AB", cost=2000, name="dear")]
    study = nwa.Study(stages=stages(1, 1.5, 1.5), circuits=circuits, economics={"discount_rate": 0.1})
    assert lines_of(nwa.plan(n, study)) == expected


def test_storage_is_built_where_forced_in_and_not_where_forced_out():
    sites = [{"bus": "A", "force": "in", "min_mw": 7}, {"bus": "B", "force": "out"}]
    result = nwa.plan(*peak_behind_a_line([0.5, 1], storage=[technology()], storage_sites=sites))
    assert result.storage[["bus", "p_mw"]].to_numpy().tolist() == [["A", pytest.approx(7)]]

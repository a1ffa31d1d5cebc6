"""Global limits on transmission count the candidates too."""

import pytest
from grids import circuit, lines_of
from shared_cases import RATING, pypsa_eur

import pypsa_nwa as nwa


@pytest.mark.parametrize("method", ["direct", "decomposed"])
@pytest.mark.parametrize(
    ("kind", "each"), [("transmission_volume_expansion_limit", 100), ("transmission_expansion_cost_limit", 2)]
)
def test_a_limit_on_transmission_counts_old_and_new_circuits(method, kind, each):
    """The load needs four circuits, and the limit has room for two and a half."""
    n = pypsa_eur(load=4500, type=kind, constant=2.5 * RATING * each)
    study = nwa.Study(extendable_lines="circuits")
    result = nwa.plan(n, study, method=method)
    assert lines_of(result) == [(1, "line 0", 1)]
    assert result.total_cost == pytest.approx(2 * RATING + 4500 * 100 - 90 * 2 * 0.7 * RATING)
    with pytest.raises(nwa.InputError, match="'limit': the existing lines and the plan's circuits come to"):
        nwa.evaluate(n, study, nwa.Plan(lines=result.plan.lines.assign(circuits=2)))


def test_a_limit_on_volume_needs_the_length_of_each_candidate():
    n = pypsa_eur(type="transmission_volume_expansion_limit", constant=1e6)
    with pytest.raises(nwa.InputError, match="give the candidates 'A-B' a length"):
        nwa.plan(n, nwa.Study(circuits=[circuit("AB")]))

"""Random combinations of features cost what plain PyPSA says, whatever harmless change is made to them."""

import pytest
from checks import check
from drawing import FEATURES, draw

SEEDS = [*range(20), 38, 40, 45, 105, 111, 120]

# The hook of the reference meets PyPSA's own index of periods, of which linopy warns.
pytestmark = pytest.mark.filterwarnings("ignore:.*pd.MultiIndex")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_a_draw_costs_what_plain_pypsa_says(seed, tmp_path):
    d = draw(seed)
    print("features:", *d.features)
    # A refusal is right for some draws, but not for these seeds: it would leave their features untested.
    assert check(d, tmp_path, "rotating") in ("passed", "infeasible")


def test_the_seeds_cover_every_feature():
    drawn = {name for seed in SEEDS for name in draw(seed).features}
    assert drawn == {function.__name__ for chance, function in FEATURES if chance < 1}

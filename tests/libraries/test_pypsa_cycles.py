"""Cycles that are found once give the model that plain PyPSA writes."""

import numpy as np
import pypsa

from pypsa_nwa.libraries.pypsa_cycles import create_model
from pypsa_nwa.libraries.quiet import quiet


def ring_that_gains_a_line() -> pypsa.Network:
    n = pypsa.Network()
    n.investment_periods = [2030, 2035, 2040, 2045]
    n.add("Bus", ["a", "b", "c"], v_nom=110)
    n.add("Generator", "plant", bus="a", p_nom=100, marginal_cost=1)
    n.add("Line", ["ab", "bc", "ca"], bus0=["a", "b", "c"], bus1=["b", "c", "a"], x=[1, 2, 3], s_nom=50)
    n.add("Line", "for a while", bus0="a", bus1="b", x=4, s_nom=50, build_year=2040, lifetime=5)
    return n


def test_the_model_is_that_of_plain_pypsa():
    options = {"multi_investment_periods": True, "include_objective_constant": False}
    with quiet():
        n = ring_that_gains_a_line()
        ours = create_model(n, **options).matrices.A.toarray()
        plain = ring_that_gains_a_line().optimize.create_model(**options).matrices.A.toarray()
    np.testing.assert_array_equal(ours, plain)
    assert "cycle_matrix" not in vars(n)

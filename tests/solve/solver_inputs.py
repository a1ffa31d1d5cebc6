"""Small problems and helpers that the tests of the solvers share."""

from grids import circuit, grid

import pypsa_nwa as nwa
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.solve.control.limits import RunControl


def matrices_of(n, study):
    with quiet():
        return run.build_matrices(run.design_problem(lay_out(n, study), "coordinated"), None)


def solved(matrices, method):
    control = RunControl(gap=1e-7)
    return run.solve_matrices(matrices, Options(method=method), control)[0], control.history


def congested():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"A": (500, 10), "B": (500, 50)})
    return n, nwa.Study(circuits=[circuit("AB", cost=100)])

"""What we read from pandapower's private attributes still means what we take it to mean.

A failure here says that pandapower has changed: mend `pypsa_nwa/libraries/pandapower_internals.py`.
"""

import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.pypower.to_ppc import to_ppc
from pandapower.pypower.idx_brch import BR_X

from pypsa_nwa.libraries import pandapower_internals as internals

CHANGED = f"pandapower {pp.__version__} has changed what pypsa_nwa/libraries/pandapower_internals.py reads"


def read(function, net):
    try:
        return function(net)
    except (AttributeError, KeyError, TypeError) as error:
        pytest.fail(f"{CHANGED}, in {function.__name__}: {error!r}")


@pytest.fixture
def net():
    """One line of 0.1 per unit, between buses whose indices are not their rows."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 10.0, index=[7, 3])
    pp.create_gens(net, [7], 0.0, slack=True)
    pp.create_loads(net, [3], 30.0)
    pp.create_lines_from_parameters(net, [7], [3], 1.0, 0.01, 0.1, 0.0, 1.0)
    return net


def test_the_branch_matrix_has_each_tables_reactances_per_unit(net):
    to_ppc(net, init="flat", mode="pf")
    rows = slice(*read(internals.branch_rows, net)["line"])
    assert read(internals.branch_matrix, net)[rows, BR_X] == pytest.approx([0.1]), CHANGED


def test_the_dc_matrix_gives_flows_from_angles(net):
    pp.rundcpp(net, numba=False)
    matrix, rows = read(internals.angles_to_flows, net), read(internals.bus_rows, net)
    angles = np.zeros(2)
    angles[rows[3]] = -0.03
    assert matrix @ angles == pytest.approx([0.3]), CHANGED


def test_the_ac_mismatch_is_zero_only_once_the_power_flow_has_converged(net):
    pp.runpp(net, numba=False)
    assert read(internals.ac_mismatch, net) == pytest.approx([0, 0], abs=1e-7), CHANGED
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False, init="flat", max_iteration=1)
    assert abs(read(internals.ac_mismatch, net)[read(internals.bus_rows, net)[3]]) > 1e-4, CHANGED


def test_no_other_module_reads_them():
    own = Path(internals.__file__)
    readers = [file for file in own.parents[1].rglob("*.py") if re.search(r"\._(ppc|pd2ppc)", file.read_text("utf-8"))]
    assert readers == [own]

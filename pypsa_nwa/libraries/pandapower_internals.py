"""All that we read from pandapower's private attributes.

pandapower keeps the per-unit case of its last power flow in `net._ppc`, and offers no public way to
it. If a release changes that, this is the one module to mend; its test says which part has changed.
"""

from typing import Any

import numpy as np
from scipy import sparse


def branch_matrix(net: Any) -> np.ndarray:
    """The branches of a net that `to_ppc` has converted, with MATPOWER's columns."""
    return net._ppc["branch"].real


def branch_rows(net: Any) -> dict[str, tuple[int, int]]:
    """For each element table, the first row of its branches in that matrix, and the row after its last."""
    return net._pd2ppc_lookups["branch"]


def bus_rows(net: Any) -> np.ndarray:
    """By pandapower's index of a bus, its row in the matrices of the last power flow."""
    return net._pd2ppc_lookups["bus"]


def angles_to_flows(net: Any) -> sparse.csc_matrix:
    """The matrix of the last `rundcpp` that gives the branches' flows from the buses' angles."""
    return net._ppc["internal"]["Bf"].real.tocsc()


def ac_mismatch(net: Any) -> np.ndarray | None:
    """The power, per unit, that the last `runpp` left unbalanced at each bus. None if it has no finite voltages."""
    case = net._ppc["internal"]
    if "Sbus" not in case or not np.isfinite(case["V"]).all():
        return None
    mismatch = case["V"] * np.conj(case["Ybus"] @ case["V"]) - case["Sbus"]
    # A slack bus supplies whatever is missing, and a PV bus whatever reactive power is.
    mismatch[case["ref"]] = 0
    mismatch[case["pv"]] = mismatch[case["pv"]].real
    return mismatch

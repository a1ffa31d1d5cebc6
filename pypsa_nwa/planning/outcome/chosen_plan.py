"""Reads from a solution what is built, and when."""

import numpy as np
import pandas as pd

from pypsa_nwa.formulation import circuits, flexibility, storage
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.study.plan import FLEXIBILITY_COLUMNS, LINE_COLUMNS, STORAGE_COLUMNS, Plan

# A binary above this is 1. The solver leaves it only close to 0 or 1.
_BINARY_THRESHOLD = 0.5
# Storage below this share of a typical load is the solver's rounding.
_LEAST_STORAGE_SHARE = 1e-7
# Sizes keep this many significant digits. The rest is the solver's rounding.
_SIZE_DIGITS = 11


def plan_of(matrices: Matrices, values: np.ndarray) -> Plan:
    """The plan in a solution, given by column."""
    return Plan(
        pd.DataFrame(_built_circuits(matrices, values), columns=LINE_COLUMNS),
        pd.DataFrame(_built_storage(matrices, values), columns=STORAGE_COLUMNS),
        pd.DataFrame(_contracts(matrices, values), columns=FLEXIBILITY_COLUMNS),
    )


def _built_circuits(matrices: Matrices, values: np.ndarray) -> list[tuple]:
    setup = matrices.setup
    if not len(setup.circuits):
        return []
    serving = values[matrices.columns(circuits.IN_SERVICE)].round().sum(axis=2)
    # For each candidate, `service @ new` is what serves in each stage. Solve that for what is new.
    service = service_by_row(setup.study, setup.circuits)
    new = np.linalg.solve(service, serving.T[..., None])[..., 0].T.round()
    candidates = setup.circuits[["bus0", "bus1"]].reset_index().to_numpy()
    rows = []
    for stage, position in np.argwhere(new > 0):
        name, bus0, bus1 = candidates[position]
        rows.append((int(stage + 1), name, bus0, bus1, int(new[stage, position])))
    return rows


def _built_storage(matrices: Matrices, values: np.ndarray) -> list[tuple]:
    sites = matrices.setup.sites
    if not len(sites):
        return []
    mw_variable, mwh_variable = storage.NEW
    mw = values[matrices.columns(mw_variable)]
    mwh = values[matrices.columns(mwh_variable)]
    is_chosen = values[matrices.columns(storage.BUILD)] > _BINARY_THRESHOLD
    has_size = mw > _LEAST_STORAGE_SHARE * matrices.problem.typical_load
    rows = []
    for stage, position in np.argwhere(is_chosen & has_size):
        site = sites.iloc[position]
        p_mw, e_mwh = _rounded_size(mw[stage, position]), _rounded_size(mwh[stage, position])
        rows.append((int(stage + 1), site.bus, site.technology, p_mw, e_mwh))
    return rows


def _contracts(matrices: Matrices, values: np.ndarray) -> list[tuple]:
    contracts = matrices.setup.contracts
    if not len(contracts):
        return []
    mw = values[matrices.columns(flexibility.CONTRACTED)]
    chosen = np.argwhere(mw > _LEAST_STORAGE_SHARE * matrices.problem.typical_load)
    return [
        (int(stage + 1), contracts.index[i], contracts.bus.iloc[i], _rounded_size(mw[stage, i])) for stage, i in chosen
    ]


def _rounded_size(size: float) -> float:
    return float(f"{size:.{_SIZE_DIGITS}g}")

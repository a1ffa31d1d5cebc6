"""Reuses the model of one batch of days for the next, as building a model takes longer than solving it.

Where days differ only in load and available output, each limit in the model is a linear function of those in
the same snapshot. That function is fitted to the model that was built. It is used only if it gives that model's
limits exactly, and if the other days are combinations of the snapshots that it was fitted to. The levels at
the ends of windows are put in as they are.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_nwa.formulation.operating_costs import ALL_CURTAILED, penalty_on_all
from pypsa_nwa.formulation.year_levels import carried_names, held_ends, midnight_name
from pypsa_nwa.horizon.candidates.angle_bounds import angles_across
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.horizon.time.timeline import AVAILABLE, LOAD, MINIMUM, REACTIVE, input_series
from pypsa_nwa.planning.matrices import Matrices

# A fit is exact if it is off by less than this share of the largest value.
_EXACT = 1e-10
# Snapshots span a direction if its singular value is above this share of the largest.
_LEAST_SINGULAR_VALUE = 1e-12
# A fit is tested only if there are this many times as many snapshots as it has unknowns.
_SNAPSHOTS_PER_UNKNOWN = 2
_POWER = (LOAD, REACTIVE, AVAILABLE, MINIMUM)
_OF_ROWS, _OF_COLUMNS = ("row_lower", "row_upper"), ("lower", "upper", "cost")


@dataclass(frozen=True)
class _Fit:
    """In one stage's snapshots, the entries `positions` of an array of the problem are `series @ factors`."""

    array: str
    positions: np.ndarray
    factors: np.ndarray


class DayTemplate:
    """A model of some days, from which that of other days may follow."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices
        self._stages = list(matrices.setup.steps.groupby("stage").indices.values())
        self._fits: list[list[_Fit] | None] = []

    def matrices_for(self, setup: Setup) -> Matrices | None:
        """The matrices of `setup`, the same study and plan on other days; None if they must be built."""
        if not _differ_only_in_power(self._matrices.setup, setup) or (held := self._held_rows(setup)) is None:
            return None
        own, other = _power_series(self._matrices.setup), _power_series(setup)
        sizes = np.maximum(np.abs(own).max(axis=0), np.abs(other).max(axis=0))
        if not np.isfinite(sizes).all():
            return None
        if not self._fits:
            rows, columns = self._matrices.by_snapshot()
            self._fits = [self._fit_stage(own[steps], rows[steps], columns[steps]) for steps in self._stages]
        problem = self._matrices.problem
        arrays = {name: getattr(problem, name).copy() for name in (*_OF_ROWS, *_OF_COLUMNS)}
        for steps, fits in zip(self._stages, self._fits, strict=True):
            if fits is None or not _is_exact(other[steps] @ _inverse(own[steps]) @ own[steps], other[steps], sizes):
                return None
            for fit in fits:
                arrays[fit.array][fit.positions] = other[steps] @ fit.factors
        for rows, levels in held:
            arrays["row_lower"][rows] = arrays["row_upper"][rows] = levels
        if ALL_CURTAILED in self._matrices.model.variables:
            arrays["cost"][self._matrices.columns(ALL_CURTAILED)] = penalty_on_all(setup)
        return self._matrices.for_other_days(setup, replace(problem, **arrays))

    def _held_rows(self, setup: Setup) -> list[tuple[np.ndarray, np.ndarray]] | None:
        """The rows that hold the ends of windows, with the levels of `setup`; None if its windows need other rows."""
        own, model, held = self._matrices.setup, self._matrices.model, []
        for kind in carried_names(own):
            order = ["stage", "before", "after"]
            if own.horizon.held_levels is None or not own.midnights[order].equals(setup.midnights[order]):
                return None
            if midnight_name(kind) not in model.variables:
                continue
            names = model[midnight_name(kind)].indexes["name"]
            own_levels = held_ends(own, kind, names)
            for side, levels in held_ends(setup, kind, names).items():
                if not np.array_equal(np.isnan(levels), np.isnan(own_levels[side])):
                    return None
                if (name := f"{midnight_name(kind)}_{side}") in model.constraints:
                    rows = self._matrices.rows(name, "run", "name")
                    held.append((rows[rows >= 0], levels[rows >= 0]))
        return held

    def _fit_stage(self, series: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> list[_Fit] | None:
        """A fit for each limit and cost that varies within one stage; None if one of them does not follow."""
        if len(series) < _SNAPSHOTS_PER_UNKNOWN * np.linalg.matrix_rank(series):
            return None
        inverse, fits = _inverse(series), []
        for names, positions in ((_OF_ROWS, rows), (_OF_COLUMNS, columns)):
            for name in names:
                values = np.append(getattr(self._matrices.problem, name), np.nan)[positions]
                varies = np.fmax.reduce(values) > np.fmin.reduce(values)
                values = values[:, varies]
                factors = inverse @ values
                if not _is_exact(series @ factors, values, np.abs(values).max(axis=0)):
                    return None
                fits.append(_Fit(name, positions[:, varies], factors))
        return fits


def _inverse(series: np.ndarray) -> np.ndarray:
    """The pseudo-inverse, in which a small series counts as much as a large one."""
    sizes = np.abs(series).max(axis=0)
    sizes[sizes == 0] = 1.0
    return np.linalg.pinv(series / sizes, _LEAST_SINGULAR_VALUE) / sizes[:, None]


def _is_exact(fitted: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (np.abs(fitted - values) <= _EXACT * sizes).all())


def _power_series(setup: Setup) -> np.ndarray:
    """By snapshot: a constant, the weight, each load, and each generator's least and most MW."""
    n = setup.network
    limits = [n.generators_t[key] * n.generators.p_nom[n.generators_t[key].columns] for key in ("p_min_pu", "p_max_pu")]
    table = pd.concat([n.snapshot_weightings.objective, n.loads_t.p_set, *limits], axis=1)
    return np.column_stack([np.ones(len(table)), table.to_numpy(float)])


def _other_inputs(setup: Setup) -> dict[str, pd.DataFrame]:
    """By snapshot, all that the model reads besides `_power_series`."""
    n = setup.network
    series = {"-".join(key): table for key, table in input_series(n) if key not in _POWER}
    return {**series, "limits": setup.limits, "hours": n.snapshot_weightings[["stores"]], "span": setup.steps[["span"]]}


def _differ_only_in_power(own: Setup, other: Setup) -> bool:
    """Whether the two models have the same rows, columns and coefficients, and only power varies within a stage."""
    a, b = own.network, other.network
    if not np.array_equal(own.steps[["stage", "step"]], other.steps[["stage", "step"]]):
        return False
    # The limits of these units are coefficients.
    if not a.generators.index.equals(b.generators.index) or a.generators.eval("p_nom_extendable | committable").any():
        return False
    own_names, other_names = ({key: list(table.columns) for key, table in input_series(n)} for n in (a, b))
    if own_names != other_names:
        return False
    # What a contract can reduce, or an outage cuts off, is not linear in a load that changes its sign.
    loads = np.vstack([a.loads_t.p_set, b.loads_t.p_set])
    if (len(own.contracts) or own.outages) and ((loads < 0).any(axis=0) & (loads > 0).any(axis=0)).any():
        return False
    # Another input that varies, such as a tariff, could follow the load by chance, and be fitted to it.
    first_of_stage, other_inputs = own.steps.stage.searchsorted(own.steps.stage), _other_inputs(other)
    for key, table in _other_inputs(own).items():
        steady = table.to_numpy(float)[first_of_stage]
        if not all(np.array_equal(each.to_numpy(float), steady, equal_nan=True) for each in (table, other_inputs[key])):
            return False
    # An unrated branch bounds an angle by the load, so the model's bounds may be too tight for other days.
    stages = zip(angles_across(other), angles_across(own), strict=True) if len(own.circuits) else ()
    return all((needed.bound <= given.bound).all() for needed, given in stages)

"""Plans a study at several values of one input."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from typing import Any, Protocol

import pandas as pd
import pypsa

from pypsa_nwa.analysis.compare import Comparison, plan_modes
from pypsa_nwa.analysis.plan_sharing import cheaper_of, operate_alike
from pypsa_nwa.errors import InputError
from pypsa_nwa.planning.options import Mode, Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.subproblems.dask_pool import map_on_cluster
from pypsa_nwa.study.paths import with_values
from pypsa_nwa.study.schema import Study

_PAPER_VALUES = {"storage_cost": (0.2, 0.4, 0.6, 0.8, 1.0, 1.2), "line_capacity": (0.8, 0.9, 1.0)}
# More values than this are a mistake in the input, as each takes a whole plan.
_MOST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Sweep:
    """What `sweep` returns: for each value of `parameter`, the plans of the modes that were run."""

    parameter: str
    points: dict[float, Comparison]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each value and mode: costs, bound, what is built, any synergy index, or why it `failed`."""
        rows: list[dict[str, Any]] = []
        for value, point in self.points.items():
            for mode, result in point.results.items():
                row = {
                    "value": value,
                    "mode": mode,
                    **point.table.loc[mode],
                    "circuits": result.lines.circuits.sum(),
                    "storage_mw": result.storage.p_mw.sum(),
                    "storage_mwh": result.storage.e_mwh.sum(),
                }
                if result.study.flexibility:
                    row["flexibility_mw"] = result.flexibility.groupby("stage").p_mw.sum().to_numpy().max(initial=0)
                synergy = point.synergy
                if mode == "coordinated" and synergy:
                    row.update(synergy=synergy.value, synergy_low=synergy.low, synergy_high=synergy.high)
                rows.append(row)
            rows += [{"value": value, "mode": mode, "failed": why} for mode, why in point.failures.items()]
        return pd.DataFrame(rows)

    def _repr_html_(self) -> str:
        return str(self.table.to_html(index=False, float_format="{:,.2f}".format))


class Store(Protocol):
    """Keeps finished points, so that an interrupted sweep can go on."""

    def get(self, value: float) -> Comparison | None:
        """A finished point."""

    def put(self, value: float, point: Comparison) -> None:
        """Keep a point, or what is better in it than before."""


def default_values(parameter: str) -> Sequence[float]:
    """The values that the paper tries."""
    if parameter not in _PAPER_VALUES:
        raise InputError(f"give the values for '{parameter}'; only {' and '.join(_PAPER_VALUES)} have defaults")
    return _PAPER_VALUES[parameter]


def sweep(
    n: pypsa.Network,
    study: Study,
    parameter: str,
    values: Sequence[float],
    synergy: bool,
    options: Options,
    store: Store | None,
) -> Sweep:
    """Plan each point on its own, so that the order and the place do not matter, and then share the plans."""
    if not 0 < len(values) <= _MOST_POINTS:
        raise InputError(f"a sweep needs from 1 to {_MOST_POINTS} values")
    studies = {float(value): with_values(study, {parameter: value}) for value in sorted(values)}
    modes: list[Mode] = ["lines-only", "coordinated"] if synergy else ["coordinated"]
    points: dict[float, Comparison] = {}
    waiting: dict[float, Study] = {}
    for value in studies:
        finished = store.get(value) if store else None
        if finished:
            points[value] = finished
        else:
            waiting[value] = studies[value]
    for value, point in zip(waiting, _plan_points(n, waiting, parameter, modes, options), strict=True):
        points[value] = point
        if store:
            store.put(value, point)
    options.reporter()("sharing plans between the points")
    shared: dict[str, dict[float, Result]] = {}
    for mode in modes:
        by_value = {value: points[value].results[mode] for value in studies if mode in points[value].results}
        shared[mode] = _share_plans(by_value, options)
    for value in studies:
        results = {mode: shared[mode][value] for mode in points[value].results}
        if len(results) > 1:
            results["coordinated"] = cheaper_of(results["coordinated"], results["lines-only"], options)
        points[value] = replace(points[value], results=results)
        if store:
            store.put(value, points[value])
    return Sweep(parameter, dict(sorted(points.items())))


def _plan_points(
    n: pypsa.Network, studies: dict[float, Study], parameter: str, modes: list[Mode], options: Options
) -> Iterator[Comparison]:
    if options.client is not None:
        remote = replace(options, client=None, workers=1, on_progress=None, on_plan=None)
        options.reporter()(f"planning {len(studies)} points on the cluster")
        yield from map_on_cluster(options.client, plan_modes, [(n, study, modes, remote) for study in studies.values()])
        return
    for value, study in studies.items():
        yield plan_modes(n, study, modes, options.labelled(f"{parameter} {value:g}"))


def _share_plans(results: dict[float, Result], options: Options) -> dict[float, Result]:
    """Offer each plan to every other point where that is mere arithmetic, and otherwise pass plans along the line."""
    values = list(results)
    best = dict(results)
    if all(operate_alike(results[a].study, results[b].study) for a, b in pairwise(values)):
        for a, b in permutations(values, 2):
            best[b] = cheaper_of(best[b], results[a], options)
        return best
    for a, b in [*pairwise(values), *pairwise(values[::-1])]:
        best[b] = cheaper_of(best[b], best[a], options)
    return best

"""Runs the searches with and without storage, and operates the plans that are recommended."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.analysis import planner
from pypsa_nwa.analysis.hedging.outcome import Hedge, Recommendation
from pypsa_nwa.analysis.hedging.projects import as_plan, table_of
from pypsa_nwa.analysis.hedging.proof import Proof
from pypsa_nwa.analysis.hedging.search import Criterion, Search
from pypsa_nwa.analysis.hedging.trials import Store, Trials
from pypsa_nwa.errors import InfeasibleError, InputError, NoPlanError, listing, refuse
from pypsa_nwa.horizon.batches import extendable_assets
from pypsa_nwa.horizon.layout import lay_out, with_stages
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.study.future_studies import future_problems, mean_study, study_in
from pypsa_nwa.study.schema import Study

# For each future and unit of effort, so many plans go to local changes, with and without storage, and to the bounds.
_PLANS_FOR_CHANGES, _PLANS_FOR_CHANGES_WITHOUT_STORAGE, _PLANS_FOR_BOUNDS = 2, 1, 4


def hedge(n: pypsa.Network, study: Study, options: Options, store: Store | None) -> Hedge:
    """The same inputs ask the same questions in the same order, so a run can go on from the trials in `store`."""
    study = with_stages(n, study)
    trials = Trials(n, _studies(n, study), study.commit_stages, options, store)
    plans_per_unit = len(study.futures) * options.effort
    wires = None
    if study.storage or study.flexibility:
        wires = Search(trials, "lines-only", study.futures)
        wires.plan_alone({})
    search = Search(trials, "coordinated", study.futures)
    search.plan_alone(wires.alone if wires else {})
    for future in search.futures:
        if (trial := search.alone[future]).failure:
            error = InfeasibleError if np.isposinf(trial.bound) else NoPlanError
            raise error(f"even if the future '{future}' were certain, {trial.failure}")
    search.try_their_first_stages()
    if wires and np.isfinite(wires.least_costs).all():
        wires.try_their_first_stages()
        wires.improve(round(_PLANS_FOR_CHANGES_WITHOUT_STORAGE * plans_per_unit))
        _take_over_if_better(search, wires)
    search.improve(round(_PLANS_FOR_CHANGES * plans_per_unit))
    proof = Proof(search)
    proof.tighten(round(_PLANS_FOR_BOUNDS * plans_per_unit))
    if wires:
        _hand_over_lines_only(search, wires)
        _take_over_if_better(search, wires)

    results = _operate_the_best(n, search, options)
    if wires:
        # Operating a plan may have lowered its cost.
        _hand_over_lines_only(search, wires)
    recommendations = {}
    for criterion in search.criteria:
        if name := search.best(criterion):
            recommendations[str(criterion)] = _recommendation(criterion, name, search, wires, proof, results[name])
    return Hedge(study, _regret_table(search), _future_table(search), _commitment_table(search), recommendations)


def _studies(n: pypsa.Network, study: Study) -> dict[str, Study]:
    """That of each future, and then the mean one if it differs from them. Each is checked before any is planned."""
    if len(study.futures) < 2:
        raise InputError("hedge needs at least two futures: add [[futures]] to the study")
    refuse(text for _, text in future_problems(study))
    studies = {future.name: study_in(future, study) for future in study.futures}
    for name, own in studies.items():
        try:
            with quiet():
                assets = extendable_assets(lay_out(n, own))
        except InputError as error:
            raise InputError(*(f"in the future '{name}', {problem}" for problem in error.problems)) from None
        if assets:
            raise InputError(
                f"hedge cannot commit to the sizes of the extendable assets {listing(assets, most=5)}, which would be "
                "chosen with the future known: give them fixed sizes, or set extendable_lines = 'circuits' for lines"
            )
    mean = mean_study(study)
    if all(mean != own.model_copy(update={"name": mean.name}) for own in studies.values()):
        studies[unused_name("mean future", studies)] = mean
    return studies


def _take_over_if_better(search: Search, wires: Search) -> None:
    """A plan without storage is a plan, so storage never makes the answer worse, nor a future's least cost higher."""
    for name, commitment in wires.commitments.items():
        if search.has_tried(commitment.projects) or (wires.costs.loc[name] < search.least_costs).any():
            search.take_over("without storage", commitment)
    for criterion in search.criteria:
        scores = search.scores(criterion, wires.costs)
        if scores.min() < search.scores(criterion, search.costs).min():
            search.take_over("without storage", wires.commitments[scores.idxmin()])


def _hand_over_lines_only(search: Search, wires: Search) -> None:
    """A commitment with no storage counts in the search without it, if it is the best or no future adds any."""
    best, is_lines_only = set(map(search.best, search.criteria)), search.trials.is_lines_only
    for name, commitment in search.commitments.items():
        needs_none = all(is_lines_only(trial.projects) and not trial.failure for trial in commitment.outcomes.values())
        if needs_none or (name in best and is_lines_only(commitment.projects)):
            wires.take_over(name, commitment)


def _operate_the_best(n: pypsa.Network, search: Search, options: Options) -> dict[str, dict[str, Result]]:
    """By commitment and future. The tables take these costs, which may differ from the search's within its gap."""
    options = replace(options, method="auto", time_limit=None, gap=None, start=())
    results: dict[str, dict[str, Result]] = {}
    while waiting := [name for name in map(search.best, search.criteria) if name and name not in results]:
        name = waiting[0]
        results[name] = {}
        outcomes = search.commitments[name].outcomes
        for future, trial in outcomes.items():
            study, label = search.trials.studies[future], f"operating '{name}' in {future}"
            results[name][future] = planner.evaluate(n, study, as_plan(trial.projects), options.labelled(label))
            outcomes[future] = replace(trial, cost=results[name][future].total_cost)
            if trial is search.alone[future]:
                search.alone[future] = outcomes[future]
    return results


def _recommendation(
    criterion: Criterion, name: str, search: Search, wires: Search | None, proof: Proof, results: dict[str, Result]
) -> Recommendation:
    value, bound = float(search.scores(criterion, search.costs)[name]), proof.bound(criterion)
    with_foresight = float(search.scores(criterion, search.least_costs.to_frame().T).iloc[0])
    without = None if wires is None else np.inf
    plan_without = None
    if wires and wires.best(criterion):
        scores = search.scores(criterion, wires.costs)
        without = max(float(scores.min()), value)
        plan_without = as_plan(wires.commitments[scores.idxmin()].projects)
    commitment = search.commitments[name]
    projects = _stacked({future: table_of(trial.projects) for future, trial in commitment.outcomes.items()}, "future")
    builders = projects.groupby(["kind", "name", "bus"]).future.transform("nunique")
    return Recommendation(
        name,
        as_plan(commitment.projects),
        value,
        min(bound, value) if np.isfinite(bound) else None,
        value - with_foresight,
        without,
        plan_without,
        results,
        projects.assign(in_every_future=builders == len(search.futures)),
    )


def _stacked(tables: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    rows = [(key, *row) for key, table in tables.items() for row in table.itertuples(index=False)]
    return pd.DataFrame(rows, columns=[column, *table_of({}).columns])


def _regret_table(search: Search) -> pd.DataFrame:
    least, rows = search.least_costs, []
    for name, commitment in search.commitments.items():
        for future, trial in commitment.outcomes.items():
            rows.append((name, future, trial.cost, trial.cost - least[future], trial.failure))
    return pd.DataFrame(rows, columns=["commitment", "future", "cost", "regret", "failed"])


def _future_table(search: Search) -> pd.DataFrame:
    costs = search.least_costs
    bounds = search.bounds_alone.clip(upper=costs)
    table = {"probability": search.probabilities, "cost": costs, "lower_bound": bounds.where(np.isfinite(bounds))}
    return pd.DataFrame(table).rename_axis("future")


def _commitment_table(search: Search) -> pd.DataFrame:
    return _stacked({name: table_of(each.projects) for name, each in search.commitments.items()}, "commitment")

"""The public functions that solve and check. docs/api.md lists them with everything else that is public."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack

import pandas as pd
import pypsa

from pypsa_nwa.analysis import compare as comparing
from pypsa_nwa.analysis import planner
from pypsa_nwa.analysis import project_values as valuing
from pypsa_nwa.analysis import replay as replaying
from pypsa_nwa.analysis import sweep as sweeping
from pypsa_nwa.analysis.harden import harden as plan_and_harden
from pypsa_nwa.analysis.hedging import hedge as hedging
from pypsa_nwa.analysis.hedging.outcome import Hedge
from pypsa_nwa.errors import InputError
from pypsa_nwa.horizon.layout import with_whole_year
from pypsa_nwa.io.results.folder import read_json, read_result
from pypsa_nwa.io.results.hedge_folder import HedgeFolder
from pypsa_nwa.io.results.sweep_folder import SweepFolder
from pypsa_nwa.io.studies.study_tables import read_plan
from pypsa_nwa.io.years.typical_days import year_table
from pypsa_nwa.planning.options import Hook, Method, Mode, Options
from pypsa_nwa.planning.prepared import Prepared
from pypsa_nwa.planning.result import Replay, Result
from pypsa_nwa.solve.control.limits import Progress
from pypsa_nwa.study.days import Profiles, as_days
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.security import Security
from pypsa_nwa.validation.bookkeeping import summary_problems
from pypsa_nwa.validation.check import Validation, check_result

PlanLike = Plan | Result | str | PathLike[str]
SecurityLike = Security | dict[str, Any] | str | None


class Settings(TypedDict, total=False):
    """The keyword arguments of every function that solves. `plan` describes them."""

    method: Method
    time_limit: float | None
    gap: float | None
    seed: int
    effort: float
    workers: int | None
    client: Any
    start: PlanLike | Sequence[PlanLike]
    extra_functionality: Hook | None
    on_progress: Callable[[Progress], None] | None
    on_plan: Callable[[Plan], None] | None


def as_plan(source: PlanLike, network: pypsa.Network) -> Plan:
    """A plan, a result's plan, or the plan in a folder or workbook."""
    if isinstance(source, Result):
        return source.plan
    if isinstance(source, Plan):
        return source
    return read_plan(Path(source), list(network.buses.index))


def options_of(network: Any, settings: Settings) -> Options:
    """The settings, checked, and with each start read as a plan."""
    if not isinstance(network, pypsa.Network):
        raise InputError(f"a pypsa.Network is needed, not a {type(network).__name__}: see load and from_pandapower")
    if unknown := settings.keys() - Settings.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
    start = settings.get("start") or ()
    starts = [start] if isinstance(start, Plan | Result | str | PathLike) else start
    values: dict[str, Any] = {**settings, "start": [as_plan(each, network) for each in starts]}
    return Options(**values)


def _changed(study: Study, whole_year: bool, security: SecurityLike) -> Study:
    """The study with what the keyword arguments change in it."""
    if security is not None:
        study = study.replace(security={"response": security} if isinstance(security, str) else security)
    return with_whole_year(study) if whole_year else study


def plan(
    network: pypsa.Network,
    study: Study,
    *,
    mode: Mode = "coordinated",
    harden: bool = False,
    whole_year: bool = False,
    security: SecurityLike = None,
    **settings: Unpack[Settings],
) -> Result:
    """Find which circuits and storage to build, where, how large and when. `network` is left unchanged.

    Args:
        mode: "coordinated", "lines-only" or "static".
        harden: Replay the plan over the whole year, and plan again with the days that fail.
        whole_year: Plan against every day of the year, so that the total is the true one. The year is the
            study's `days.year`, or else the network's own snapshots.
        security: The outages to survive, in place of the study's: a `Security`, a dict of its keys, or a response.
        method: "auto", "direct" or "decomposed".
        time_limit: Seconds after which the best plan so far is returned, at most 10% or 10 s late.
        gap: Stop once the plan is proven to be within this share of the best. With neither this nor
            a time limit, a fixed amount of work is done, and the same input gives the same plan.
        seed: Of the search.
        effort: Multiplies that fixed amount of work.
        workers: Threads that solve days; by default one for each core. The plan does not depend on it.
        client: A `distributed.Client`, whose workers then solve the days.
        start: One or more plans, results or plan folders to start from.
        extra_functionality: Your own PyPSA hook, called after ours.
        on_progress: Called with each `Progress`, and from another thread while one step takes long.
        on_plan: Called with each better `Plan`.

    Raises:
        InputError: The inputs are wrong, or hold something that the model cannot honour.
        InfeasibleError: No plan can operate the grid. The message says where.
        NoPlanError: The search stopped before it had a plan.
    """
    study = _changed(study, whole_year, security)
    with options_of(network, settings).with_heartbeat() as options:
        if harden:
            return plan_and_harden(network, study, mode, options)
        return planner.plan(network, study, mode, options)


def evaluate(
    network: pypsa.Network,
    study: Study,
    plan: PlanLike,
    *,
    whole_year: bool = False,
    security: SecurityLike = None,
    **settings: Unpack[Settings],
) -> Result:
    """Operate and cost a given plan: a `Plan`, a `Result`, or a folder with `lines.csv` and `storage.csv`."""
    study = _changed(study, whole_year, security)
    with options_of(network, settings).with_heartbeat() as options:
        return planner.evaluate(network, study, as_plan(plan, network), options)


def prepare(
    network: pypsa.Network,
    study: Study,
    *,
    mode: Mode = "coordinated",
    extra_functionality: Hook | None = None,
    security: SecurityLike = None,
) -> Prepared:
    """The prepared network and the hook, for calling `optimize` yourself with any linopy solver."""
    options = options_of(network, {"extra_functionality": extra_functionality})
    return Prepared(network, _changed(study, False, security), mode, options.extra_functionality)


def compare(
    network: pypsa.Network,
    study: Study,
    *,
    whole_year: bool = False,
    security: SecurityLike = None,
    **settings: Unpack[Settings],
) -> comparing.Comparison:
    """Plan in all three modes, each starting from the plans before it. A time limit applies to each."""
    study = _changed(study, whole_year, security)
    with options_of(network, settings).with_heartbeat() as options:
        return comparing.compare(network, study, options)


def sweep(
    network: pypsa.Network,
    study: Study,
    parameter: str = "storage_cost",
    values: Sequence[float] | None = None,
    *,
    synergy: bool | None = None,
    folder: str | PathLike[str] | None = None,
    whole_year: bool = False,
    security: SecurityLike = None,
    **settings: Unpack[Settings],
) -> sweeping.Sweep:
    """Plan at several values of one numeric input, and share the plans between the points.

    Args:
        parameter: A key of the study, such as "line_capacity", "curtailment_penalty.wind",
            "storage.caes.max_mw" or "stages.3.load_factor".
        values: By default the paper's, for "storage_cost" and "line_capacity".
        synergy: Also plan lines-only at each point. By default only for "line_capacity".
        folder: Keeps each finished point, the table and the report. A sweep that was interrupted goes
            on from there.
    """
    study = _changed(study, whole_year, security)
    return sweep_with_checks(network, study, parameter, values, synergy, folder, settings)[0]


def sweep_with_checks(
    network: pypsa.Network,
    study: Study,
    parameter: str,
    values: Sequence[float] | None,
    synergy: bool | None,
    folder: str | PathLike[str] | None,
    settings: Settings,
) -> tuple[sweeping.Sweep, dict[str, Validation]]:
    """`sweep`, and the checks of its plans. These are made only where there is a folder."""
    options = options_of(network, settings)
    if synergy is None:
        synergy = parameter == "line_capacity"
    store = None
    if folder is not None:
        store = SweepFolder(
            Path(folder), network, study, {"parameter": parameter, "synergy": synergy, **_limits(options)}
        )
    if values is None:
        values = sweeping.default_values(parameter)
    with options.with_heartbeat() as options:
        swept = sweeping.sweep(network, study, parameter, values, synergy, options, store)
        checks = store.finish(swept) if store else {}
    return swept, checks


def _limits(options: Options) -> dict[str, Any]:
    """A run goes on from a folder only if these are the same."""
    return {key: getattr(options, key) for key in ("method", "time_limit", "gap", "seed", "effort")}


def hedge(
    network: pypsa.Network,
    study: Study,
    *,
    folder: str | PathLike[str] | None = None,
    whole_year: bool = False,
    security: SecurityLike = None,
    **settings: Unpack[Settings],
) -> Hedge:
    """Find what to build in the first stages, before it is known which of the study's `futures` comes.

    A time limit or a gap applies to each of the many plans that this takes.

    Args:
        folder: Keeps each plan that has been tried, the tables, the results and the report. A hedge that was
            interrupted goes on from there.
    """
    study = _changed(study, whole_year, security)
    return hedge_with_checks(network, study, folder, settings)[0]


def hedge_with_checks(
    network: pypsa.Network, study: Study, folder: str | PathLike[str] | None, settings: Settings
) -> tuple[Hedge, dict[str, Validation]]:
    """`hedge`, and the checks of its recommended plans. These are made only where there is a folder."""
    options = options_of(network, settings)
    store = None if folder is None else HedgeFolder(Path(folder), network, study, _limits(options))
    with options.with_heartbeat() as options:
        hedged = hedging.hedge(network, study, options, store)
        if store is None:
            return hedged, {}
        options.reporter()("checking and saving the results")
        return hedged, store.finish(hedged)


def project_values(result: Result, **settings: Unpack[Settings]) -> pd.DataFrame:
    """What is lost if each project of a plan alone is left out: a cost, or load that cannot be served.

    One row for each row of `lines`, `storage` and `flexibility`, with its own `cost`, the `added_operating_cost`
    without it, and their difference, `net_value`. Where the grid cannot then balance, those two are
    NaN, and `unserved_mwh` and `surplus_mwh` over the horizon and `worst_mw` say by how much.
    """
    with options_of(result.source, settings).with_heartbeat() as options:
        return valuing.project_values(result, options)


def replay(
    result: Result, year: pd.DataFrame | str | PathLike[str] | None = None, **settings: Unpack[Settings]
) -> Replay:
    """Operate a plan on every day of a year, in every stage.

    The year is a file or a DataFrame of profiles indexed by time; by default the study's or the network's own.
    """
    profiles = None
    notes: Sequence[str] = []
    if year is not None:
        series, notes = year_table(year)
        profiles = Profiles.model_validate(as_days(series))
    with options_of(result.source, settings).with_heartbeat() as options:
        replayed = replaying.replay(result, profiles, options)
    return replace(replayed, notes=(*notes, *replayed.notes))


def validate(
    result: Result | str | PathLike[str],
    *,
    ac: bool = False,
    n_minus_1: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
) -> Validation:
    """Check a result, or a result folder, with pandapower's DC power flow on every snapshot.

    With `ac`, also run its AC power flow. With `n_minus_1`, also screen the outage of each circuit.
    """
    if isinstance(result, Result):
        return check_result(result, ac, n_minus_1, on_progress)
    opened, damage = read_result(result)
    file_problems = [*summary_problems(opened, read_json(Path(result) / "summary.json")), *damage]
    validation = check_result(opened, ac, n_minus_1, on_progress)
    return replace(validation, problems=(*file_problems, *validation.problems))

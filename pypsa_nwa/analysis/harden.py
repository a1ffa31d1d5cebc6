"""Plans again with the days that fail over the year, until none that can be cured is left."""

from dataclasses import replace

import pandas as pd
import pypsa

from pypsa_nwa.analysis.replay import replay, whole_year_horizon
from pypsa_nwa.errors import InputError, NoPlanError
from pypsa_nwa.horizon.day_groups import Day
from pypsa_nwa.horizon.layout import Horizon, lay_out, with_whole_year
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.infeasibility import least_imbalance
from pypsa_nwa.planning.options import Mode, Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.problem import Infeasible, NothingFound
from pypsa_nwa.study.schema import Study

# Hardening ends after this many plans, even if days still fail.
_ROUNDS = 12


def harden(n: pypsa.Network, study: Study, mode: Mode, options: Options) -> Result:
    """The last plan, with its replay. A time limit applies to each plan on its own."""
    if mode == "static":
        raise InputError("static mode designs for the last stage alone, so it cannot be hardened")
    if study.days.whole_year:
        raise InputError("a plan for the whole year holds on every day, so there is nothing to harden")
    if not study.days.separate:
        raise InputError("hardening adds days to a study's typical days, and this study has none: set days.count")
    with quiet():
        carries_energy = lay_out(n, with_whole_year(study)).carries_energy
    result, notes = run.plan(n, study, mode, options), []
    verdicts: dict[Day, str] = {}
    for round_number in range(1, _ROUNDS + 1):
        year = replay(result, None, options)
        result = replace(result, replay=year)
        if round_number == _ROUNDS or result.stopped == "interrupted":
            break
        added = _days_to_add(result, year.failures, mode, options, verdicts)
        if not added:
            break
        days = result.study.days.model_copy(update={"extra": (*result.study.days.extra, *added)})
        try:
            result = run.plan(
                n, result.study.model_copy(update={"days": days}), mode, replace(options, start=result.plan)
            )
        except NoPlanError as error:
            notes.append(f"Hardening stopped, as {error}.")
            break
    assert result.replay is not None
    notes += _closing_notes(result.study, result.replay.failures, verdicts, carries_energy)
    return replace(result, notes=(*result.notes, *notes))


def _closing_notes(study: Study, failures: pd.DataFrame, verdicts: dict[Day, str], carries_energy: bool) -> list[str]:
    """Which days were added, and why each day that still fails does so."""
    extra = study.days.extra
    notes = [f"Hardening added {_list_days(extra)}." if extra else "Hardening added no day."]
    days_by_reason: dict[str, list[Day]] = {}
    for day in zip(failures.stage, failures.day, strict=True):
        if day in verdicts:
            reason = verdicts[day]
        elif day in extra and carries_energy and study.economics.unserved_cost is None:
            reason = "storage has run out of energy or room on"
        elif day in extra:
            reason = "it is cheaper to leave load unserved, at the study's price, on"
        else:
            reason = "hardening ended before it had cured"
        days_by_reason.setdefault(reason, []).append(day)
    for reason, days in days_by_reason.items():
        notes.append(f"The year does not hold: {reason} {_list_days(days)}.")
    if carries_energy and not set(verdicts).issuperset(zip(failures.stage, failures.day, strict=True)):
        notes.append(
            "Typical days have no order, so hardening cannot cure a day on which storage has run out of energy or "
            "room. --whole-year can."
        )
    if not days_by_reason:
        notes.append("The plan holds on every day of the year.")
    return notes


def _list_days(days: tuple[Day, ...] | list[Day]) -> str:
    phrases = []
    for stage in sorted({stage for stage, _ in days}):
        dates = sorted(date for day_stage, date in days if day_stage == stage)
        phrases.append(f"{', '.join(dates)} in stage {stage}")
    return "; ".join(phrases)


def _days_to_add(
    result: Result, failures: pd.DataFrame, mode: Mode, options: Options, verdicts: dict[Day, str]
) -> list[Day]:
    """For each stage, the curable days with the most MW and the most MWh short, and likewise in surplus."""
    added: list[Day] = []
    with quiet():
        year = whole_year_horizon(result)
        failures = failures.assign(peak=failures.mw.abs(), energy=failures.unserved_mwh + failures.surplus_mwh)
        for _, group in failures.groupby(["stage", failures.mw > 0]):
            for measure in ("peak", "energy"):
                for row in group.sort_values(measure, ascending=False, kind="stable").itertuples():
                    day = (int(row.stage), str(row.day))
                    if day in verdicts or day in result.study.days.extra:
                        continue
                    if day not in added:
                        verdict = _why_incurable(year, day, mode, options)
                        if verdict:
                            verdicts[day] = verdict
                            continue
                        added.append(day)
                    break
    return added


def _why_incurable(year: Horizon, day: Day, mode: Mode, options: Options) -> str | None:
    """Why no plan at any price balances this one day, if none does."""
    stage, date = day
    options.reporter()(f"seeing whether any plan cures {date} in stage {stage}")
    economics = year.study.economics.model_copy(update={"unserved_cost": None})
    study = year.study.model_copy(update={"economics": economics})
    # The other stages must be there for what can be built in them, so each keeps one step.
    timelines = [timeline.first_step() for timeline in year.timelines]
    timelines[stage - 1] = year.timelines[stage - 1].only([date])
    # Storage may begin that day at any level.
    one_day = replace(year, study=study, timelines=timelines, held_levels={})
    matrices = run.build_matrices(run.design_problem(one_day, mode), options.extra_functionality)
    with run.worker_pool(options) as pool:
        try:
            imbalances, proven = least_imbalance(matrices, pool, None, stage)
        except (Infeasible, NothingFound):
            return "no plan was found that balances"
    if imbalances.empty:
        return None
    return "no combination of the candidates can balance" if proven else "no plan was found that balances"

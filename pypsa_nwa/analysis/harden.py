"""Plans again with the days that fail over the year, until none that can be cured is left."""

from dataclasses import replace

import pandas as pd
import pypsa

from pypsa_nwa.analysis.replay import replay, whole_year
from pypsa_nwa.errors import InputError, NoPlanError
from pypsa_nwa.horizon.layout import Horizon, lay_out
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.infeasibility import least_imbalance
from pypsa_nwa.planning.options import Mode, Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.problem import Infeasible, NothingFound
from pypsa_nwa.study.schema import Study

_ROUNDS = 12
Day = tuple[int, str]


def harden(n: pypsa.Network, study: Study, mode: Mode, options: Options) -> Result:
    """The last plan, with its replay. A time limit applies to each plan on its own."""
    if mode == "static":
        raise InputError("static mode designs for the last stage alone, so it cannot be hardened")
    if not study.days.separate:
        raise InputError("hardening adds days to a study's typical days, and this study has none: set days.count")
    with quiet():
        lay_out(n, study, whole_year=True)
    result, notes = run.plan(n, study, mode, options), []
    verdicts: dict[Day, str] = {}
    for rounds in range(1, _ROUNDS + 1):
        result = replace(result, replay=(year := replay(result, None, options)))
        if rounds == _ROUNDS or result.stopped == "interrupted":
            break
        if not (added := _days_to_add(result, year.failures, mode, options, verdicts)):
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
    extra = result.study.days.extra
    notes.append(f"Hardening added {_listed(extra)}." if extra else "Hardening added no day.")
    left: dict[str, list[Day]] = {}
    for day in zip(result.replay.failures.stage, result.replay.failures.day, strict=True):
        priced = "it is cheaper to leave load unserved, at the study's price, on"
        left.setdefault(
            verdicts.get(day, priced if day in extra else "hardening ended before it had cured"), []
        ).append(day)
    notes += [f"The year does not hold: {verdict} {_listed(days)}." for verdict, days in left.items()]
    return replace(result, notes=(*result.notes, *notes, *["The plan holds on every day of the year."] * (not left)))


def _listed(days: tuple[Day, ...] | list[Day]) -> str:
    stages = sorted({stage for stage, _ in days})
    return "; ".join(
        f"{', '.join(sorted(date for of, date in days if of == stage))} in stage {stage}" for stage in stages
    )


def _days_to_add(
    result: Result, failures: pd.DataFrame, mode: Mode, options: Options, verdicts: dict[Day, str]
) -> list[Day]:
    """For each stage, the curable days with the most MW and the most MWh short, and likewise in surplus."""
    added: list[Day] = []
    with quiet():
        year = whole_year(result)
        failures = failures.assign(peak=failures.mw.abs(), energy=failures.unserved_mwh + failures.surplus_mwh)
        for _, group in failures.groupby(["stage", failures.mw > 0]):
            for measure in ("peak", "energy"):
                for row in group.sort_values(measure, ascending=False, kind="stable").itertuples():
                    day = (int(row.stage), str(row.day))
                    if day in verdicts or day in result.study.days.extra:
                        continue
                    if day not in added and (verdict := _incurable(year, day, mode, options)):
                        verdicts[day] = verdict
                        continue
                    added += [day] * (day not in added)
                    break
    return added


def _incurable(year: Horizon, day: Day, mode: Mode, options: Options) -> str | None:
    """Why no plan at any price balances this one day, if none does."""
    options.reporter()(f"seeing whether any plan cures {day[1]} in stage {day[0]}")
    study = year.study.model_copy(update={"economics": year.study.economics.model_copy(update={"unserved_cost": None})})
    # The other stages must be there for what can be built in them, so each keeps one step.
    timelines = [timeline.first_step() for timeline in year.timelines]
    timelines[day[0] - 1] = year.timelines[day[0] - 1].only([day[1]])
    matrices = run.build_matrices(
        run.design_problem(replace(year, study=study, timelines=timelines), mode), options.extra_functionality
    )
    with run.worker_pool(options) as pool:
        try:
            left, proven = least_imbalance(matrices, pool, None, day[0])
        except (Infeasible, NothingFound):
            return "no plan was found that balances"
    if left.empty:
        return None
    return "it is beyond any candidate to balance" if proven else "no plan was found that balances"

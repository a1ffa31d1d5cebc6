"""A network and a study, checked against each other and laid out over the stages."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing, refuse
from pypsa_nwa.horizon.assets.existing import (
    all_in_service,
    date_assets,
    leave_out_unbuilt_branches,
    spread_overnight_costs,
    static_copy,
)
from pypsa_nwa.horizon.assets.power_limits import assumed_power_limits
from pypsa_nwa.horizon.assets.stocks import find_stocks
from pypsa_nwa.horizon.candidates.extendable_lines import with_line_candidates
from pypsa_nwa.horizon.candidates.fitting import (
    candidate_problems,
    circuit_table,
    default_stages,
    fit_study,
    site_table,
)
from pypsa_nwa.horizon.checks.network import loop_problems, network_problems, uncountable_circuits
from pypsa_nwa.horizon.checks.pypsa_consistency import consistency_notes
from pypsa_nwa.horizon.checks.size_limit import check_size
from pypsa_nwa.horizon.time import growth, timeline
from pypsa_nwa.horizon.time.profiles import from_profiles
from pypsa_nwa.horizon.time.timeline import LOAD, Timeline
from pypsa_nwa.horizon.time.year_weighting import weighed_to_year
from pypsa_nwa.libraries.networks import BRANCHES, NOTES
from pypsa_nwa.study.economics import yearly_factors
from pypsa_nwa.study.error_messages import dotted
from pypsa_nwa.study.schema import Study


@dataclass(frozen=True)
class Horizon:
    """Everything that the model needs, before it is poured into a multi-period network.

    Attributes:
        grid: A copy of the network with no time series.
        study: The fitted study.
        timelines: Each stage's days and series.
        weights: Present value of one year's operating cost, summed over each stage.
        years: How many years each stage counts for in the network's global constraints.
        native: The network came with investment periods and keeps PyPSA's meaning across them.
        notes: What was assumed or changed, for the user.
        repeats: How often each stage's snapshots recur in its year, where they were weighed up to one.
        held_lines: The extendable lines that keep their size, as whole circuits take their place.
        most_power: MW that storage and links with no limit of their own are taken not to exceed.
        stocks: By component, the stores and storage units that hold a stock, such as fuel.
    """

    grid: pypsa.Network
    study: Study
    timelines: list[Timeline]
    weights: np.ndarray
    years: np.ndarray
    native: bool
    notes: list[str]
    repeats: np.ndarray
    held_lines: list[str]
    most_power: pd.Series
    stocks: dict[str, pd.Index]


def with_stages(n: pypsa.Network, study: Study) -> Study:
    """`study` with the network's stages if it has none of its own."""
    return study if study.stages else study.model_copy(update={"stages": default_stages(n)})


def lay_out(n: pypsa.Network, study: Study, whole_year: bool = False) -> Horizon:
    """Check the inputs and work out each stage's data, over its typical days or over its whole year."""
    given, study = study, with_stages(n, study)
    refuse(network_problems(n, study))
    refuse(
        [
            *(f"{dotted(path)}: {text}" for path, text in candidate_problems(n, study)),
            *growth.growth_problems(n, study),
        ]
    )
    check_size(n, study, whole_year)
    notes, repeats, held_lines = [*n.meta.get(NOTES, []), *consistency_notes(n)], np.ones(1), list[str]()
    if study.days.weigh_to_year:
        n, repeats = weighed_to_year(n, notes)
    grid = static_copy(n)
    native = len(n.investment_periods) > 0
    if not native and not given.stages:
        all_in_service(grid, study.stages[0].year)
    elif not native:
        notes.extend(date_assets(grid, study))
    timelines = _timelines(n, grid, study, whole_year, notes)
    _free_penalised_units(grid, study, timelines)
    spread_overnight_costs(grid, timelines)
    if study.extendable_lines == "circuits":
        study, held_lines = with_line_candidates(n, grid, study, notes)
    notes.extend(leave_out_unbuilt_branches(grid))
    study = fit_study(n, study)
    refuse([*loop_problems(grid, study), *uncountable_circuits(n, study)])
    stocks = find_stocks(grid, study, timelines, notes)
    weights = _operation_weights(n, study, notes)
    notes.extend(_remarks(grid, study, timelines))
    years = n.investment_period_weightings.years if native else [stage.years for stage in study.stages]
    most_power = assumed_power_limits(grid, study, timelines, notes)
    return Horizon(
        grid=grid,
        study=study,
        timelines=timelines,
        weights=weights,
        years=np.array(years, float),
        native=native,
        notes=list(dict.fromkeys(notes)),
        repeats=np.broadcast_to(repeats, len(study.stages)),
        held_lines=held_lines,
        most_power=most_power,
        stocks=stocks,
    )


def _timelines(
    n: pypsa.Network, grid: pypsa.Network, study: Study, whole_year: bool, notes: list[str]
) -> list[Timeline]:
    days, installed = study.days, growth.capacities(n, study)
    grid.generators.loc[installed.columns, "p_nom"] = installed.max()
    shares = (installed / installed.max()).fillna(0)
    periods = list(n.investment_periods) or [None]
    sources = {period: _days(n, grid, study, period, whole_year, notes) for period in periods}
    timelines = []
    for number, stage in enumerate(study.stages):
        period = periods[min(number, len(periods) - 1)]
        chosen, year = sources[period]
        if (dates := [date for of, date in days.extra if of == number + 1]) and year and not whole_year:
            chosen = timeline.with_extra_days(n, chosen, year, dates)
        chosen = timeline.with_ramps_per_step(n, chosen)
        peaks = timeline.own_snapshots(n, period).dense(n, LOAD).max()
        if idle := [name for name in stage.loads if peaks[name] <= 0]:
            raise InputError(f"stage {number + 1}, loads: {listing(idle)} has no peak in the network to scale")
        peaks = peaks[(peaks > 0) & (n.loads.carrier != "shunt")]
        chosen = growth.grown(n, chosen, growth.load_factors(stage, peaks), shares.loc[number])
        timelines.append(growth.with_reactive_load(n, chosen))
    for key in [(component, "s_max_pu") for component in BRANCHES]:
        grid.c[key[0]].static["s_max_pu"] *= study.line_capacity
        timelines = [
            t.with_series(key, t.series[key] * study.line_capacity) if key in t.series else t for t in timelines
        ]
    return timelines


def _days(
    n: pypsa.Network,
    grid: pypsa.Network,
    study: Study,
    period: int | None,
    whole_year: bool,
    notes: list[str],
) -> tuple[Timeline, Timeline | None]:
    """The days to operate, and the whole year if that is needed."""
    days, own, year = study.days, timeline.own_snapshots(n, period), None
    if whole_year or days.count or days.extra:
        year = from_profiles(n, days.year, period, notes) if days.year else timeline.calendar_days(own)
    if year and whole_year:
        return year, year
    if year and days.count:
        typical = timeline.reduced(grid, year, days, notes)
        return timeline.with_longer_steps(typical, days.step_hours, notes), year
    if days.typical:
        return from_profiles(n, days.typical, period, notes), year
    return (timeline.cut_into_days(own, days.steps) if days.steps else own), year


def is_held(units: pd.DataFrame) -> pd.Series:
    """Whether an import has held each generator at a set point above zero."""
    marked = units.get("nwa_set_point", pd.Series(False, units.index)).eq(True)
    return marked & (units.p_nom > 0) & (units.p_max_pu > 0)


def _free_penalised_units(grid: pypsa.Network, study: Study, timelines: list[Timeline]) -> None:
    """An imported unit that had only a set point can be curtailed once curtailment has a price."""
    units = grid.generators
    if "nwa_set_point" in units:
        names = units.index[is_held(units) & units.carrier.isin(list(study.curtailment_penalty))]
        units.loc[names, "p_min_pu"] = 0.0
        for i, stage in enumerate(timelines):
            timelines[i] = stage.with_series(
                timeline.MINIMUM, stage.dense(grid, timeline.AVAILABLE, names).clip(upper=0.0)
            )


def _operation_weights(n: pypsa.Network, study: Study, notes: list[str]) -> np.ndarray:
    economics = study.economics
    ours = yearly_factors(study.stages, economics.rate("operation"))
    if not len(n.investment_periods):
        return ours
    theirs = n.investment_period_weightings.objective.to_numpy(float)
    if economics.discount_rate is None and economics.operation_discount_rate is None:
        if study.circuits or study.storage:
            notes.append("Operating cost is weighted by the network's investment_period_weightings.objective.")
        return theirs
    if not np.allclose(ours, theirs):
        notes.append("The study's discount rate replaces the network's investment_period_weightings.objective.")
    return ours


def _remarks(grid: pypsa.Network, study: Study, timelines: list[Timeline]) -> list[str]:
    remarks, hours = [], timelines[0].steps.objective.sum()
    operating = study.curtailment_penalty or study.economics.unserved_cost or grid.generators.marginal_cost.any()
    if (study.circuits or study.storage) and operating and not 8000 < hours < 9000:
        remarks.append(
            f"The snapshots of a stage weigh {hours:g} hours a year, and operating cost counts only those. "
            "days.weigh_to_year lets the network's own snapshots stand for a year."
        )
    starts = np.array([stage.year for stage in study.stages])
    end = starts[-1] + study.stages[-1].years
    lives = pd.concat([circuit_table(study).lifetime, site_table(study).set_index("technology").lifetime])
    odd = [name for name, life in lives.items() if any(y < end and y not in starts for y in starts + life)]
    if odd:
        remarks.append(
            f"The life of {listing(dict.fromkeys(odd))} can end within a stage. As in PyPSA, it then serves to "
            "that stage's end, and any annuity is paid until then."
        )
    return remarks

"""A network and a study, checked against each other and laid out over the stages."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing, one_or_many, refuse
from pypsa_nwa.horizon.assets.existing import (
    all_in_service,
    date_assets,
    leave_out_unbuilt_branches,
    spread_overnight_costs,
    static_copy,
)
from pypsa_nwa.horizon.assets.external_grids import tie_external_grids
from pypsa_nwa.horizon.assets.power_limits import assumed_power_limits
from pypsa_nwa.horizon.assets.stocks import find_carried, find_stocks
from pypsa_nwa.horizon.candidates.extendable_lines import follow_line_ratings, with_line_candidates
from pypsa_nwa.horizon.candidates.fitting import (
    candidate_problems,
    circuit_table,
    default_stages,
    fit_study,
    site_table,
)
from pypsa_nwa.horizon.candidates.relations import replacement_notes
from pypsa_nwa.horizon.checks.network import loop_problems, network_problems, uncountable_circuits
from pypsa_nwa.horizon.checks.premises import premise_notes
from pypsa_nwa.horizon.checks.pypsa_consistency import consistency_notes
from pypsa_nwa.horizon.checks.size_limit import check_size
from pypsa_nwa.horizon.security.branches import branch_problems
from pypsa_nwa.horizon.security.bus_sizes import BusSizes, bus_sizes
from pypsa_nwa.horizon.security.margins import with_margins_settled
from pypsa_nwa.horizon.security.outages import outage_notes
from pypsa_nwa.horizon.security.responders import responder_notes
from pypsa_nwa.horizon.security.shedding import shedding_notes, shedding_units
from pypsa_nwa.horizon.time import growth, timeline
from pypsa_nwa.horizon.time.calendar import Calendar, weather_years
from pypsa_nwa.horizon.time.even_days import as_days
from pypsa_nwa.horizon.time.profiles import from_profiles
from pypsa_nwa.horizon.time.rating_profiles import with_ratings_from_network
from pypsa_nwa.horizon.time.timeline import LOAD, Timeline
from pypsa_nwa.horizon.time.year_weighting import weighed_to_year
from pypsa_nwa.libraries.networks import BRANCHES, NOTES, is_marked
from pypsa_nwa.study.days import Profiles
from pypsa_nwa.study.economics import yearly_factors
from pypsa_nwa.study.error_messages import dotted
from pypsa_nwa.study.schema import Study

# Snapshots that weigh between these numbers of hours are taken to stand for a year.
_FEWEST_HOURS_OF_A_YEAR, _MOST_HOURS_OF_A_YEAR = 8000, 9000
# By kind of storage and by "initial", "opening" or "closing": levels by stage and first day of a run, and by name.
HeldLevels = dict[tuple[str, str], pd.DataFrame]


@dataclass(frozen=True)
class Horizon:
    """Everything that the model needs, before it is written into a multi-period network.

    Attributes:
        grid: A copy of the network with no time series.
        study: The fitted study.
        timelines: Each stage's days and series.
        weights: Present value of one year's operating cost, summed over each stage.
        years: How many years each stage counts for in the network's global constraints.
        has_own_periods: The network came with investment periods and keeps PyPSA's meaning across them.
        notes: What was assumed or changed, for the user.
        repeats: How often each stage's snapshots recur in its year, where they were weighed up to one.
        held_lines: The extendable lines that keep their size, as whole circuits take their place.
        assumed_power_limits: MW that storage and links with no limit of their own are taken not to exceed.
        stocks: By component, the stores and storage units that hold a stock, such as fuel.
        carried: By component, and for the sites, the storage that carries its energy along the `calendars`.
        calendars: For each stage of a whole year, the order of its days.
        held_levels: If the runs of the calendars are only parts of the year, the levels at their ends.
        shedding: For a study with outages, the network's generators that stand for load that is shed.
        bus_sizes: For such a study, what each stage has at each bus over all of its days.
    """

    grid: pypsa.Network
    study: Study
    timelines: list[Timeline]
    weights: np.ndarray
    years: np.ndarray
    has_own_periods: bool
    notes: list[str]
    repeats: np.ndarray
    held_lines: list[str]
    assumed_power_limits: pd.Series
    stocks: dict[str, pd.Index]
    shedding: pd.Index
    bus_sizes: list[BusSizes]
    carried: dict[str, pd.Index]
    calendars: list[Calendar]
    held_levels: HeldLevels | None = None

    @property
    def snapshot_count(self) -> int:
        """Over all stages."""
        return sum(len(timeline.steps) for timeline in self.timelines)

    @property
    def carries_energy(self) -> bool:
        """Whether any storage ties one day to the next."""
        return any(len(names) for names in self.carried.values())


def with_stages(n: pypsa.Network, study: Study) -> Study:
    """`study` with the network's stages if it has none of its own."""
    return study if study.stages else study.model_copy(update={"stages": default_stages(n)})


def with_whole_year(study: Study, year: Profiles | None = None) -> Study:
    """`study` over every day of `year`, or else of the year that the study or its network has."""
    days = study.days.model_copy(update={"whole_year": True, "year": year or study.days.year})
    return study.model_copy(update={"days": days})


def lay_out(n: pypsa.Network, study: Study) -> Horizon:
    """Check the inputs and work out each stage's data, over its typical days or over its whole year."""
    has_own_stages = bool(study.stages)
    has_own_periods = len(n.investment_periods) > 0
    study = with_stages(n, study)
    _check_inputs(n, study)
    notes = [*n.meta.get(NOTES, []), *consistency_notes(n)]

    repeats = np.ones(1)
    if study.days.weigh_to_year:
        n, repeats = weighed_to_year(n, notes)

    # The network's own assets, and their time series in each stage.
    grid = static_copy(n)
    if not has_own_periods:
        if has_own_stages:
            notes.extend(date_assets(grid, study))
        else:
            all_in_service(grid, study.stages[0].year)
    timelines = _stage_timelines(n, grid, study, notes)
    _scale_branch_limits(grid, timelines, study.line_capacity)
    _free_penalised_units(grid, study, timelines)
    spread_overnight_costs(grid, timelines)

    # The candidates.
    held_lines: list[str] = []
    if study.extendable_lines == "circuits":
        study, held_lines = with_line_candidates(n, grid, study, notes)
        follow_line_ratings(grid, study, held_lines, timelines)
    notes.extend(leave_out_unbuilt_branches(grid))
    study = fit_study(n, study)
    notes.extend(replacement_notes(grid, study))
    refuse([*loop_problems(grid, study), *uncountable_circuits(n, study)])

    study = with_margins_settled(grid, study, timelines, notes)
    notes.extend(premise_notes(grid, study, timelines))
    notes.extend(tie_external_grids(grid, study))
    shedding, sizes = pd.Index([]), []
    if study.security:
        refuse(branch_problems(grid))
        shedding = shedding_units(n, study.security)
        sizes = [
            bus_sizes(grid, days, stage.year, shedding) for days, stage in zip(timelines, study.stages, strict=True)
        ]
        notes += outage_notes(grid, study, sizes[-1]) + responder_notes(grid, timelines, study.security)
        if study.security.response != "preventive" or study.losses:
            notes += shedding_notes(shedding, study.security)
    stocks, carried = find_stocks(grid, study, timelines, has_own_periods, notes), find_carried(grid, study, notes)
    weights = _operation_weights(n, study, notes)
    _note_hours_that_are_no_year(grid, study, timelines, notes)
    _note_lives_that_end_within_a_stage(study, notes)
    _note_what_a_budget_leaves_out(study, notes)
    if study.futures:
        notes.append("Only `hedge` uses the study's futures. Here, its own numbers are taken as certain.")
    years = n.investment_period_weightings.years if has_own_periods else [stage.years for stage in study.stages]
    most_power = assumed_power_limits(grid, study, timelines, notes)
    return Horizon(
        grid=grid,
        study=study,
        timelines=timelines,
        weights=weights,
        years=np.array(years, float),
        has_own_periods=has_own_periods,
        notes=list(dict.fromkeys(notes)),
        repeats=np.broadcast_to(repeats, len(study.stages)),
        held_lines=held_lines,
        assumed_power_limits=most_power,
        stocks=stocks,
        shedding=shedding,
        bus_sizes=sizes,
        carried=carried,
        calendars=[weather_years(days.steps.day.unique().tolist(), days.steps.objective.sum()) for days in timelines],
    )


def _check_inputs(n: pypsa.Network, study: Study) -> None:
    """The network is checked first, because the other checks rely on it."""
    refuse(network_problems(n, study))
    problems = [f"{dotted(path)}: {text}" for path, text in candidate_problems(n, study)]
    problems.extend(growth.growth_problems(n, study))
    refuse(problems)
    check_size(n, study)


def _stage_timelines(n: pypsa.Network, grid: pypsa.Network, study: Study, notes: list[str]) -> list[Timeline]:
    """Each stage's days, with that stage's load and installed capacity.

    A generator whose capacity changes gets its largest p_nom in `grid`, and lower per-unit limits in other stages.
    """
    installed = growth.capacities(n, study)
    grid.generators.loc[installed.columns, "p_nom"] = installed.max()
    capacity_shares = (installed / installed.max()).fillna(0)
    periods = list(n.investment_periods) or [None]
    days_by_period = {period: _days_and_year(n, grid, study, period, notes) for period in periods}
    timelines = []
    for position, stage in enumerate(study.stages):
        number = position + 1
        period = periods[min(position, len(periods) - 1)]
        days, year = days_by_period[period]
        extra_dates = [date for stage_number, date in study.days.extra if stage_number == number]
        if extra_dates and year and not study.days.whole_year:
            days = timeline.with_extra_days(n, days, year, extra_dates)
        days = timeline.with_ramps_per_step(n, days)

        peaks = timeline.own_snapshots(n, period).dense(n, LOAD).max()
        without_peak = [name for name in stage.loads if peaks[name] <= 0]
        if without_peak:
            has = one_or_many(without_peak, "has", "have")
            raise InputError(f"stage {number}, loads: {listing(without_peak)} {has} no peak in the network to scale")
        peaks = peaks[(peaks > 0) & (n.loads.carrier != "shunt")]
        days = growth.with_growth(n, days, growth.load_factors(stage, peaks), capacity_shares.loc[position])
        timelines.append(growth.with_reactive_load(n, days))
    return timelines


def _scale_branch_limits(grid: pypsa.Network, timelines: list[Timeline], factor: float) -> None:
    """Multiply each existing branch's s_max_pu, whether it varies or not."""
    for component in BRANCHES:
        grid.c[component].static["s_max_pu"] *= factor
        key = (component, "s_max_pu")
        for position, days in enumerate(timelines):
            if key in days.series:
                timelines[position] = days.with_series(key, days.series[key] * factor)


def _days_and_year(
    n: pypsa.Network, grid: pypsa.Network, study: Study, period: int | None, notes: list[str]
) -> tuple[Timeline, Timeline | None]:
    """The days to operate, and the whole year if that is needed."""
    days = study.days

    def snapshots() -> Timeline:
        return with_ratings_from_network(timeline.own_snapshots(n, period), n, study)

    year = None
    has_dates = days.year is not None or isinstance(n.timesteps, pd.DatetimeIndex)
    if days.whole_year and days.steps and not has_dates:
        year = timeline.cut_into_days(snapshots(), days.steps)
    elif days.year and (days.whole_year or days.count or days.extra):
        year = from_profiles(n, study, days.year, period, notes)
    elif days.whole_year or days.count or days.extra:
        year = as_days(snapshots(), not days.whole_year, notes)
    if year and days.whole_year:
        return year, year
    if year and days.count:
        typical = timeline.reduce_to_typical_days(grid, year, days, notes)
        return timeline.with_longer_steps(typical, days.step_hours, notes), year
    if days.typical:
        return from_profiles(n, study, days.typical, period, notes), year
    if days.steps:
        return timeline.cut_into_days(snapshots(), days.steps), year
    return snapshots(), year


def is_held(units: pd.DataFrame) -> pd.Series:
    """Whether an import has held each generator at a set point above zero."""
    marked = is_marked(units, "nwa_set_point")
    return marked & (units.p_nom > 0) & (units.p_max_pu > 0)


def _free_penalised_units(grid: pypsa.Network, study: Study, timelines: list[Timeline]) -> None:
    """An imported unit that had only a set point can be curtailed once curtailment has a price."""
    units = grid.generators
    if "nwa_set_point" not in units:
        return
    names = units.index[is_held(units) & units.carrier.isin(list(study.curtailment_penalty))]
    units.loc[names, "p_min_pu"] = 0.0
    for position, days in enumerate(timelines):
        minimum = days.dense(grid, timeline.AVAILABLE, names).clip(upper=0.0)
        timelines[position] = days.with_series(timeline.MINIMUM, minimum)


def _operation_weights(n: pypsa.Network, study: Study, notes: list[str]) -> np.ndarray:
    """Present value of one year's operating cost, summed over each stage."""
    economics = study.economics
    study_weights = yearly_factors(study.stages, economics.rate("operation"))
    if not len(n.investment_periods):
        return study_weights
    network_weights = n.investment_period_weightings.objective.to_numpy(float)
    if economics.discount_rate is None and economics.operation_discount_rate is None:
        if study.circuits or study.storage or study.flexibility:
            notes.append("Operating cost is weighted by the network's investment_period_weightings.objective.")
        return network_weights
    if not np.allclose(study_weights, network_weights):
        notes.append("The study's discount rate replaces the network's investment_period_weightings.objective.")
    return study_weights


def _note_hours_that_are_no_year(
    grid: pypsa.Network, study: Study, timelines: list[Timeline], notes: list[str]
) -> None:
    hours = timelines[0].steps.objective.sum()
    has_candidates = study.circuits or study.storage or study.flexibility
    has_operating_cost = (
        study.curtailment_penalty or study.economics.unserved_cost or grid.generators.marginal_cost.any()
    )
    if has_candidates and has_operating_cost and not _FEWEST_HOURS_OF_A_YEAR < hours < _MOST_HOURS_OF_A_YEAR:
        notes.append(
            f"The snapshots of a stage weigh {hours:g} hours a year, and operating cost counts only those. "
            "days.weigh_to_year lets the network's own snapshots stand for a year."
        )


def _note_lives_that_end_within_a_stage(study: Study, notes: list[str]) -> None:
    first_years = np.array([stage.year for stage in study.stages])
    end_of_study = first_years[-1] + study.stages[-1].years
    lifetimes = pd.concat([circuit_table(study).lifetime, site_table(study).set_index("technology").lifetime])
    names = []
    for name, lifetime in lifetimes.items():
        if any(year < end_of_study and year not in first_years for year in first_years + lifetime):
            names.append(name)
    names = list(dict.fromkeys(names))
    if names:
        life, it = one_or_many(names, "life", "lives"), one_or_many(names, "it", "each")
        notes.append(
            f"The {life} of {listing(names)} can end within a stage. As in PyPSA, {it} then serves to "
            "that stage's end, and any annuity is paid until then."
        )


def _note_what_a_budget_leaves_out(study: Study, notes: list[str]) -> None:
    unpriced = [circuit.name for circuit in study.circuits if circuit.cost_per_year and not circuit.price]
    if unpriced and any(stage.budget is not None for stage in study.stages):
        notes.append(f"A budget counts prices and no cost_per_year, so it does not limit {listing(unpriced, most=3)}.")

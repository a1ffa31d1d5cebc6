"""Proposes a first study for a network: a commented study file and tables to edit."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.analysis.grid_today import GridToday
from pypsa_nwa.errors import InputError, listing, merged, refuse
from pypsa_nwa.horizon.assets.existing import static_copy
from pypsa_nwa.horizon.batches import extendable_assets
from pypsa_nwa.horizon.candidates.fitting import default_stages
from pypsa_nwa.horizon.checks.memory import network_variables
from pypsa_nwa.horizon.checks.network import network_problems
from pypsa_nwa.horizon.layout import Horizon, is_held, lay_out, with_stages
from pypsa_nwa.horizon.time.year_weighting import hours_by_period
from pypsa_nwa.io.files.safe_writing import staged, write_csv
from pypsa_nwa.io.networks.any_format import read_network
from pypsa_nwa.io.studies import first_candidates
from pypsa_nwa.io.studies.first_losses import most_generation_to_trip
from pypsa_nwa.io.studies.study_file import STUDY_FILE, load
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.solve.decomposed.own_sizes import MANY_SIZES, SEVERAL_SIZES
from pypsa_nwa.study import placeholders
from pypsa_nwa.study.days import Days
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.versions import NEWEST_FORMAT

# Placeholders, per MWh. Unserved load must also be dearer than any plant.
_UNSERVED_COST, _CURTAILMENT_PENALTY = 10_000.0, 50.0
# Enough days for the seasons, and few enough for a quick first plan.
_TYPICAL_DAYS = 8
# A stage is planned on its own snapshots if it has at most so many, and if all stages have at most so many variables.
_MOST_SNAPSHOTS, _MOST_VARIABLES = 400, 300_000
# The steps, in hours, that may bring a model that is solved as one LP down to so many variables.
_LONGER_STEPS, _MOST_VARIABLES_IN_ONE_LP = (2, 3, 4, 6), 50_000
# Fewer days than this are not worth grouping.
_FEWEST_DAYS = 30
# Placeholder stages, for a network without investment periods.
_FIRST_YEAR = 2030
_STAGES = 3
_STAGE_YEARS = 5
_GROWTH_PER_STAGE = 0.05
# Snapshots whose hours add up to between these two already stand for a year.
_FEWEST_HOURS_IN_YEAR, _MOST_HOURS_IN_YEAR = 8000, 9000
# The largest battery, if the network has no power to size it by.
_FALLBACK_STORAGE_MW = 100
# These columns are written with their defaults, so that the user sees them.
_TIMING = {"force": "", "earliest_stage": 1}

_STUDY = """\
# A study for pypsa-nwa. Check it with `pypsa-nwa check`, and plan it with `pypsa-nwa plan`.
# EVERY PRICE here and in circuits.csv is a placeholder: put in your own before you trust a plan.
format_version = {version}
name = {name}
currency = ""                        # only a label
network = {network}

# One row for each candidate, with the figures of one circuit; impedances are per unit on 100 MVA.
# A standard type with a length in km can replace the impedances and the rating, and cost_per_km the cost.
# force is "in", "out" or empty. Add rows for new corridors.
# Further columns offer other options. These rows show one each, with the other columns left out:
#   name,      bus0, bus1, rating_mw, kind, efficiency, replaces, profile, group, requires
#   rebuilt,   A,    B,    300,       ,     ,           A-B,      ,        ,                 takes A-B out of service
#   sensors,   A,    B,    200,       ,     ,           A-B,      cooling, ,                 its rating varies
#   cable,     A,    C,    500,       hvdc, 0.97,       ,         ,        route,            no reactance
#   overhead,  A,    C,    500,       ,     ,           ,         ,        route,            at most one of a group
#   extension, C,    D,    500,       ,     ,           ,         ,        ,      overhead   serves only with that one
circuits = "circuits.csv"
{extendable}extendable_lines = "circuits"        # the network's extendable lines grow by whole circuits
# One row for each bus at which storage may go. Without this line, it may go anywhere.
storage_sites = "storage_sites.csv"
# max_storage_builds = 5             # in each stage
# commit_stages = 1                  # for hedge: so many stages are built before the future is known

[economics]
{rate}discount_rate = 0.07
accounting = "investment"            # or "annuity", which needs lifetimes
line_lifetime = 40
unserved_cost = {unserved:<20.0f} # per MWh; without it, all load must be served

[curtailment_penalty]                # per MWh, by generator carrier
{penalties}
# [security]                         # survive the outage of any one circuit, transformer or HVDC link
# response = "preventive"            # or "storage", or "corrective": what may change after it
# emergency_rating = 1.2             # the factor on ratings after it
# hours = 0.5                        # how long storage keeps up its response
# lift_margins = true                # raise an s_max_pu that stands in for outages, such as 0.7, to 1

[accepted_losses]                    # the most that one outage may cut off, once [security] or --n-1 turns outages on
lost_generation_mw = {lost_generation:<15.12g} # the other plants make it up
lost_load_mw = 0                     # a spur with more load needs a second circuit, or a response of its own

[days]                               # with nothing set, each stage has the network's own snapshots
{weigh}weigh_to_year = true                 # let the network's snapshots stand for 8,760 hours
{count}count = {typical_days}                            # reduce a year of snapshots to this many typical days
{step}step_hours = {step_hours:g}                       # and average their steps over this many hours
# typical = "typical_days.csv"       # or bring your own
# year = "year.csv"                  # a year of profiles, for whole_year, count and replay
# whole_year = true                  # plan on every day, so that the total is true and no estimate
{stages}
[[storage]]                          # repeat this table for each technology
name = "battery"
cost_per_mw = {per_mw:_}                # one price, or a list with one for each stage
cost_per_mwh = {per_mwh:_}
max_mw = {max_mw:g}  # for each build
min_hours = 1
max_hours = 8
efficiency_store = 0.94
efficiency_dispatch = 0.94
soc_min = 0.05
soc_max = 0.95
lifetime = 20
# cycle = "year"                     # with whole_year, let it carry energy from day to day

# [[flexibility]]                    # load that can be contracted in each stage; repeat for each bus
# bus = {load_bus}
# max_mw = {flexible_mw:g}
# cost_per_mw_year = 40_000
# cost_per_mwh = 100
# kind = "reduce"                    # or "shift": it is made up on the same day
# hours = 4                          # at most so many hours of the contracted MW in a day

# [[futures]]                        # for hedge; repeat for each future
# name = "as forecast"
# probability = 0.7                  # for every future, or for none
# [[futures]]
# name = "fast growth"
# probability = 0.3
# set = {{ "stages.{last_stage}.load_factor" = 1.5 }}
"""


def write_template(network: Path, folder: Path) -> list[str]:
    """Write a study for a network file into a new folder. Returns what it assumes, for the user.

    A network that no study could plan is refused, and nothing is written.
    """
    with quiet():
        n, carried = read_network(network)
        refuse(network_problems(n, Study() if n.has_scenarios else with_stages(n, Study())))
        notes: list[str] = []
        carried_circuits = carried.get("circuits")
        if carried_circuits:
            circuits = pd.DataFrame(carried_circuits)
        else:
            circuits = first_candidates.parallel_circuits(n, static_copy(n), notes)
        for column, default in _TIMING.items():
            if column not in circuits:
                circuits[column] = default
        sites = pd.DataFrame({"bus": first_candidates.storage_sites(n), "technology": "", **_TIMING})
        lost_generation = most_generation_to_trip(n)
        text = _study_text(n, network, folder, lost_generation, notes)
        notes.append(
            f"With outages, up to {lost_generation:,.12g} MW of generation may trip, and no load may be cut off."
        )
        with staged(folder) as draft:
            draft.mkdir()
            (draft / STUDY_FILE).write_text(text, encoding="utf-8")
            write_csv(circuits, draft / "circuits.csv")
            write_csv(sites, draft / "storage_sites.csv")
            horizon = lay_out(*load(draft / STUDY_FILE))
        today = GridToday(n)
        lines = [*today.contents(), today.power_flow()]
    prices = "Every price is a placeholder: "
    if len(circuits) and not carried_circuits:
        prices += f"{placeholders.PER_MW_KM:,.0f} per MW and km of line, "
        prices += f"{placeholders.PER_MW_TRANSFORMER:,.0f} per MW of transformer, "
    prices += f"the battery's prices, and {_unserved_cost(n):,.0f} per MWh of unserved load."
    lines.append(
        f"Proposed {len(horizon.study.circuits)} candidate circuits and {len(sites)} storage sites. It assumes:"
    )
    for assumption in merged([prices, *notes, *horizon.notes]):
        lines.append(f"- {assumption}")
    return lines


def _study_text(n: pypsa.Network, network: Path, folder: Path, lost_generation: float, notes: list[str]) -> str:
    """The study file. What it assumes is added to `notes`."""
    days = _choose_days(n)
    largest_mw = first_candidates.power_by_bus(n).to_numpy(float).max(initial=0)
    return _STUDY.format(
        version=NEWEST_FORMAT,
        name=_quoted(network.resolve().stem),
        network=_quoted(_path_from_study(network, folder)),
        extendable=_commented_unless(n.lines.s_nom_extendable.any()),
        rate=_commented_unless(not len(n.investment_periods)),
        unserved=_unserved_cost(n),
        penalties=_penalties_text(n, notes),
        lost_generation=lost_generation,
        per_mw=placeholders.BATTERY_PER_MW,
        per_mwh=placeholders.BATTERY_PER_MWH,
        weigh=_commented_unless(days.weigh_to_year),
        count=_commented_unless(days.count),
        typical_days=_TYPICAL_DAYS,
        step=_commented_unless(days.step_hours),
        step_hours=days.step_hours or 1,
        stages=_stages_text(n, notes),
        max_mw=_round_to_one_digit(largest_mw) or _FALLBACK_STORAGE_MW,
        load_bus=_quoted(next(iter(n.loads.bus), "")),
        flexible_mw=_round_to_one_digit(largest_mw / 10) or 1,
        last_stage=len(n.investment_periods) or _STAGES,
    )


def _round_to_one_digit(value: float) -> float:
    return float(f"{value:.1g}")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _commented_unless(condition: Any) -> str:
    return "" if condition else "# "


def _path_from_study(network: Path, folder: Path) -> str:
    """The way from the study to its network. On Windows there is no relative one between two drives."""
    try:
        return Path(os.path.relpath(network.resolve(), folder.resolve())).as_posix()
    except ValueError:
        return network.resolve().as_posix()


def _unserved_cost(n: pypsa.Network) -> float:
    dearest = n.get_switchable_as_dense("Generator", "marginal_cost").to_numpy(float).max(initial=0)
    return max(_UNSERVED_COST, _round_to_one_digit(2 * dearest))


def _penalties_text(n: pypsa.Network, notes: list[str]) -> str:
    """A price for curtailing the units that an import holds at a set point, and examples for wind and solar.

    Without that price they cannot be turned down, and a grid that is too weak for them has no plan.
    """
    units = n.generators
    held = list(units.carrier[is_held(units) & units.active].unique())
    varying = [carrier for carrier in units.carrier[n.generators_t.p_max_pu.columns].unique() if carrier]
    if held:
        notes.append(
            f"Units of carrier {listing(held)} may fall below their set point, at {_CURTAILMENT_PENALTY:g} per MWh."
        )
    carriers = [*held, *varying] or ["wind"]
    text = ""
    for carrier in dict.fromkeys(carriers):
        text += f"{_commented_unless(carrier in held)}{_quoted(carrier)} = {_CURTAILMENT_PENALTY:g}\n"
    return text


def _choose_days(n: pypsa.Network) -> Days:
    """The first way to operate a stage that the network allows: on typical days, or on its own snapshots."""
    hours = hours_by_period(n)
    weigh = not ((hours > _FEWEST_HOURS_IN_YEAR) & (hours < _MOST_HOURS_IN_YEAR)).all()
    choices = [Days(weigh_to_year=True)] if weigh else []
    if _is_too_large(n, len(hours)):
        short_steps = _step_hours(n) < 1
        choices.insert(0, Days(count=_TYPICAL_DAYS, step_hours=1 if short_steps else None, weigh_to_year=weigh))
    for days in choices:
        with suppress(InputError):
            return _with_steps_for_one_lp(n, lay_out(n, Study(days=days)))
    return Days()


def _with_steps_for_one_lp(n: pypsa.Network, horizon: Horizon) -> Days:
    """Many extendable assets, or several beside a reservoir, are sized in one LP. Longer steps keep that small."""
    days, has_stock = horizon.study.days, any(map(len, horizon.stocks.values()))
    if not days.count or len(extendable_assets(horizon)) < (SEVERAL_SIZES if has_stock else MANY_SIZES):
        return days
    stages = 1 if len(n.investment_periods) else _STAGES
    variables = _variables_per_step(n) * stages * horizon.snapshot_count
    own_hours = 24 * horizon.timelines[0].steps.day.nunique() / len(horizon.timelines[0].steps)
    for hours in _LONGER_STEPS:
        if variables * own_hours / (days.step_hours or own_hours) <= _MOST_VARIABLES_IN_ONE_LP:
            break
        if hours > own_hours and hours % own_hours == 0:
            days = days.model_copy(update={"step_hours": hours})
    return days


def _variables_per_step(n: pypsa.Network) -> int:
    """Each branch is to get its candidates."""
    return network_variables(n) + (first_candidates.MAX_NEW_CIRCUITS + 1) * (len(n.lines) + len(n.transformers))


def _step_hours(n: pypsa.Network) -> float:
    """The usual length of a snapshot."""
    if isinstance(n.timesteps, pd.DatetimeIndex) and len(n.timesteps) > 1:
        return float(np.median(np.diff(n.timesteps) / pd.Timedelta(hours=1)))
    return float(n.snapshot_weightings.stores.median())


def _is_too_large(n: pypsa.Network, periods: int) -> bool:
    """Whether a network needs typical days."""
    if len(n.snapshots) > _MOST_SNAPSHOTS * periods:
        return True
    steps = len(n.snapshots) * (1 if len(n.investment_periods) else _STAGES)
    return (
        _variables_per_step(n) * steps > _MOST_VARIABLES
        and len(n.timesteps) * min(_step_hours(n), 24) >= 24 * _FEWEST_DAYS
    )


def _stages_text(n: pypsa.Network, notes: list[str]) -> str:
    if len(n.investment_periods):
        notes.append("The stages are the network's investment periods.")
        return "\n# The network's investment periods." + "".join(
            f"\n[[stages]]\nyear = {s.year}\nyears = {s.years}\n" for s in default_stages(n)
        )
    assets = pd.concat([c.static.build_year for c in n.components if "build_year" in c.static] or [pd.Series([0])])
    first = int(max(_FIRST_YEAR, assets.max()))
    notes.append(
        f"There are {_STAGES} stages of {_STAGE_YEARS} years from {first}. Each adds {_GROWTH_PER_STAGE:.0%} of "
        "today's load to the one before, and the discount rate is 7%."
    )
    text = "\n# load_factor scales every load; capacity = { wind = 800 } sets MW by generator or carrier."
    text += "\n# budget = 50_000_000 limits what the stage may spend on circuits and storage."
    for stage in range(_STAGES):
        year, factor = first + _STAGE_YEARS * stage, 1 + _GROWTH_PER_STAGE * stage
        text += f"\n[[stages]]\nyear = {year}\nyears = {_STAGE_YEARS}\nload_factor = {factor:g}\n"
    return text

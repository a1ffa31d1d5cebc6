"""Proposes a first study for a network: a commented study file and tables to edit."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing, refuse
from pypsa_nwa.horizon.assets.existing import static_copy
from pypsa_nwa.horizon.candidates.fitting import default_stages
from pypsa_nwa.horizon.checks.network import network_problems
from pypsa_nwa.horizon.layout import is_held, lay_out, with_stages
from pypsa_nwa.horizon.time.year_weighting import hours_by_period
from pypsa_nwa.io.files.safe_writing import staged, write_csv
from pypsa_nwa.io.networks.any_format import read_network
from pypsa_nwa.io.studies import first_candidates
from pypsa_nwa.io.studies.study_file import STUDY_FILE, load
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.study.days import Days
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.versions import NEWEST_FORMAT

# Placeholders, per MWh. Unserved load must also be dearer than any plant.
_UNSERVED_COST, _CURTAILMENT_PENALTY = 10_000.0, 50.0
_TYPICAL_DAYS = 8
# Up to this many snapshots in a stage are planned on as they are.
_MOST_SNAPSHOTS = 400
_FIRST_YEAR, _STAGE_YEARS, _STAGES, _GROWTH_PER_STAGE = 2030, 5, 3, 0.05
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
circuits = "circuits.csv"
{extendable}extendable_lines = "circuits"        # the network's extendable lines grow by whole circuits
# One row for each bus at which storage may go. Without this line, it may go anywhere.
storage_sites = "storage_sites.csv"
# max_storage_builds = 5             # in each stage

[economics]
{rate}discount_rate = 0.07
accounting = "investment"            # or "annuity", which needs lifetimes
line_lifetime = 40
unserved_cost = {unserved:<20.0f} # per MWh; without it, all load must be served

[curtailment_penalty]                # per MWh, by generator carrier
{penalties}
[days]                               # with nothing set, each stage has the network's own snapshots
{weigh}weigh_to_year = true                 # let the network's snapshots stand for 8,760 hours
{count}count = {typical_days}                            # reduce a year of snapshots to this many typical days
{step}step_hours = 1                       # and average their steps over this many hours
# typical = "typical_days.csv"       # or bring your own
# year = "year.csv"                  # a year of profiles, for count, replay and hardening
{stages}
[[storage]]                          # repeat this table for each technology
name = "battery"
cost_per_mw = 300_000                # one price, or a list with one for each stage
cost_per_mwh = 250_000
max_mw = {max_mw:g}  # for each build
min_hours = 1
max_hours = 8
efficiency_store = 0.94
efficiency_dispatch = 0.94
soc_min = 0.05
soc_max = 0.95
lifetime = 20
"""


def write_template(network: Path, folder: Path) -> list[str]:
    """Write a study for a network file into a new folder. Returns what it assumes, for the user.

    A network that no study could plan is refused, and nothing is written.
    """
    with quiet():
        n, carried = read_network(network)
        refuse(network_problems(n, Study() if n.has_scenarios else with_stages(n, Study())))
        notes = list[str]()
        own_circuits = carried.get("circuits")
        circuits = (
            pd.DataFrame(own_circuits) if own_circuits else first_candidates.parallel_circuits(n, static_copy(n), notes)
        )
        sites = pd.DataFrame(
            {"bus": first_candidates.storage_sites(n), "technology": "", "force": "", "earliest_stage": 1}
        )
        days, largest = _days(n), first_candidates.power_by_bus(n).to_numpy(float).max(initial=0)
        text = _STUDY.format(
            version=NEWEST_FORMAT,
            name=_quoted(network.resolve().stem),
            network=_quoted(_reference(network, folder)),
            extendable=_commented_unless(n.lines.s_nom_extendable.any()),
            rate=_commented_unless(not len(n.investment_periods)),
            unserved=_unserved_cost(n),
            penalties=_penalties(n, notes),
            weigh=_commented_unless(days.weigh_to_year),
            count=_commented_unless(days.count),
            typical_days=_TYPICAL_DAYS,
            step=_commented_unless(days.step_hours),
            stages=_stages(n, notes),
            max_mw=float(f"{largest:.1g}") or 100,
        )
        with staged(folder) as draft:
            draft.mkdir()
            (draft / STUDY_FILE).write_text(text, encoding="utf-8")
            write_csv(
                circuits.assign(**{key: value for key, value in _TIMING.items() if key not in circuits}),
                draft / "circuits.csv",
            )
            write_csv(sites, draft / "storage_sites.csv")
            horizon = lay_out(*load(draft / STUDY_FILE))
    prices = (
        f"{first_candidates.PER_MW_KM:,.0f} per MW and km of line, "
        f"{first_candidates.PER_MW_TRANSFORMER:,.0f} per MW of transformer"
    )
    return [
        f"Proposed {len(horizon.study.circuits)} candidate circuits and {len(sites)} storage sites. It assumes:",
        *(
            f"- {note}"
            for note in [
                "Every price is a placeholder: "
                + (f"{prices}, " if len(circuits) and not own_circuits else "")
                + f"the battery's prices, and {_unserved_cost(n):,.0f} per MWh of unserved load.",
                *notes,
                *horizon.notes,
            ]
        ),
    ]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _commented_unless(condition: Any) -> str:
    return "" if condition else "# "


def _reference(network: Path, folder: Path) -> str:
    """The way from the study to its network. On Windows there is no relative one between two drives."""
    try:
        return Path(os.path.relpath(network.resolve(), folder.resolve())).as_posix()
    except ValueError:
        return network.resolve().as_posix()


def _unserved_cost(n: pypsa.Network) -> float:
    dearest = n.get_switchable_as_dense("Generator", "marginal_cost").to_numpy(float).max(initial=0)
    return max(_UNSERVED_COST, float(f"{2 * dearest:.1g}"))


def _penalties(n: pypsa.Network, notes: list[str]) -> str:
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
    return "".join(
        f"{_commented_unless(carrier in held)}{_quoted(carrier)} = {_CURTAILMENT_PENALTY:g}\n"
        for carrier in dict.fromkeys([*held, *varying] or ["wind"])
    )


def _days(n: pypsa.Network) -> Days:
    """The first way to operate a stage that the network allows: on typical days, or on its own snapshots."""
    hours = hours_by_period(n)
    weigh = not ((hours > 8000) & (hours < 9000)).all()
    choices = [Days(weigh_to_year=True)] if weigh else []
    if isinstance(n.timesteps, pd.DatetimeIndex) and len(n.snapshots) > _MOST_SNAPSHOTS * len(hours):
        short_steps = np.median(np.diff(n.timesteps)) < pd.Timedelta(hours=1)
        choices.insert(0, Days(count=_TYPICAL_DAYS, step_hours=1 if short_steps else None, weigh_to_year=weigh))
    for days in choices:
        with suppress(InputError):
            lay_out(n, Study(days=days))
            return days
    return Days()


def _stages(n: pypsa.Network, notes: list[str]) -> str:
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
    for stage in range(_STAGES):
        year, factor = first + _STAGE_YEARS * stage, 1 + _GROWTH_PER_STAGE * stage
        text += f"\n[[stages]]\nyear = {year}\nyears = {_STAGE_YEARS}\nload_factor = {factor:g}\n"
    return text

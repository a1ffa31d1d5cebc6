"""The sentences and small tables that the terminal, the report and the workbook share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pypsa_nwa.analysis.compare import Comparison, Range
from pypsa_nwa.analysis.nonwires import NonWires
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.planning.result import COST_KINDS, Replay, Result, Status
from pypsa_nwa.validation.ac import by_stage
from pypsa_nwa.validation.check import Validation

_STOPPED = {
    "effort": "The default effort is spent; a time limit or a gap to prove buys more.",
    "time_limit": "The time limit was reached.",
    "interrupted": "The search was interrupted.",
    "exhausted": "The search is complete; what is left of the gap is beyond this method's bound.",
}
_KINDS = {
    "lines": "Circuits",
    "storage": "Storage",
    "curtailment": "Curtailment",
    "generation": "Generation",
    "unserved": "Unserved load",
}


@dataclass(frozen=True)
class Money:
    """A unit in which amounts of some size are easy to read."""

    size: float
    currency: str

    @property
    def scale(self) -> float:
        return 1e6 if abs(self.size) >= 1e7 else 1.0

    @property
    def unit(self) -> str:
        return f"{'million' * (self.scale > 1)} {self.currency}".strip() or "currency units"

    def __call__(self, amount: Any) -> str:
        """A bare number in this unit."""
        return number(amount / self.scale, 2 if abs(self.size) / self.scale < 1000 else 1) if pd.notna(amount) else ""

    def named(self, amount: float) -> str:
        """The number with its unit."""
        return f"{self(amount)} {self.unit}".removesuffix(" currency units")


def money_of(result: Result) -> Money:
    """The unit for one result's costs."""
    return Money(result.total_cost, result.study.currency)


def number(value: Any, digits: int = 1) -> str:
    """With thousands separators, no negative zero, and nothing for NaN."""
    return "" if pd.isna(value) else f"{round(float(value), digits) + 0.0:,.{digits}f}"


def percent(share: Any) -> str:
    """A share as a percentage."""
    return "" if pd.isna(share) else f"{number(100 * share, 2)}%"


@dataclass(frozen=True)
class Sheet:
    """A table of text with a title. Columns from `numbers_from` on are aligned as numbers."""

    title: str
    columns: list[str]
    rows: list[list[str]]
    numbers_from: int = 1
    note: str = ""


@dataclass
class Section:
    """Sentences, then tables, under a heading. The report adds figures."""

    title: str
    sentences: list[str] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)


def sheet(
    title: str,
    table: pd.DataFrame,
    columns: dict[str, tuple[str, Callable[[Any], str]]],
    numbers_from: int = 1,
    note: str = "",
    most: int = 1000,
) -> Sheet:
    """Some columns of a table, each with a heading and a format."""
    shown = {key: spec for key, spec in columns.items() if key in table}
    rows = [
        ["" if pd.isna(row[key]) else spec[1](row[key]) for key, spec in shown.items()]
        for row in table.head(most).to_dict("records")
    ]
    note = f"The first {most} of {len(table)}. {note}".strip() if len(table) > most else note
    return Sheet(title, [heading for heading, _ in shown.values()], rows, numbers_from, note)


def whole(value: Any) -> str:
    """A count or an amount with no decimals."""
    return number(value, 0)


def verdict(result: Result) -> list[str]:
    """The cost, and what is and is not proven about it."""
    money = money_of(result)
    sentences = [f"Total present cost: {money.named(result.total_cost)}."]
    if result.design_cost is not None:
        sentences.append(
            f"The plan was designed for the last stage's load and renewables in every year, where it costs {money.named(result.design_cost)}."
        )
    what = "design" if result.design_cost is not None else "plan"
    if result.status == Status.EVALUATED:
        sentences.append("The plan was given; no other plans were considered.")
    elif result.lower_bound is None:
        sentences.append("The solver gave no bound, so nothing is proven about other plans.")
    elif result.status == Status.OPTIMAL:
        sentences.append(
            f"Optimal within a gap of {percent(result.gap)}: no {what} costs less than {money.named(result.lower_bound)}."
        )
    else:
        gap = f"a gap of {percent(result.gap)}" if (result.gap or 0) < 1 else "which says little"
        sentences.append(
            f"Not proven optimal: no {what} costs less than {money.named(result.lower_bound)}, {gap}. {_STOPPED.get(result.stopped, '')}".strip()
        )
    if (unserved := result.stages.unserved_mwh @ result.stages.years) > 1e-6:
        sentences.append(f"{number(unserved)} MWh of load is not served over the horizon, at the study's price.")
    return sentences


def builds(result: Result) -> Sheet:
    """What to build when."""
    money, rows = money_of(result), []
    for stage, year in result.stages.year.items():
        projects = [
            [
                row.candidate,
                f"{row.bus0} – {row.bus1}",
                f"{row.circuits} circuit{'s' * (row.circuits > 1)}",
                money(row.cost),
            ]
            for row in result.lines[result.lines.stage == stage].itertuples()
        ] + [
            [row.technology, row.bus, f"{number(row.p_mw)} MW, {number(row.e_mwh)} MWh", money(row.cost)]
            for row in result.storage[result.storage.stage == stage].itertuples()
        ]
        rows += [
            [f"{stage} ({year})" * (not i), *cells] for i, cells in enumerate(projects or [["nothing", "", "", ""]])
        ]
    return Sheet("What to build", ["Stage", "Project", "Where", "Size", f"Present cost, {money.unit}"], rows, 3)


def cost_columns(table: pd.DataFrame, money: Money) -> dict[str, tuple[str, Callable[[Any], str]]]:
    """The kinds of cost that occur in a table, and the total."""
    used = [
        kind for kind in COST_KINDS if kind in ("lines", "storage") or table[kind].abs().max() > 1e-9 * abs(money.size)
    ]
    return {**{kind: (_KINDS[kind], money) for kind in used}, "total": ("Total", money)}


def kind_name(kind: str) -> str:
    """A kind of cost as a heading."""
    return _KINDS[kind]


def stage_costs(result: Result) -> Sheet:
    """Cost by stage and kind."""
    money, stages = money_of(result), result.stages
    curtailed = result.curtailment.groupby("stage").curtailed_mwh.sum()
    table = stages.assign(
        stage=[
            f"{i} ({row.year}–{row.year + row.years - 1})" if row.years > 1 else f"{i} ({row.year})"
            for i, row in zip(stages.index, stages.itertuples(), strict=True)
        ]
    )
    table = pd.concat(
        [
            table.assign(**({"curtailed": curtailed} if len(curtailed) else {})),
            stages[[*COST_KINDS, "total"]].sum().to_frame().T.assign(stage="All"),
        ]
    )
    return sheet(
        f"Present cost, {money.unit}",
        table,
        {
            "stage": ("Stage", str),
            **cost_columns(stages, money),
            "curtailed": ("Curtailed, MWh a year", whole),
        },
    )


def check_sentences(validation: Validation) -> list[str]:
    """Whether the result agrees with pandapower."""
    if not validation.passed:
        return [
            "The result FAILS its check. It was altered, or this is a bug in pypsa-nwa; do not use it.",
            *validation.problems,
        ]
    dc = validation.dc
    return [
        f"Checked: pandapower's DC power flow agrees on all {dc.snapshots.sum()} snapshots, to {dc.flow_error_mw.max():.1g} MW. "
        f"The highest loading is {number(dc.max_loading_percent.max())}%."
    ]


def checks(validation: Validation) -> list[Section]:
    """The DC check, then the findings about the plan."""
    stage = {"stage": ("Stage", str), "snapshots": ("Snapshots", str)}
    loading = {"max_loading_percent": ("Highest loading, %", number)}
    errors = {
        "flow_error_mw": ("Flow error, MW", "{:.1g}".format),
        "imbalance_mw": ("Imbalance, MW", "{:.1g}".format),
    }
    sections = [
        Section(
            "The pandapower check",
            check_sentences(validation),
            [sheet("DC power flow", validation.dc.reset_index(), {**stage, **errors, **loading})],
        )
    ]
    if validation.ac is not None or validation.notes:
        sections.append(ac := Section("AC power flow: findings about the plan", list(validation.notes)))
        if validation.ac is not None:
            ac.sentences.insert(
                0,
                f"{validation.ac.converged.sum()} of {len(validation.ac)} snapshots converge; the figures are of those.",
            )
            columns = {
                "converged": ("Converged", str),
                **loading,
                "min_voltage_pu": ("Lowest voltage", "{:.3f}".format),
                "max_voltage_pu": ("Highest voltage", "{:.3f}".format),
            }
            columns |= {"max_losses_mw": ("Most losses, MW", number), "dc_error_mw": ("DC error, MW", number)}
            ac.sheets.append(sheet("AC power flow", by_stage(validation.ac).reset_index(), {**stage, **columns}))
    if validation.overloads is not None and validation.islanding is not None:
        overloads, islanding = validation.overloads, validation.islanding
        where = {"stage": ("Stage", str), "outage": ("Outage", str)}
        worst = {
            "branch": ("Overloads", str),
            "day": ("Day", str),
            "step": ("Step", str),
            "loading_percent": ("Loading, %", number),
            "flow_mw": ("Flow, MW", number),
        }
        text = (
            f"With the dispatch left as planned, {len(overloads)} single-circuit outages, counted by stage, overload a branch and "
            f"{len(islanding)} cut buses off. The plan was not made to withstand outages."
        )
        sheets = [
            sheet("Worst overloads", overloads, {**where, **worst}, 4, most=10),
            sheet(
                "Islanding",
                islanding,
                {
                    **where,
                    "buses": ("Buses cut off", lambda text: text[:60]),
                    "lost_flow_mw": ("Most flow lost, MW", number),
                },
                3,
                most=20,
            ),
        ]
        sections.append(
            Section("N-1 screening: findings about the plan", [text], [each for each in sheets if each.rows])
        )
    return sections


def _range(share: Range) -> str:
    bounded = share.low > -1 and share.high < 1
    return percent(share.value) + (
        f" (the bounds allow {percent(share.low)} to {percent(share.high)})" if bounded else " (the bounds say little)"
    )


def modes(comparison: Comparison) -> Section:
    """The modes side by side."""
    money, table = money_of(comparison.results["coordinated"]), comparison.table.reset_index()
    sentences = []
    if synergy := comparison.synergy:
        sentences.append(f"Synergy index, the saving over lines alone: {_range(synergy)}.")
    if static := comparison.saving_over_static:
        sentences.append(f"Saving over static planning: {_range(static)}.")
    sentences += [f"There is no {mode} plan: {why}." for mode, why in comparison.failures.items()]
    columns = {
        "mode": ("Mode", str),
        **cost_columns(table, money),
        "lower_bound": ("Lower bound", money),
        "gap": ("Gap", percent),
    }
    note = "The static total is that of one design operated on the true stages, so it has no bound." * (
        "static" in comparison.results
    )
    return Section(
        "The three ways to plan", sentences, [sheet(f"Present cost, {money.unit}", table, columns, note=note)]
    )


def deferral(answer: NonWires, money: Money) -> Section:
    """What storage does to the wires."""
    counts = answer.circuits.effect.value_counts()
    effects = ", ".join(
        f"{counts[effect]} {effect}" for effect in ("avoided", "deferred", "advanced", "added") if effect in counts
    )
    sentences = [
        f"Circuits that change with storage: {effects or 'none'}. This compares the two plans found, each good only to its gap."
    ]
    parts = [
        ("Saved on circuits", answer.wires),
        ("Saved on curtailment", answer.curtailment),
        ("Saved on generation and unserved load", answer.other),
        ("Cost of the storage", -answer.storage),
        ("Net saving", answer.net),
    ]
    sheets = [
        Sheet(
            "What storage is worth",
            ["", f"Present value, {money.unit}"],
            [[name, money(value)] for name, value in parts],
        )
    ]
    columns = {
        "candidate": ("Circuit", str),
        "effect": ("Effect", str),
        "year_without": ("Without storage", str),
        "year_with": ("With storage", str),
        "years_deferred": ("Years deferred", str),
    }
    if len(answer.circuits):
        sheets.append(
            sheet(
                "Circuit by circuit",
                answer.circuits,
                {**columns, "saving": (f"Saving, {money.unit}", money)},
                2,
            )
        )
    return Section("Storage as a non-wires alternative", sentences, sheets)


def worth(values: pd.DataFrame, money: Money) -> Section:
    """What is lost without each project."""
    table = values.loc[:, [column for column in values if column != "surplus_mwh" or values[column].any()]]
    columns = {
        "project": ("Project", str),
        "year": ("Year", str),
        "size": ("Size", str),
        "cost": ("Its cost", money),
        "added_operating_cost": ("Added operating cost", money),
        "net_value": ("Net value", money),
    }
    some = lambda value: number(value) if value else ""  # noqa: E731
    columns |= {
        "unserved_mwh": ("Unserved, MWh", some),
        "surplus_mwh": ("Surplus, MWh", some),
        "worst_mw": ("Worst step, MW", some),
    }
    text = (
        f"Each row leaves out that project alone and builds nothing in its place. Costs are present values in {money.unit}, and energy is "
        "summed over the horizon. Where the grid then cannot balance, the loss is that energy and no cost is given."
    )
    return Section("What each project is worth", [text], [sheet("Without it", table, columns, 3)])


def year(replay: Replay, result: Result) -> Section:
    """The plan over the whole year, beside the typical days."""
    money, failures = money_of(result), replay.failures
    sentences = [
        f"{len(failures)} of {len(replay.days)} days cannot balance."
        if len(failures)
        else f"All {len(replay.days)} days balance.",
        f"Over the whole year the plan costs {money.named(replay.total_cost)}, against {money.named(result.total_cost)} on the typical days."
        + " Imbalance that the study does not price is in neither." * bool(len(failures)),
    ]
    if money(replay.relaxed_cost) != money(replay.total_cost):
        sentences.append(
            f"Storage takes its directions from a relaxed dispatch, which costs {money.named(replay.relaxed_cost)}; the best dispatch lies between."
        )
    columns = {
        "stage": ("Stage", str),
        "curtailed_mwh": ("Curtailed, MWh a year", whole),
        "estimated_curtailed_mwh": ("on typical days", whole),
    }
    columns |= {
        "cost": (f"Operating cost, {money.unit}", money),
        "estimated_cost": ("on typical days", money),
    }
    energy = {"unserved_mwh": ("Unserved, MWh", number), "surplus_mwh": ("Surplus, MWh", number)}
    sheets = [
        sheet(
            "The year",
            replay.stages.reset_index(),
            {**columns, **energy, "failing_days": ("Failing days", str)},
        )
    ]
    if len(failures):
        where = {
            "stage": ("Stage", str),
            "day": ("Day", str),
            "bus": ("Worst bus", str),
            "step": ("Step", str),
            "mw": ("MW short (+) or over (−)", number),
        }
        sheets.append(sheet("Days that cannot balance", failures, {**where, **energy}, 3, most=10_000))
    return Section("The whole year", sentences, sheets)


def sweep_money(sweep: Sweep) -> Money:
    """The unit for a sweep's costs."""
    results = [result for point in sweep.points.values() for result in point.results.values()]
    return money_of(max(results, key=lambda result: abs(result.total_cost))) if results else Money(0, "")


def points(sweep: Sweep) -> Section:
    """Each point of a sweep."""
    table, money = sweep.table, sweep_money(sweep)
    failed = [
        f"At {row.value:g} there is no {row.mode} plan: {row.failed}."
        for row in table.itertuples()
        if pd.notna(getattr(row, "failed", None))
    ]
    if "total" not in table:
        return Section("The sweep", failed)
    table = table.dropna(subset="total")
    if "synergy" in table:
        table["range"] = [
            f"{percent(row.synergy_low)} to {percent(row.synergy_high)}" if pd.notna(row.synergy) else None
            for row in table.itertuples()
        ]
    columns = {
        "value": (sweep.parameter, "{:g}".format),
        "mode": ("Mode", str),
        **cost_columns(table, money),
        "gap": ("Gap", percent),
    }
    columns |= {
        "circuits": ("New circuits", whole),
        "storage_mw": ("MW", number),
        "storage_mwh": ("MWh", whole),
        "synergy": ("Synergy", percent),
        "range": ("Bounds allow", str),
    }
    ends = table[table["mode"] == "coordinated"]
    sentences = [
        f"As {sweep.parameter} goes from {a.value:g} to {b.value:g}, the present cost goes from {money(a.total)} to {money.named(b.total)}, new circuits from "
        f"{whole(a.circuits)} to {whole(b.circuits)}, and storage from {number(a.storage_mw)} to {number(b.storage_mw)} MW. The largest gap is {percent(table.gap.max())}."
        for a, b in ([(ends.iloc[0], ends.iloc[-1])] if len(ends) > 1 else [])
    ]
    return Section(
        "The sweep",
        sentences + failed,
        [sheet(f"Present cost, {money.unit}, and what is built", table, columns, 2)],
    )

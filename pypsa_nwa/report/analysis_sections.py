"""Comparisons, deferral, project values, replays and sweeps, in words and tables."""

import pandas as pd

from pypsa_nwa.analysis.compare import Comparison, Range
from pypsa_nwa.analysis.non_wires import NonWires
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.planning.result import Replay, Result
from pypsa_nwa.report.formatting import Money, Section, Sheet, money_of, number, percent, sheet, whole
from pypsa_nwa.report.plan_sections import cost_columns, with_parts


def _range(share: Range) -> str:
    bounded = share.low > -1 and share.high < 1
    return percent(share.value) + (
        f" (the bounds allow {percent(share.low)} to {percent(share.high)})" if bounded else " (the bounds say little)"
    )


def mode_costs(comparison: Comparison) -> pd.DataFrame:
    """The comparison's table, with the two parts of `generation`."""
    return with_parts(comparison.table, comparison.results.values())


def point_costs(sweep: Sweep) -> pd.DataFrame:
    """The rows of the sweep's table that have a plan, with the two parts of `generation`."""
    results = [result for point in sweep.points.values() for result in point.results.values()]
    return with_parts(sweep.table.dropna(subset="total"), results)


def modes(comparison: Comparison) -> Section:
    """The modes side by side."""
    money, table = money_of(comparison.results["coordinated"]), mode_costs(comparison).reset_index()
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
        f"Circuits that change with storage: {effects or 'none'}. This compares the two plans found, each good "
        "only to its gap."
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


def _if_any(value: float) -> str:
    return number(value) if value else ""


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
    columns |= {
        "unserved_mwh": ("Unserved, MWh", _if_any),
        "surplus_mwh": ("Surplus, MWh", _if_any),
        "worst_mw": ("Worst step, MW", _if_any),
    }
    text = (
        "Each row leaves out that project alone and builds nothing in its place. Costs are present values in "
        f"{money.unit}, and energy is "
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
        f"Over the whole year the plan costs {money.named(replay.total_cost)}, against "
        f"{money.named(result.total_cost)} on the typical days."
        + " Imbalance that the study does not price is in neither."
        * bool(len(failures)),
    ]
    if money(replay.relaxed_cost) != money(replay.total_cost):
        sentences.append(
            "Storage takes its directions from a relaxed dispatch, which costs "
            f"{money.named(replay.relaxed_cost)}; the best dispatch lies between."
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
    return Section("The whole year", [*sentences, *replay.notes], sheets)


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
    table = point_costs(sweep)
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
        f"As {sweep.parameter} goes from {a.value:g} to {b.value:g}, the present cost goes from {money(a.total)} "
        f"to {money.named(b.total)}, new circuits from "
        f"{whole(a.circuits)} to {whole(b.circuits)}, and storage from {number(a.storage_mw)} to "
        f"{number(b.storage_mw)} MW. The largest gap is {percent(table.gap.max())}."
        for a, b in ([(ends.iloc[0], ends.iloc[-1])] if len(ends) > 1 else [])
    ]
    return Section(
        "The sweep",
        sentences + failed,
        [sheet(f"Present cost, {money.unit}, and what is built", table, columns, 2)],
    )

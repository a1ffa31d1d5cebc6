"""Comparisons, deferral, project values, replays and sweeps, in words and tables."""

import pandas as pd

from pypsa_nwa.analysis.compare import Comparison, Range
from pypsa_nwa.analysis.non_wires import NonWires
from pypsa_nwa.analysis.sweep import Sweep
from pypsa_nwa.planning.result import Replay, Result
from pypsa_nwa.report.formatting import Money, Section, Sheet, money_of, number, percent, sheet, whole
from pypsa_nwa.report.plan_sections import basis_of_costs, cost_columns, with_parts

# Enough for every day of the year in every stage, so that no failing day is hidden.
_MOST_FAILING_DAYS = 10_000


def _range_in_words(share: Range) -> str:
    if share.low > -1 and share.high < 1:
        return f"{percent(share.value)} (the bounds allow {percent(share.low)} to {percent(share.high)})"
    return f"{percent(share.value)} (the bounds say little)"


def mode_costs(comparison: Comparison) -> pd.DataFrame:
    """The comparison's table, with the two parts of `generation`."""
    return with_parts(comparison.table, comparison.results.values())


def sweep_results(sweep: Sweep) -> list[Result]:
    """Every plan of a sweep, in the order of its table."""
    results: list[Result] = []
    for point in sweep.points.values():
        results.extend(point.results.values())
    return results


def point_costs(sweep: Sweep) -> pd.DataFrame:
    """The rows of the sweep's table that have a plan, with the two parts of `generation`."""
    results = sweep_results(sweep)
    return with_parts(sweep.table.dropna(subset="total"), results)


def modes(comparison: Comparison) -> Section:
    """The modes side by side."""
    money = money_of(comparison.results["coordinated"])
    table = mode_costs(comparison).reset_index()
    sentences = []
    if synergy := comparison.synergy:
        sentences.append(f"Synergy index, the saving over lines alone: {_range_in_words(synergy)}.")
    if static := comparison.saving_over_static:
        sentences.append(f"Saving over static planning: {_range_in_words(static)}.")
    sentences += basis_of_costs(comparison.results["coordinated"])
    sentences += [f"There is no {mode} plan: {why}." for mode, why in comparison.failures.items()]
    columns = {
        "mode": ("Mode", str),
        **cost_columns(table, money),
        "lower_bound": ("Lower bound", money),
        "gap": ("Gap", percent),
    }
    note = ""
    if "static" in comparison.results:
        note = "The static total is that of one design operated on the true stages, so it has no bound."
    return Section(
        "The three ways to plan", sentences, [sheet(f"Present cost, {money.unit}", table, columns, note=note)]
    )


def deferral(non_wires: NonWires, money: Money) -> Section:
    """What storage does to the wires."""
    counts = non_wires.circuits.effect.value_counts()
    effects = ", ".join(
        f"{counts[effect]} {effect}" for effect in ("avoided", "deferred", "advanced", "added") if effect in counts
    )
    what = "storage and flexible demand" if non_wires.flexibility else "storage"
    sentences = [
        f"Circuits that change with {what}: {effects or 'none'}. This compares the two plans found, each good "
        "only to its gap."
    ]
    parts = [
        ("Saved on circuits", non_wires.wires),
        ("Saved on curtailment", non_wires.curtailment),
        ("Saved on generation and unserved load", non_wires.other),
        ("Cost of the storage", -non_wires.storage),
        ("Net saving", non_wires.net),
    ]
    if non_wires.flexibility:
        parts.insert(-1, ("Cost of flexible demand", -non_wires.flexibility))
    sheets = [
        Sheet(
            "What they are worth" if non_wires.flexibility else "What storage is worth",
            ["", f"Present value, {money.unit}"],
            [[name, money(value)] for name, value in parts],
        )
    ]
    columns = {
        "candidate": ("Circuit", str),
        "effect": ("Effect", str),
        "year_without": ("With lines alone" if non_wires.flexibility else "Without storage", str),
        "year_with": ("With them" if non_wires.flexibility else "With storage", str),
        "years_deferred": ("Years deferred", str),
        "saving": (f"Saving, {money.unit}", money),
    }
    if len(non_wires.circuits):
        sheets.append(sheet("Circuit by circuit", non_wires.circuits, columns, numbers_from=2))
    return Section(f"{what.capitalize()} as a non-wires alternative", sentences, sheets)


def _blank_if_zero(value: float) -> str:
    return number(value) if value else ""


def worth(values: pd.DataFrame, money: Money) -> Section:
    """What is lost without each project."""
    table = values if values.surplus_mwh.any() else values.drop(columns="surplus_mwh")
    columns = {
        "project": ("Project", str),
        "year": ("Year", str),
        "size": ("Size", str),
        "cost": ("Its cost", money),
        "added_operating_cost": ("Added operating cost", money),
        "net_value": ("Net value", money),
        "unserved_mwh": ("Unserved, MWh", _blank_if_zero),
        "surplus_mwh": ("Surplus, MWh", _blank_if_zero),
        "worst_mw": ("Worst step, MW", _blank_if_zero),
    }
    text = (
        "Each row leaves out that project alone and builds nothing in its place. Costs are present values in "
        f"{money.unit}, and energy is "
        "summed over the horizon. Where the grid then cannot balance, the loss is that energy and no cost is given."
    )
    return Section("What each project is worth", [text], [sheet("Without it", table, columns, numbers_from=3)])


def year(replay: Replay, result: Result) -> Section:
    """The plan over the whole year, beside the typical days."""
    money = money_of(result)
    failures = replay.failures
    planned_days = "the year of the plan" if result.study.days.whole_year else "the typical days"
    cost = (
        f"Over the whole year the plan costs {money.named(replay.total_cost)}, against "
        f"{money.named(result.total_cost)} on {planned_days}."
    )
    if len(failures):
        sentences = [
            f"{len(failures)} of {len(replay.days)} days cannot balance.",
            f"{cost} Imbalance that the study does not price is in neither.",
        ]
    else:
        sentences = [f"All {len(replay.days)} days balance.", cost]
    if money(replay.relaxed_cost) != money(replay.total_cost):
        sentences.append(
            "Storage takes its directions from a relaxed dispatch, which costs "
            f"{money.named(replay.relaxed_cost)}; the best dispatch lies between."
        )
    columns = {
        "stage": ("Stage", str),
        "curtailed_mwh": ("Curtailed, MWh a year", whole),
        "estimated_curtailed_mwh": (f"on {planned_days.removeprefix('the ')}", whole),
        "cost": (f"Operating cost, {money.unit}", money),
        "estimated_cost": (f"on {planned_days.removeprefix('the ')}", money),
        "unserved_mwh": ("Unserved, MWh", number),
        "surplus_mwh": ("Surplus, MWh", number),
        "failing_days": ("Failing days", str),
    }
    sheets = [sheet("The year", replay.stages.reset_index(), columns)]
    if len(failures):
        sheets.append(_failing_days_sheet(failures))
    return Section("The whole year", [*sentences, *replay.notes], sheets)


def _failing_days_sheet(failures: pd.DataFrame) -> Sheet:
    columns = {
        "stage": ("Stage", str),
        "day": ("Day", str),
        "bus": ("Worst bus", str),
        "step": ("Step", str),
        "mw": ("MW short (+) or over (−)", number),
        "unserved_mwh": ("Unserved, MWh", number),
        "surplus_mwh": ("Surplus, MWh", number),
    }
    return sheet("Days that cannot balance", failures, columns, numbers_from=3, most=_MOST_FAILING_DAYS)


def sweep_money(sweep: Sweep) -> Money:
    """The unit for a sweep's costs."""
    results = sweep_results(sweep)
    return money_of(max(results, key=lambda result: abs(result.total_cost))) if results else Money(0, "")


def points(sweep: Sweep) -> Section:
    """Each point of a sweep."""
    table, money = sweep.table, sweep_money(sweep)
    failed = []
    if "failed" in table:
        for row in table.dropna(subset="failed").itertuples():
            failed.append(f"At {row.value:g} there is no {row.mode} plan: {row.failed}.")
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
        "circuits": ("New circuits", whole),
        "storage_mw": ("MW", number),
        "storage_mwh": ("MWh", whole),
        "synergy": ("Synergy", percent),
        "range": ("Bounds allow", str),
    }
    coordinated = table[table["mode"] == "coordinated"]
    sentences = basis_of_costs(sweep_results(sweep)[0])
    if len(coordinated) > 1:
        first, last = coordinated.iloc[0], coordinated.iloc[-1]
        sentences.append(
            f"As {sweep.parameter} goes from {first.value:g} to {last.value:g}, "
            f"the present cost goes from {money(first.total)} to {money.named(last.total)}, "
            f"new circuits from {whole(first.circuits)} to {whole(last.circuits)}, "
            f"and storage from {number(first.storage_mw)} to {number(last.storage_mw)} MW. "
            f"The largest gap is {percent(table.gap.max())}."
        )
    costs = sheet(f"Present cost, {money.unit}, and what is built", table, columns, numbers_from=2)
    return Section("The sweep", sentences + failed, [costs])

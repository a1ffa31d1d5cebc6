"""A plan in words and small tables, for the terminal and the report alike."""

from collections.abc import Iterable

import pandas as pd

from pypsa_nwa.errors import merged
from pypsa_nwa.planning.caveats import caveats
from pypsa_nwa.planning.outcome.extendable_assets import CAPITAL, GENERATION_PARTS, OPERATING, grown_for_free
from pypsa_nwa.planning.result import Result, Status, cost_kinds
from pypsa_nwa.report.formatting import Columns, Money, Sheet, money_of, number, percent, sheet, whole
from pypsa_nwa.solve.control.limits import DEFAULT_GAP
from pypsa_nwa.study.schema import Circuit

# A kind of cost below this share of the total gets no column.
_NEGLIGIBLE_SHARE = 1e-9
# A stage with more projects than this starts with its largest.
_FEW_PROJECTS = 10
_STOPPED = {
    "effort": "The default effort is spent; a time limit or a gap to prove buys more.",
    "time_limit": "The time limit left no room to search further.",
    "trouble": "The solver met numerical trouble.",
    "interrupted": "The search was interrupted.",
    "exhausted": "The search has nothing more to try; what is left of the gap is beyond this method's bound.",
}
_LAST_RESORT = "No plan was searched for: this is only a last resort"
_LAST_RESORT_NOTE = (
    "The run ended before a search had improved on building nothing, or on building everything. Do not take this as "
    "advice on what to build: allow more time."
)
_KINDS = {
    "lines": "Circuits",
    "storage": "Storage",
    "flexibility": "Flexible demand",
    "flexibility_use": "Its use",
    "curtailment": "Curtailment",
    "generation": "Generation",
    "unserved": "Unserved load",
    CAPITAL: "Assets' capital",
    OPERATING: "Fuel and operation",
}


def basis_of_costs(result: Result) -> list[str]:
    """What the total rests on."""
    every_day = (
        [] if result.days is None else [f"Operation is costed on every day: {len(result.days):,} in all stages."]
    )
    return [*caveats(result).values(), *every_day]


def other_notes(*results: Result) -> list[str]:
    """Those that do not stand beside the total, with like ones merged."""
    said = set(caveats(results[0]).values()) if results else set()
    return merged(dict.fromkeys(note for result in results for note in result.notes if note not in said))


def verdict(result: Result) -> list[str]:
    """The cost, and what is and is not proven about it."""
    money = money_of(result)
    sentences = [f"Total present cost: {money.named(result.total_cost)}.", *basis_of_costs(result)]
    if result.design_cost is not None:
        sentences.append(
            "The plan was designed for the last stage's load and renewables in every year, where it costs "
            f"{money.named(result.design_cost)}."
        )
    what = "design" if result.design_cost is not None else "plan"
    if result.status == Status.EVALUATED:
        sentences.append("The plan was given; no other plans were considered.")
    elif result.lower_bound is None:
        sentences.append("The solver gave no bound, so nothing is proven about other plans.")
    elif result.status == Status.OPTIMAL:
        sentences.append(
            f"Optimal within a gap of {percent(result.gap)}: no {what} costs less than "
            f"{money.named(result.lower_bound)}."
        )
    else:
        gap = f"a gap of {percent(result.gap)}" if (result.gap or 0) < 1 else "which says little"
        sentences.append(
            f"Not proven optimal: no {what} costs less than {money.named(result.lower_bound)}, {gap}. "
            f"{_STOPPED.get(result.stopped, '')}".strip()
        )
    if result.cost_of_nothing is not None and result.gap_of_saving is not None and (result.gap or 0) > DEFAULT_GAP:
        sentences.append(
            f"Building nothing would cost {money.named(result.cost_of_nothing)}. The gap is "
            f"{percent(result.gap_of_saving)} of what the plan saves over that."
        )
    return sentences


def builds(result: Result) -> Sheet:
    """What to build when."""
    money, candidates = money_of(result), {circuit.name: circuit for circuit in result.study.circuits}
    rows = []
    for stage, year in result.stages.year.items():
        # Each has its cost, and then its cells.
        projects: list[tuple[float, list[str]]] = []
        for row in result.lines[result.lines.stage == stage].itertuples():
            projects.append((row.cost, [row.candidate, *_place_and_size(candidates[row.candidate], row.circuits)]))
        for row in result.storage[result.storage.stage == stage].itertuples():
            projects.append((row.cost, [row.technology, row.bus, f"{number(row.p_mw)} MW, {number(row.e_mwh)} MWh"]))
        for row in result.flexibility[result.flexibility.stage == stage].itertuples():
            projects.append((row.cost, [row.name, row.bus, f"{number(row.p_mw)} MW contracted"]))
        projects += _added_assets(result.assets[result.assets.stage == stage])
        if len(projects) > _FEW_PROJECTS:
            projects.sort(key=lambda project: -project[0])
        for i, cells in enumerate([[*cells, money(cost)] for cost, cells in projects] or [["nothing", "", "", ""]]):
            rows.append([f"{stage} ({year})" if i == 0 else "", *cells])
    headings = ["Stage", "Project", "Where", "Size", f"Present cost, {money.unit}"]
    if result.is_last_resort:
        return Sheet(_LAST_RESORT, headings, rows, numbers_from=3, note=_LAST_RESORT_NOTE)
    return Sheet("What to build", headings, rows, numbers_from=3)


def _place_and_size(circuit: Circuit, count: int) -> tuple[str, str]:
    where, noun = f"{circuit.bus0} – {circuit.bus1}", "HVDC link" if circuit.kind == "hvdc" else "circuit"
    if circuit.replaces:
        where += f", in place of {circuit.replaces}"
    return where, f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def asset_label(component: str, carrier: str) -> str:
    """A group of assets in words, such as "solar generator"."""
    return f"{carrier} {component.replace('StorageUnit', 'storage unit').lower()}".strip()


def _added_assets(assets: pd.DataFrame) -> list[tuple[float, list[str]]]:
    """A project of `builds` for each carrier whose extendable assets grow."""
    rows = []
    for (component, carrier, unit), group in assets[assets.added > 0].groupby(["component", "carrier", "unit"]):
        where = group.name.iloc[0] if len(group) == 1 else f"{len(group)} assets"
        size = f"{number(group.added.sum())} {unit} added"
        if grown_for_free(group).all():
            size = f"{number(group.peak_use.sum())} {unit} used"
        rows.append(((group.cost - group.cost_of_existing).sum(), [asset_label(component, carrier), where, size]))
    return rows


def with_parts(table: pd.DataFrame, results: Iterable[Result]) -> pd.DataFrame:
    """A table of costs that has a row for each of `results`, with the two parts of `generation`."""
    sums = [result.stages[GENERATION_PARTS].sum() for result in results]
    table = table.copy()
    for part in GENERATION_PARTS:
        table[part] = [costs[part] for costs in sums]
    return table


def cost_columns(table: pd.DataFrame, money: Money) -> Columns:
    """The kinds of cost that occur in a table, and the total. Generation is shown in its parts if it has capital."""
    kinds = cost_kinds(table)
    always = ["lines", "storage"]
    if CAPITAL in table and table[CAPITAL].any():
        place = kinds.index("generation")
        kinds[place : place + 1] = GENERATION_PARTS
        # A cost of 0 for storage would mislead where the extendable assets are batteries.
        always = []
    columns: Columns = {}
    for kind in kinds:
        if kind in always or table[kind].abs().max() > _NEGLIGIBLE_SHARE * abs(money.size):
            columns[kind] = (_KINDS[kind], money)
    columns["total"] = ("Total", money)
    return columns


def stage_costs(result: Result) -> Sheet:
    """Cost by stage and kind."""
    money, stages = money_of(result), result.stages
    curtailed = result.curtailment.groupby("stage").curtailed_mwh.sum()
    labels = []
    for row in stages.itertuples():
        years = f"{row.year}–{row.year + row.years - 1}" if row.years > 1 else f"{row.year}"
        labels.append(f"{row.Index} ({years})")
    table = stages.assign(stage=labels)
    if len(curtailed):
        table["curtailed"] = curtailed
    totals = stages[[*cost_kinds(stages), *GENERATION_PARTS, "total"]].sum().to_frame().T.assign(stage="All")
    columns = {"stage": ("Stage", str), **cost_columns(stages, money), "curtailed": ("Curtailed, MWh a year", whole)}
    return sheet(f"Present cost, {money.unit}", pd.concat([table, totals]), columns)

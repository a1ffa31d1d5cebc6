"""What to commit to, in words and tables."""

import numpy as np
import pandas as pd

from pypsa_nwa.analysis.hedging.outcome import Hedge, Recommendation
from pypsa_nwa.analysis.hedging.projects import CIRCUIT, STORAGE
from pypsa_nwa.report.formatting import Money, Section, Sheet, number, percent, sheet
from pypsa_nwa.report.plan_sections import basis_of_costs

CRITERIA = {"regret": "least worst regret", "expected": "least expected cost"}
NO_PLAN = "no plan"


def hedge_money(hedge: Hedge) -> Money:
    """The unit for its costs and its regrets."""
    return Money(hedge.futures.cost.abs().max(), hedge.study.currency)


def regret_matrix(hedge: Hedge) -> pd.DataFrame:
    """By commitment and future, with the least worst regret first."""
    matrix = hedge.regret.set_index(["commitment", "future"]).regret.unstack(sort=False)[hedge.futures.index]
    return matrix.loc[matrix.max(axis=1).sort_values(kind="stable").index]


def project_name(row: pd.Series) -> str:
    """For a row of a table of projects."""
    return f"{row['name']} at {row.bus}" if row.kind == STORAGE else str(row["name"])


def project_size(row: pd.Series) -> str:
    """For the same."""
    if row.kind == CIRCUIT:
        return f"{row.circuits} {'circuit' if row.circuits == 1 else 'circuits'}"
    return f"{number(row.p_mw)} MW, {number(row.e_mwh)} MWh" if row.kind == STORAGE else f"{number(row.p_mw)} MW"


def in_words(projects: pd.DataFrame) -> str:
    """A table of projects as a list."""
    return "; ".join(f"{project_name(row)} ({project_size(row)})" for _, row in projects.iterrows()) or "nothing"


def criteria_by_commitment(hedge: Hedge) -> dict[str, tuple[str, Recommendation]]:
    """For each recommended commitment, the criteria that choose it, in words, and the first one's answer."""
    chosen: dict[str, tuple[str, Recommendation]] = {}
    for each in hedge.recommendations.values():
        criteria = [
            CRITERIA[key] for key, other in hedge.recommendations.items() if other.commitment == each.commitment
        ]
        chosen.setdefault(each.commitment, (" and ".join(criteria), each))
    return chosen


def answer(hedge: Hedge) -> Section:
    """The recommendations, and what is proven about them."""
    money, sentences = hedge_money(hedge), []
    for name, (criteria, _) in criteria_by_commitment(hedge).items():
        projects = hedge.commitments[hedge.commitments.commitment == name]
        sentences.append(f"By {criteria}, commit to '{name}', which builds {in_words(projects)}.")
    for criterion, each in hedge.recommendations.items():
        sentences += _value_sentences(criterion, each, hedge, money)
    sentences += basis_of_costs(next(iter(hedge.results.values())))
    return Section("What to commit to", sentences)


def _value_sentences(criterion: str, each: Recommendation, hedge: Hedge, money: Money) -> list[str]:
    what = "worst regret" if criterion == "regret" else "expected cost"
    text = f"The {what} of '{each.commitment}' is {money.named(each.value)}. "
    if each.lower_bound is None:
        text += "No lower bound is proven."
    else:
        text += f"No commitment has less than {money.named(each.lower_bound)}."
    when = "up to" if criterion == "regret" else "on average"
    text += f" Knowing the future would save {when} {money.named(each.value_of_knowing)}."
    alternatives = "storage and flexible demand" if hedge.study.flexibility else "storage"
    if each.option_value is None:
        return [text]
    if each.without_storage is None or np.isinf(each.option_value):
        return [text, f"Without {alternatives}, no commitment was found that serves every future."]
    return [
        text,
        f"Without {alternatives}, the {what} would be {money.named(each.without_storage)}, so the option value of "
        f"{alternatives} is {money.named(each.option_value)}.",
    ]


def regrets(hedge: Hedge) -> Section:
    """Every commitment in every future."""
    money, matrix, futures = hedge_money(hedge), regret_matrix(hedge), hedge.futures

    def cell(amount: float) -> str:
        return NO_PLAN if np.isinf(amount) else money(amount)

    table = matrix.set_axis(range(len(futures)), axis=1)
    table["worst"], headings = matrix.max(axis=1), [*futures.index, "Worst"]
    if futures.probability.notna().all():
        expected = ((matrix + futures.cost) * futures.probability).sum(axis=1)
        table["expected"], headings = expected.where(np.isfinite(table.worst), np.inf), [*headings, "Expected cost"]
    rows = [[str(name), *map(cell, row)] for name, row in table.iterrows()]
    columns = {
        "future": ("Future", str),
        "probability": ("Probability", percent),
        "cost": ("Least cost found", money),
        "lower_bound": ("Lower bound", money),
    }
    sheets = [
        sheet(
            f"Each future if it were certain, {money.unit}", futures.reset_index().dropna(axis=1, how="all"), columns
        ),
        Sheet(f"Regret, {money.unit}", ["Commitment", *headings], rows),
    ]
    sentences = ["A regret is what a commitment costs in a future, less the least cost found for that future."]
    widest_gap = (futures.cost - futures.lower_bound).max(skipna=False)
    if money(widest_gap) != money(0):
        size = "not bounded" if pd.isna(widest_gap) else f"proven only to within {money.named(widest_gap)}"
        sentences.append(f"Those least costs are {size}, so a small difference in regret may come from the search.")
    for row in hedge.regret[hedge.regret.failed != ""].itertuples():
        sentences.append(f"'{row.commitment}' has no plan in '{row.future}': {row.failed}.")
    return Section("Regret", sentences, sheets)


def branches(hedge: Hedge, with_sizes: bool = True) -> Section:
    """For each recommended commitment, what every future builds, and which futures trigger the rest."""
    section, futures = Section("The plan as it branches"), list(hedge.futures.index)
    for name, (criteria, each) in criteria_by_commitment(hedge).items():
        rows = []
        later = each.projects[each.projects.stage > hedge.study.commit_stages]
        for _, own in later.groupby(["kind", "name", "bus"], sort=False):
            cells = dict.fromkeys(futures, "")
            for future, builds in own.groupby("future"):
                years = each.results[future].stages.year
                cells[future] = "; ".join(f"{years[row.stage]}: {project_size(row)}" for _, row in builds.iterrows())
            triggers = [future for future in futures if cells[future]]
            trigger = "every future" if triggers == futures else ", ".join(triggers)
            rows.append((-len(triggers), [project_name(own.iloc[0]), trigger, *(cells.values() if with_sizes else ())]))
        title, headings = (
            f"What follows '{name}', the commitment of {criteria}",
            ["Project", "Built in", *futures * with_sizes],
        )
        if rows:
            section.sheets.append(Sheet(title, headings, [row for _, row in sorted(rows)], numbers_from=len(headings)))
        else:
            section.sentences.append(f"After '{name}', no future builds any more.")
    return section


def commitments(hedge: Hedge) -> Section:
    """What each one builds."""
    table = hedge.commitments
    rows = [[name, in_words(table[table.commitment == name])] for name in regret_matrix(hedge).index]
    return Section("The commitments", sheets=[Sheet("What each builds", ["Commitment", "Projects"], rows, 2)])

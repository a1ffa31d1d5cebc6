"""What security costs, which outage each project is needed for, and what storage holds in reserve."""

import pandas as pd

from pypsa_nwa.errors import one_or_many
from pypsa_nwa.planning.reserves import reserve_table
from pypsa_nwa.planning.result import Result, Status
from pypsa_nwa.report.formatting import Section, Sheet, money_of, number, percent, sheet, whole
from pypsa_nwa.study.schema import Study
from pypsa_nwa.validation.verdicts import (
    CUT_OFF_MW,
    CUTS_OFF,
    FAILED,
    LEFT_OUT,
    SURVIVED,
    VERDICTS,
    worst_of_all_stages,
)

# Less than this is the solver's rounding.
_LEAST_MW = 1e-3
_MOST_ROWS = 20


def security(result: Result, outages: pd.DataFrame | None = None) -> Section:
    """For a result whose study has outages. `outages` are the verdicts of its check."""
    verdict = [] if outages is None else outage_sentences(outages)
    section = Section("Outages", [*verdict, _rule(result.study), *_cost_sentences(result)])
    if result.security:
        section.sheets = [each for each in (_causes_sheet(result), _reserves_sheet(result)) if each.rows]
    if outages is not None and (not_survived := _verdict_sheet(outages)).rows:
        section.sheets.insert(0, not_survived)
    return section


def outage_sentences(outages: pd.DataFrame) -> list[str]:
    """The counts of the verdicts, and the most that is cut off."""
    table = worst_of_all_stages(outages)
    if table.empty:
        return ["The grid has nothing that can fail."]
    count = table.verdict.value_counts().reindex(VERDICTS, fill_value=0)
    if count[SURVIVED] == len(table):
        sentences = [f"The plan survives any one outage, in every step: {len(table):,} of {len(table):,} were checked."]
    else:
        counts = (
            f"{count[SURVIVED]:,} survived, {count[CUTS_OFF]:,} cutting off what the study allows, "
            f"{count[LEFT_OUT]:,} left out, {count[FAILED]:,} failed"
        )
        sentences = [f"Of the built grid's {len(table):,} {one_or_many(table, 'outage', 'outages')}: {counts}."]
    for verdict, start in (
        (CUTS_OFF, "The most that an allowed one cuts off is"),
        (LEFT_OUT, "One that is left out can cut off"),
    ):
        most = table.loc[table.verdict == verdict, CUT_OFF_MW].max().set_axis(["generation", "load"])
        if amounts := [f"{_megawatts(mw)} MW of {what}" for what, mw in most.items() if mw > _LEAST_MW]:
            sentences.append(f"{start} {', and '.join(amounts)}.")
    if outages.loading_percent.notna().any():
        sentences.append(
            f"After an outage, the highest loading is {number(outages.loading_percent.max())}% of an emergency rating."
        )
    return [" ".join(sentences)]


def _megawatts(mw: float) -> str:
    return number(mw) if mw >= 1 else f"{mw:.2g}"


def _verdict_sheet(outages: pd.DataFrame) -> Sheet:
    table = (
        worst_of_all_stages(outages)
        .loc[lambda rows: rows.verdict != SURVIVED]
        .sort_values(CUT_OFF_MW[::-1], ascending=False)
    )
    columns = {
        "outage": ("The outage of", str),
        "verdict": ("Verdict", str),
        CUT_OFF_MW[0]: ("Generation cut off, MW", number),
        CUT_OFF_MW[1]: ("Load cut off, MW", number),
    }
    return sheet(
        "Outages that cut something off, or were left out",
        table.reset_index(),
        columns,
        numbers_from=2,
        most=_MOST_ROWS,
    )


def _rule(study: Study) -> str:
    rules, losses = study.security, study.losses
    assert rules is not None
    responses = {
        "preventive": "nothing changes",
        "storage": f"storage may respond for {rules.hours:g} h, and generation may fall",
        "corrective": f"generators may move, and storage may respond for {rules.hours:g} h",
    }
    ramps = (
        f" Generators have {rules.minutes:g} minutes to ramp."
        if rules.minutes and rules.response != "preventive"
        else ""
    )
    factor = "" if rules.emergency_rating == 1 else f"{rules.emergency_rating:g} times "
    accepted = ""
    if losses:
        accepted = (
            f" One outage may cut off {losses.lost_generation_mw:,g} MW of generation and {losses.lost_load_mw:,g} MW "
            "of load, which the other plants make up."
        )
    return (
        f"After each outage that is planned for, {responses[rules.response]}, and flows stay within {factor}their "
        f"limit, or a branch's own emergency rating.{ramps}{accepted}"
    )


def _cost_sentences(result: Result) -> list[str]:
    if result.security is None or result.security.cost_without_outages is None:
        return []
    money, without, bound = (
        money_of(result),
        result.security.cost_without_outages,
        result.security.bound_without_outages,
    )
    extra = result.total_cost - without
    share = f", or {percent(extra / without)} more" if without > 0 and money(without) != money(0) else ""
    if result.status == Status.EVALUATED:
        return [
            f"Security costs {money.named(extra)}{share}: with no outages, this plan is operated for {money(without)}."
        ]
    sentence = (
        f"Security costs {money.named(extra)}{share}: with no outages, the best plan found costs {money(without)}."
    )
    if bound is not None and result.lower_bound is not None:
        least, most = max(result.lower_bound - without, 0.0), result.total_cost - bound
        if money(least) != money(most):
            sentence += f" The bounds allow {money(least)} to {money(most)}."
    return [sentence]


def _causes_sheet(result: Result) -> Sheet:
    assert result.security is not None
    table = result.security.causes.assign(branch=result.security.causes.branch.replace("", "a part is cut off"))
    columns = {
        "stage": ("Stage", str),
        "project": ("Without", str),
        "outage": ("The outage of", str),
        "branch": ("Overloads", str),
        "day": ("Day", str),
        "step": ("Step", str),
        "overload_mw": ("By MW", number),
    }
    note = (
        "Each row leaves out that project alone, and keeps the planned dispatch. Another dispatch may avoid the "
        "overload at a cost, which `worth` gives. A project that is not listed is not there for an outage."
    )
    return sheet("The outage that each project is needed for", table, columns, numbers_from=5, note=note)


def _reserves_sheet(result: Result) -> Sheet:
    columns = {
        "stage": ("Stage", str),
        "name": ("Unit", str),
        "outage": ("Mostly for the outage of", str),
        "up_mw": ("Up, MW", number),
        "energy_mwh": ("Energy, MWh", number),
        "down_mw": ("Down, MW", number),
        "room_mwh": ("Room, MWh", number),
        "hours": ("Hours a year", whole),
    }
    note = "These are the most that it holds back in any step. responses.csv has each response."
    return sheet(
        "What storage and flexible demand hold in reserve"
        if len(result.flexibility)
        else "What storage holds in reserve",
        reserve_table(result),
        columns,
        numbers_from=3,
        note=note,
    )

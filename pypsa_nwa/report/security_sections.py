"""What security costs, which outage each project is needed for, and what storage holds in reserve."""

from pypsa_nwa.planning.reserves import reserve_table
from pypsa_nwa.planning.result import Result, Status
from pypsa_nwa.report.formatting import Section, Sheet, money_of, number, percent, sheet, whole
from pypsa_nwa.study.security import Security


def security(result: Result) -> Section:
    """For a result whose study has outages."""
    assert result.study.security is not None
    section = Section("Outages", [_rule(result.study.security), *_cost_sentences(result)])
    if result.security:
        section.sheets = [each for each in (_causes_sheet(result), _reserves_sheet(result)) if each.rows]
    return section


def _rule(rules: Security) -> str:
    responses = {
        "preventive": "nothing changes",
        "storage": f"storage may respond for {rules.hours:g} h, and generation may fall",
        "corrective": f"generators may move, and storage may respond for {rules.hours:g} h",
    }
    which = "any one outage" if rules.outages is None and not rules.leave_out else "each outage that the study asks for"
    ramps = (
        f" Generators have {rules.minutes:g} minutes to ramp."
        if rules.minutes and rules.response != "preventive"
        else ""
    )
    factor = "" if rules.emergency_rating == 1 else f"{rules.emergency_rating:g} times "
    return (
        f"The plan survives {which}, in every step. After it, {responses[rules.response]}, and flows stay within "
        f"{factor}their limit, or a branch's own emergency rating.{ramps}"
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

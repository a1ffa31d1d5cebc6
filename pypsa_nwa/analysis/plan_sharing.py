"""Lets results of related studies lend each other their plans."""

from dataclasses import replace

import pypsa

from pypsa_nwa.analysis import planner
from pypsa_nwa.errors import InputError, NoPlanError
from pypsa_nwa.horizon.candidates.plan_limits import limit_problems
from pypsa_nwa.libraries.networks import copy_without_model
from pypsa_nwa.planning.extract import costed_plan, with_investments
from pypsa_nwa.planning.options import Mode, Options
from pypsa_nwa.planning.outcome.planned_network import set_capital_costs
from pypsa_nwa.planning.outcome.security import SecurityResult
from pypsa_nwa.planning.result import Result, Status
from pypsa_nwa.study.plan import is_same_plan
from pypsa_nwa.study.schema import Study

# A smaller saving is rounding error, and no reason to change the plan.
_LEAST_RELATIVE_SAVING = 1e-12
_PRICES = {"cost_per_mw", "cost_per_mwh", "upkeep_share", "upkeep_per_mw_year"}
_INVESTMENT_ONLY = {
    "storage_cost": True,
    "storage": {"__all__": _PRICES},
    "circuits": {"__all__": {"cost", "cost_per_km", "cost_per_year"}},
    "stages": {"__all__": {"budget"}},
    "economics": {"line_discount_rate", "storage_discount_rate", "accounting"},
}


def operate_alike(a: Study, b: Study) -> bool:
    """Whether two studies differ only in what investments cost, so that any plan has the same dispatch in both."""
    return bool(a.model_dump(exclude=_INVESTMENT_ONLY) == b.model_dump(exclude=_INVESTMENT_ONLY))  # type: ignore[arg-type]


def cheaper_of(result: Result, other: Result, options: Options) -> Result:
    """`result`, or the plan of `other` in its study if that is allowed there and costs less. The bound stays."""
    if any(limit_problems(result.source, result.study, other.plan)):
        return result
    if operate_alike(result.study, other.study):
        costed = costed_plan(other.plan, result.study, result.network)
        rival = replace(other, **vars(costed), stages=with_investments(other.stages, costed))
    elif is_same_plan(result.plan, other.plan):
        return result
    else:
        try:
            rival = planner.evaluate(
                result.source,
                result.study,
                other.plan,
                replace(options, time_limit=None, gap=None, method="auto", costs_security=False),
            )
        except (InputError, NoPlanError):
            return result
    if rival.total_cost >= result.total_cost - _LEAST_RELATIVE_SAVING * abs(result.total_cost):
        return result
    if operate_alike(result.study, other.study):
        # The other study's prices are still in its network.
        rival = replace(rival, network=copy_without_model(rival.network))
        set_capital_costs(rival.network, rival.lines, rival.storage)
    bound = None if result.lower_bound is None else min(result.lower_bound, rival.total_cost)
    better = replace(
        result,
        lines=rival.lines,
        storage=rival.storage,
        flexibility=rival.flexibility,
        stages=rival.stages,
        curtailment=rival.curtailment,
        network=rival.network,
        days=rival.days,
        is_last_resort=result.is_last_resort and rival.is_last_resort,
        security=_security_of(rival, result),
        lower_bound=bound,
    )
    if better.gap is not None and better.gap <= options.control().target:
        return replace(better, status=Status.OPTIMAL)
    return better


def _security_of(rival: Result, result: Result) -> SecurityResult | None:
    """The rival's responses, and what is known of the result's study without outages."""
    if rival.security is None or result.security is None:
        return None
    cost = result.security.cost_without_outages
    return replace(
        rival.security,
        cost_without_outages=None if cost is None else min(cost, rival.total_cost),
        bound_without_outages=result.security.bound_without_outages,
    )


def try_to_plan(n: pypsa.Network, study: Study, mode: Mode, options: Options) -> Result | str:
    """A plan, or the reason why there is none. Ctrl-C ends the whole series of plans."""
    try:
        result = planner.plan(n, study, mode, options.labelled(mode))
    except NoPlanError as error:
        return str(error)
    if result.stopped == "interrupted":
        raise KeyboardInterrupt
    return result

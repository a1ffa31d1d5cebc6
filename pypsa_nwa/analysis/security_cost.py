"""What security costs: the same question once more, without outages."""

import time
from collections.abc import Callable
from dataclasses import replace

from pypsa_nwa.errors import InfeasibleError, NoPlanError
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Result, Status
from pypsa_nwa.solve.problem import relative_gap
from pypsa_nwa.study.schema import Study

# The plan without outages gets this share of a time limit, or else of the default effort.
_SHARE_OF_TIME, _SHARE_OF_EFFORT = 0.15, 0.6
Solver = Callable[[Study, Options], Result]


def with_cost_of_security(solve: Solver, study: Study, options: Options, is_one_problem: bool) -> Result:
    """What `solve` gives for `study`, beside what it gives if nothing can fail.

    If it `is_one_problem`, the solver may have found both on one model. If not, the second is solved apart.
    """
    if study.security is None or study.security.outages == study.security.together == () or not options.costs_security:
        return solve(study, options)
    began = time.monotonic()
    if not is_one_problem:
        plain = _without_outages(solve, study, options)
        if options.time_limit is not None and options.command_started is None:
            spent = time.monotonic() - began
            options = replace(options, time_limit=max(options.time_limit - spent, _SHARE_OF_TIME * options.time_limit))
        return _beside(solve(study, options), plain, options)
    try:
        result = solve(study, replace(options, solver_costs_security=True))
    except InfeasibleError:
        if _has_time_for_more(options, began):
            _without_outages(solve, study, options)
        raise
    is_known = result.security is not None and result.security.cost_without_outages is not None
    if is_known or result.stopped == "interrupted" or not _has_time_for_more(options, began):
        return result
    return _beside(result, _without_outages(solve, study, options), options)


def _has_time_for_more(options: Options, began: float) -> bool:
    """A second run takes no longer than the first has."""
    return (
        options.time_limit is None or 2 * (time.monotonic() - (options.command_started or began)) <= options.time_limit
    )


def _beside(result: Result, plain: Result | None, options: Options) -> Result:
    """`result` with what `plain`, which has no outages, adds to it."""
    if plain is None or result.security is None:
        return result
    bound = _bound_on_total(plain)
    # A secure plan is a plan without outages too.
    cost = None if plain.is_last_resort else min(plain.total_cost, result.total_cost)
    result = replace(result, security=replace(result.security, cost_without_outages=cost, bound_without_outages=bound))
    if bound is None or result.status != Status.FEASIBLE or result.mode == "static":
        return result
    # And no secure plan costs less than the best without outages.
    bound = min(max(bound, result.lower_bound or bound), result.total_cost)
    if relative_gap(result.total_cost, bound) <= options.control().target:
        return replace(result, lower_bound=bound, status=Status.OPTIMAL, stopped="gap")
    return replace(result, lower_bound=bound)


def _without_outages(solve: Solver, study: Study, options: Options) -> Result | None:
    """None if a short search finds no plan. Margins that the study lifts stay lifted."""
    assert study.security is not None
    security = study.security.model_copy(update={"outages": (), "together": (), "leave_out": ()})
    short = replace(
        options.labelled("without outages"),
        time_limit=options.time_limit and _SHARE_OF_TIME * options.time_limit,
        gap=None,
        effort=_SHARE_OF_EFFORT * options.effort,
        on_plan=None,
        command_started=None,
    )
    try:
        plain = solve(study.model_copy(update={"security": security}), short)
    except InfeasibleError as error:
        raise InfeasibleError(f"even without outages, {error}") from None
    except NoPlanError:
        return None
    if plain.stopped == "interrupted":
        raise KeyboardInterrupt
    return plain


def _bound_on_total(result: Result) -> float | None:
    """The bound of a static design is not one on its total."""
    if result.mode == "static":
        return None
    return result.dispatch_bound if result.status == Status.EVALUATED else result.lower_bound

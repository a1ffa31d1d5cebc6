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


def with_cost_of_security(solve: Callable[[Study, Options], Result], study: Study, options: Options) -> Result:
    """What `solve` gives for `study`, beside what it gives if nothing can fail."""
    if study.security is None or study.security.outages == study.security.together == () or not options.costs_security:
        return solve(study, options)
    began = time.monotonic()
    plain = _without_outages(solve, study, options)
    if options.time_limit is not None and options.command_started is None:
        spent = time.monotonic() - began
        options = replace(options, time_limit=max(options.time_limit - spent, _SHARE_OF_TIME * options.time_limit))
    result = solve(study, options)
    if plain is None or result.security is None:
        return result
    bound = _bound_on_total(plain)
    # A secure plan is a plan without outages too.
    security = replace(
        result.security, cost_without_outages=min(plain.total_cost, result.total_cost), bound_without_outages=bound
    )
    result = replace(result, security=security)
    if bound is None or result.status != Status.FEASIBLE or result.mode == "static":
        return result
    # And no secure plan costs less than the best without outages.
    bound = min(max(bound, result.lower_bound or bound), result.total_cost)
    if relative_gap(result.total_cost, bound) <= options.control().target:
        return replace(result, lower_bound=bound, status=Status.OPTIMAL, stopped="gap")
    return replace(result, lower_bound=bound)


def _without_outages(solve: Callable[[Study, Options], Result], study: Study, options: Options) -> Result | None:
    """None if a short search finds no plan. Margins that the study lifts stay lifted."""
    assert study.security is not None
    security = study.security.model_copy(update={"outages": (), "together": ()})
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

"""Plans or evaluates a study in the way that its days need: in one problem, or in rounds over a whole year."""

from dataclasses import replace
from functools import partial

import numpy as np
import pypsa

from pypsa_nwa.analysis.plan_dispatch import check_dispatchable, is_in_windows
from pypsa_nwa.analysis.security_cost import with_cost_of_security
from pypsa_nwa.analysis.whole_year.dispatch import YearDispatcher
from pypsa_nwa.analysis.whole_year.schedule import is_one_problem
from pypsa_nwa.analysis.whole_year.search import YearSearch, bound_up_to_rounding
from pypsa_nwa.errors import InfeasibleError
from pypsa_nwa.horizon.batches import extendable_assets
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.horizon.candidates.plan_limits import limit_problems
from pypsa_nwa.horizon.layout import Horizon, lay_out
from pypsa_nwa.horizon.setup import Setup, set_up
from pypsa_nwa.horizon.static_design import held_at_last_stage
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.durations import seconds_to_save
from pypsa_nwa.planning.extract import with_proof
from pypsa_nwa.planning.options import Mode, Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.control.limits import OVERRUN_SECONDS, RunControl
from pypsa_nwa.solve.problem import Solution, relative_gap
from pypsa_nwa.study.fields import check_choice
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study


def plan(n: pypsa.Network, study: Study, mode: Mode, options: Options) -> Result:
    """Find the cheapest plan that the options allow time for."""
    check_choice("mode", mode, Mode)
    is_single = not study.days.whole_year and mode != "static"
    return with_cost_of_security(lambda study, options: _plan(n, study, mode, options), study, options, is_single)


def evaluate(n: pypsa.Network, study: Study, given_plan: Plan, options: Options) -> Result:
    """Operate and cost a plan that keeps the study's limits."""
    return with_cost_of_security(
        lambda study, options: _evaluate(n, study, given_plan, options), study, options, not study.days.whole_year
    )


def _plan(n: pypsa.Network, study: Study, mode: Mode, options: Options) -> Result:
    control = options.control()
    with quiet():
        year = _long_year(n, study, options, control, seeks_plan=True)
        if year is None:
            return run.plan(n, study, mode, options)
        if mode != "static":
            return _plan_year(year, n, mode, options, control)
        design = partial(_plan_year, held_at_last_stage(year), n, mode, options, control)
        return run.plan_statically(design, year, options, control, partial(_evaluate_year, year, n))


def _evaluate(n: pypsa.Network, study: Study, given_plan: Plan, options: Options) -> Result:
    control = options.control()
    with quiet():
        year = _long_year(n, study, options, control, seeks_plan=False)
        if year is None:
            return run.evaluate(n, study, given_plan, options)
        given_plan = run.checked_plan(year, given_plan)
        return _evaluate_year(year, n, given_plan, replace(options, start=(), on_plan=None), control)


def _long_year(
    n: pypsa.Network, study: Study, options: Options, control: RunControl, seeks_plan: bool
) -> Horizon | None:
    """The study's whole year, unless the study is to be solved as one problem."""
    if not study.days.whole_year or options.method == "direct":
        return None
    control.report("laying out the year")
    year = lay_out(n, study)
    if is_one_problem(year, seeks_plan, control):
        return None
    # A year that cannot be dispatched is refused before any time is spent on a search.
    check_dispatchable(year, options)
    if options.command_started is not None:
        control.finishing = seconds_to_save(year)
    return year


def _plan_year(year: Horizon, n: pypsa.Network, mode: Mode, options: Options, control: RunControl) -> Result:
    is_static = mode == "static"

    def problem_of(horizon: Horizon) -> Setup:
        if is_static:
            return set_up(horizon, last_build=1)
        return run.design_problem(horizon, mode).after(options.first_stages)

    has_storage = bool(year.study.storage or year.study.flexibility) and mode != "lines-only"
    if not (year.study.circuits or has_storage or extendable_assets(year) or is_in_windows(year, options)):
        # With nothing to choose, a bound on the dispatch is a bound on every plan.
        result = _dispatch_year(year, n, fit_plan(year.grid, year.study, Plan()), options, control, is_static)
        return _concluded(replace(result, mode=mode), result.dispatch_bound, "exhausted", control, is_given=False)
    search = YearSearch(year, n, mode, problem_of, options, control)
    with control.catching_interrupt():
        for start in options.starts[-1:]:
            start = fit_plan(year.grid, year.study, start)
            fits_mode = not is_static and (has_storage or (start.storage.empty and start.flexibility.empty))
            if fits_mode and not any(limit_problems(year.grid, year.study, start)):
                search.try_plan(start)
        result = replace(search.run(), mode=mode)
    if np.isinf(search.bound) and search.last_draft:
        why = search.why_means_give_no_bound() or "its dispatch has integers, as committable units do"
        control.notes.append(f"There is no bound for the whole year, as {why}.")
    return _concluded(result, search.bound, search.stopped, control, is_given=False)


def _evaluate_year(year: Horizon, n: pypsa.Network, plan: Plan, options: Options, control: RunControl) -> Result:
    """PyPSA's own extendable assets are no part of a plan, so their sizes are still sought.

    A year in windows also takes rounds, as only the mean days give it a bound.
    """
    if not (extendable_assets(year) or is_in_windows(year, options)):
        result = _dispatch_year(year, n, plan, options, control)
        return _concluded(result, result.dispatch_bound, "effort", control, is_given=True)
    problem_of = partial(run.dispatch_problem, fixed_plan=plan, options=options)
    search = YearSearch(year, n, "given", problem_of, options, control)
    with control.catching_interrupt():
        result = search.run()
    return _concluded(result, search.bound, search.stopped, control, is_given=True)


def _dispatch_year(
    year: Horizon, n: pypsa.Network, plan: Plan, options: Options, control: RunControl, is_static_design: bool = False
) -> Result:
    outcome = YearDispatcher(year, n, options, control.report, is_static_design).dispatch(plan, year.grid)
    if outcome.result is None:
        raise InfeasibleError(f"the plan cannot operate: {outcome.cause_of_failure()}")
    return replace(outcome.result, dispatch_bound=outcome.result.total_cost - outcome.possible_saving)


def _concluded(result: Result, bound: float | None, stopped: str, control: RunControl, is_given: bool) -> Result:
    """`result` with what is proven about it, and with the notes of its run."""
    bound = -np.inf if bound is None else bound_up_to_rounding(result.total_cost, bound)
    if relative_gap(result.total_cost, bound) <= control.target:
        stopped = "gap"
    notes = [*result.notes, *control.notes]
    if control.time_limit is not None and control.elapsed() > control.time_limit + OVERRUN_SECONDS:
        notes.append("The run went past its time limit, as a plan counts only once it holds on every day of the year.")
    proof = Solution(np.zeros(0), np.zeros(0), result.total_cost, bound, stopped, is_last_resort=result.is_last_resort)
    return with_proof(replace(result, notes=tuple(notes)), proof, control, is_given)

"""Builds the model of a study, solves it, and reads the result."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import pypsa

from pypsa_nwa.errors import InfeasibleError, InputError, NoPlanError, refuse
from pypsa_nwa.formulation.hook import add_planning
from pypsa_nwa.formulation.security.dark_parts import CUT_OFF_LIMITS
from pypsa_nwa.formulation.security.outage_grids import outage_grid_rows
from pypsa_nwa.horizon.assets.power_limits import check_assumed_limits
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.horizon.candidates.plan_limits import limit_problems
from pypsa_nwa.horizon.checks.memory import check_memory
from pypsa_nwa.horizon.layout import Horizon, lay_out
from pypsa_nwa.horizon.setup import Setup, set_up
from pypsa_nwa.horizon.static_design import held_at_last_stage, on_true_stages
from pypsa_nwa.libraries.pypsa_cycles import create_model
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.durations import seconds_to_add_candidates, seconds_to_finish
from pypsa_nwa.planning.extract import extract
from pypsa_nwa.planning.infeasibility import explain
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.options import Hook, Mode, Options
from pypsa_nwa.planning.outcome.chosen_plan import plan_of
from pypsa_nwa.planning.result import Result, Status
from pypsa_nwa.solve.control.background import run_until
from pypsa_nwa.solve.control.deadline import NEVER, Deadline, OutOfTime
from pypsa_nwa.solve.control.limits import RunControl
from pypsa_nwa.solve.methods import solve
from pypsa_nwa.solve.problem import Infeasible, NothingFound, Solution, SolverTrouble, Unbounded, Unsuitable
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.study.fields import check_choice
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study

# PyPSA's own constant, the cost of capacity that exists already, would distort the relative gap.
MODEL_OPTIONS = {"multi_investment_periods": True, "include_objective_constant": False}
# A search is worth starting if the time left is this many times what the candidates take to add to the model.
_TIMES_BUILDING = 4.0
# A model whose candidates are added in less than this many seconds is always built.
_QUICK_BUILD_SECONDS = 1.0
# In static mode, this share of a time limit is kept for operating the design on the true stages.
_SHARE_FOR_TRUE_STAGES = 0.15
# By method: up to so many rows, the grid after each outage is written into the model, for the direct method.
_MOST_OUTAGE_ROWS = {"auto": 3000, "direct": 1_000_000, "decomposed": -1}
_NO_PLAN_MESSAGES = {
    "time_limit": "the time limit left no room to find a plan, and to check and save it: allow more time",
    "effort": "the default effort found neither a plan nor a proof that there is none, and a time limit allows more",
}
# Operates a fitted plan within some limits.
Operate = Callable[[Plan, Options, RunControl], Result]


def plan(n: pypsa.Network, study: Study, mode: Mode, options: Options) -> Result:
    """Find the cheapest plan that the options allow time for."""
    check_choice("mode", mode, Mode)
    control = options.control()
    with quiet():
        horizon = _lay_out_and_reserve_time(n, study, options, control)
        check_memory(horizon)
        result = _plan_if_no_time_to_search(horizon, n, mode, options, control)
        if result is not None:
            return result

        def design() -> Result:
            first_stages = None if mode == "static" else options.first_stages
            return solve_setup(design_problem(horizon, mode).after(first_stages), n, mode, options, control)

        return plan_statically(design, horizon, options, control) if mode == "static" else design()


def _lay_out_and_reserve_time(n: pypsa.Network, study: Study, options: Options, control: RunControl) -> Horizon:
    control.report("building the model")
    horizon = lay_out(n, study)
    control.finishing = seconds_to_finish(horizon, saving=options.command_started is not None)
    return horizon


def _plan_if_no_time_to_search(
    horizon: Horizon, n: pypsa.Network, mode: Mode, options: Options, control: RunControl
) -> Result | None:
    """Where the time limit is too short for the model of all candidates: the last start, or else nothing built."""
    needed = seconds_to_add_candidates(horizon)
    if (
        options.first_stages
        or needed < _QUICK_BUILD_SECONDS
        or not control.reason_to_stop(reserve=_TIMES_BUILDING * needed)
    ):
        return None
    plans = [Plan()]
    if mode == "coordinated" and options.starts:
        plans.insert(0, options.starts[-1])
    for start in plans:
        fixed_plan = fit_plan(horizon.grid, horizon.study, start)
        if any(limit_problems(horizon.grid, horizon.study, fixed_plan)):
            continue
        control.costs_security = False
        with suppress(InfeasibleError):
            result = solve_setup(
                dispatch_problem(horizon, fixed_plan, options),
                n,
                mode,
                replace(options, start=()),
                control,
                locate_failure=False,
            )
            note = "The time limit left no room to search a grid of this size: allow more time."
            notes = (*result.notes, note)
            return replace(
                result,
                status=Status.FEASIBLE,
                stopped="time_limit",
                dispatch_bound=None,
                notes=notes,
                is_last_resort=start is plans[-1],
            )
    return None


def evaluate(n: pypsa.Network, study: Study, fixed_plan: Plan, options: Options) -> Result:
    """Operate and cost a plan that keeps the study's limits."""
    control = options.control()
    with quiet():
        horizon = _lay_out_and_reserve_time(n, study, options, control)
        setup = dispatch_problem(horizon, checked_plan(horizon, fixed_plan), options)
        return solve_setup(setup, n, "given", replace(options, start=()), control)


def checked_plan(horizon: Horizon, given_plan: Plan) -> Plan:
    """A user's plan, fitted to the study's candidates. It is refused if it breaks the study's limits."""
    fitted = fit_plan(horizon.grid, horizon.study, given_plan)
    refuse(limit_problems(horizon.grid, horizon.study, fitted))
    return fitted


def check_study(n: pypsa.Network, study: Study) -> Setup:
    """Raise what building the study's model would raise, without the cost of building all of it."""
    with quiet():
        horizon = lay_out(n, study)
        if not study.days.whole_year:
            check_memory(horizon)
        first_steps = [timeline.first_step() for timeline in horizon.timelines]
        build_matrices(set_up(replace(horizon, timelines=first_steps)), None)
        return set_up(horizon)


def design_problem(horizon: Horizon, mode: Mode) -> Setup:
    """The problem that a mode solves."""
    check_choice("mode", mode, Mode)
    if mode == "static":
        return set_up(held_at_last_stage(horizon), last_build=1)
    setup = set_up(horizon)
    return (
        replace(setup, sites=setup.sites.iloc[:0], contracts=setup.contracts.iloc[:0])
        if mode == "lines-only"
        else setup
    )


def dispatch_problem(horizon: Horizon, fixed_plan: Plan, options: Options) -> Setup:
    """The problem of operating a fitted plan. A user's hook may refer to any candidate."""
    return set_up(horizon, fixed_plan, lean=options.extra_functionality is None)


def plan_statically(
    design: Callable[[], Result],
    horizon: Horizon,
    options: Options,
    control: RunControl,
    operate: Operate | None = None,
) -> Result:
    """Make a static design within `control`, and keep a part of its time limit for `cost_on_true_stages`."""
    control.finishing += _SHARE_FOR_TRUE_STAGES * (control.time_limit or 0.0)
    return cost_on_true_stages(design(), horizon, options, operate)


def cost_on_true_stages(design: Result, horizon: Horizon, options: Options, operate: Operate | None = None) -> Result:
    """A static design on the stages as they really are, with the proof of the design."""

    def in_one_problem(fixed_plan: Plan, options: Options, control: RunControl) -> Result:
        return solve_setup(dispatch_problem(horizon, fixed_plan, options), design.source, "static", options, control)

    fixed_plan = on_true_stages(design.plan, design.study, horizon.study)
    dispatch_options = replace(options, method="auto", start=(), on_plan=None, gap=None, command_started=None)
    if options.time_limit is not None:
        dispatch_options = replace(dispatch_options, time_limit=_SHARE_FOR_TRUE_STAGES * options.time_limit)
    try:
        control = replace(dispatch_options.control(), must_finish=True)
        true_stages = (operate or in_one_problem)(fixed_plan, dispatch_options, control)
    except InfeasibleError as error:
        raise InfeasibleError(f"static mode designs for the last stage alone, and {error}") from None
    return replace(
        true_stages,
        mode=design.mode,
        notes=tuple(dict.fromkeys([*true_stages.notes, *design.notes])),
        status=design.status,
        method=design.method,
        stopped=design.stopped,
        is_last_resort=design.is_last_resort,
        lower_bound=design.lower_bound,
        progress=design.progress,
        design_cost=design.total_cost,
        seconds=design.seconds + true_stages.seconds,
    )


def build_matrices(setup: Setup, extra_functionality: Hook | None, deadline: Deadline = NEVER) -> Matrices:
    """PyPSA's model, then our hook, then the user's."""
    n = setup.network
    try:
        model = run_until(deadline, lambda: create_model(n, consistency_check=False, **MODEL_OPTIONS))
        written = run_until(deadline, lambda: add_planning(setup, model))
    except NotImplementedError as error:
        raise InputError(f"PyPSA cannot model this network: {error}") from None
    except OutOfTime:
        raise NoPlanError(
            "the time limit leaves no room to build the model, and to read and save its result: allow more time"
        ) from None
    if extra_functionality:
        extra_functionality(n, n.snapshots)
    return Matrices(setup, model, written)


@contextmanager
def worker_pool(options: Options) -> Iterator[WorkerPool]:
    """This machine's cores, or the user's Dask cluster."""
    if options.client is None:
        pool = WorkerPool(options.workers)
    else:
        from pypsa_nwa.solve.subproblems.dask_pool import ClusterPool

        pool = ClusterPool(options.client)
    with closing(pool):
        yield pool


def solve_setup(
    setup: Setup, source: pypsa.Network, mode: str, options: Options, control: RunControl, locate_failure: bool = True
) -> Result:
    """The result of one problem. With `locate_failure`, time is spent on saying where an infeasible one fails."""
    if setup.outages and outage_grid_rows(setup) <= _MOST_OUTAGE_ROWS[options.method]:
        setup, options = replace(setup, writes_out_outages=True), replace(options, method="direct")
    matrices = build_matrices(setup, options.extra_functionality, control.last_deadline())
    if setup.writes_out_outages or CUT_OFF_LIMITS in matrices.model.constraints:
        # This model has rows for outages, so it cannot show what they cost.
        control.costs_security = False
    solution, method = solve_matrices(matrices, options, control, locate_failure)
    bound = solution.bound if setup.given_plan is None else -math.inf
    control.report("reading the result", solution.cost / control.money, bound / control.money)
    matrices.write_back(solution)
    result = extract(matrices, solution, source, control, mode, method)
    check_assumed_limits(result.network, setup.horizon.assumed_power_limits)
    notes = (*result.notes, *control.notes)
    return replace(result, notes=notes, custom_constraints=options.extra_functionality is not None)


def solve_matrices(
    matrices: Matrices, options: Options, control: RunControl, locate_failure: bool = True
) -> tuple[Solution, str]:
    """A solution and the method that found it, or an error in the user's terms."""
    horizon = matrices.setup.horizon
    starts = [matrices.start(fit_plan(horizon.grid, horizon.study, start)) for start in options.starts]
    listener = options.on_plan
    if listener is not None:
        control.on_plan = lambda values: listener(plan_of(matrices, values))
    with worker_pool(options) as pool:
        try:
            with control.catching_interrupt():
                return solve(matrices.problem, options.method, control, pool, starts)
        except Infeasible:
            control.report("finding where it fails")
            message = "the plan cannot operate" if matrices.setup.given_plan else "the study is infeasible"
            if matrices.setup.outages:
                message += " if it is to survive each outage"
            if locate_failure:
                message += f": {explain(matrices, pool, control.last_deadline())}"
            raise InfeasibleError(message) from None
        except NothingFound as reason:
            if control.interrupted:
                raise KeyboardInterrupt from None
            if str(reason) == "effort":
                control.report("finding where it fails")
                raise NoPlanError(f"{_NO_PLAN_MESSAGES['effort']}; {explain(matrices, pool)}") from None
            raise NoPlanError(_NO_PLAN_MESSAGES.get(str(reason), f"no plan was found: {reason}")) from None
        except SolverTrouble as trouble:
            raise NoPlanError(
                f"no plan was found, as {trouble}: look for costs, ratings or reactances that are many orders of "
                "magnitude from the others"
            ) from None
        except Unbounded:
            raise InputError("the cost can fall without limit: give each extendable asset a finite maximum") from None
        except Unsuitable as reason:
            raise InputError(f"the decomposed method cannot honour {reason}: use the direct method") from None

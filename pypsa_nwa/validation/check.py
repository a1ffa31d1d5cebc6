"""Runs the checks on a result."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.control.limits import Progress
from pypsa_nwa.validation.ac_flow import check_ac_data, run_ac
from pypsa_nwa.validation.bookkeeping import record_problems
from pypsa_nwa.validation.dc_flow import check_flows
from pypsa_nwa.validation.outages import screen_outages
from pypsa_nwa.validation.secure_plan import check_outages


@dataclass(frozen=True, eq=False)
class Validation:
    """What the checks found.

    `problems` mean that the result is wrong: it was altered, or this tool has a bug. `ac`, `overloads`
    and `islanding` are findings about a correct plan.

    Attributes:
        problems: Each disagreement with pandapower's DC power flow, or within the result.
        dc: By stage, the largest `flow_error_mw`, `imbalance_mw` and `max_loading_percent`.
        ac: By snapshot: convergence, loading, voltages, losses and the error of the DC flows.
        overloads: For each single outage that causes any, the worst overload.
        islanding: Each single outage that cuts buses off.
        notes: What the AC power flow assumed, or why there was none.
        outages: For a secure plan, by `stage` and for each `outage` of the built grid: its `verdict`, which is
            "survived", "cuts off as allowed", "left out" or "failed"; the most `generation_cut_off_mw` and
            `load_cut_off_mw`; and the most loaded `branch` after the planned response, with its `loading_percent` of
            the emergency rating, its `day` and its `step`. An outage has `passed` unless it has failed.
    """

    problems: tuple[str, ...]
    dc: pd.DataFrame
    ac: pd.DataFrame | None = None
    overloads: pd.DataFrame | None = None
    islanding: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    outages: pd.DataFrame | None = None

    @property
    def passed(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems


def check_result(
    result: Result, ac: bool = False, n_minus_1: bool = False, on_progress: Callable[[Progress], None] | None = None
) -> Validation:
    """Check a result with pandapower's DC power flow, and on request with its AC power flow and with outages."""
    report = Options(on_progress=on_progress).reporter()
    report("checking with pandapower")
    ac_table = overloads = islanding = outages = None
    has_ac_data = False
    notes: list[str] = []
    with quiet():
        dc, problems = check_flows(result, report)
        problems.extend(record_problems(result))
        if result.study.security:
            outages, failures = check_outages(result, report)
            problems += failures
        if ac:
            has_ac_data, notes = check_ac_data(result.network)
        if n_minus_1:
            overloads, islanding = screen_outages(result, report)
        if has_ac_data:
            ac_table = run_ac(result, report)
    return Validation(tuple(problems), dc, ac_table, overloads, islanding, tuple(notes), outages)

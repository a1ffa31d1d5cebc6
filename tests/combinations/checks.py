"""What every draw must do. A check that fails raises an error."""

import copy

import pandas as pd
import pytest
from harmless import CHANGES, planned
from reference import reference_cost

import pypsa_nwa as nwa

TOLERANCE = 1e-5


def cost_range(result):
    """Where the best cost lies. The range is as narrow as the gap unless the search stopped early."""
    bound = result.dispatch_bound if result.lower_bound is None else result.lower_bound
    slack = TOLERANCE * abs(result.total_cost) + 0.01
    return (result.total_cost if bound is None else bound) - slack, result.total_cost + slack


def confirm_infeasible(d):
    """Neither the grid as it is, nor the grid with the study's candidates at their largest, can be operated."""
    lines, storage = [], []
    for circuit in d.study["circuits"]:
        lines.append([circuit["earliest_stage"], circuit["name"], circuit.get("max_new", 1)])
    for kind in d.study.get("storage", []):
        for site in d.study["storage_sites"]:
            storage.append([kind["earliest_stage"], site["bus"], kind["max_mw"], kind["max_mw"] * kind["max_hours"]])
    everything = nwa.Plan(
        pd.DataFrame(lines, columns=["stage", "candidate", "circuits"]),
        pd.DataFrame(storage, columns=["stage", "bus", "p_mw", "e_mwh"]),
    )
    for plan in [nwa.Plan(), everything] if lines or storage else [nwa.Plan()]:
        cost = reference_cost(d, plan)
        assert cost is None, f"called infeasible, but plain PyPSA operates it for {cost:.2f}"


def check_reference(d, result):
    expected = reference_cost(d, result.plan)
    assert expected is not None, "plain PyPSA cannot operate the plan"
    low, high = cost_range(result)
    assert low <= expected <= high, f"costs {result.total_cost:.2f}, but {expected:.2f} in plain PyPSA"
    assert result.status == "optimal" or result.method == "decomposed", f"stopped by {result.stopped}"


def check_folder(result, folder):
    check = nwa.save(result, folder / "result", report=False)
    assert check.passed, f"validation: {check.problems}"
    loaded = nwa.load_result(folder / "result")
    assert loaded.costs == pytest.approx(result.costs), "the loaded result has other costs"
    return loaded


def check_changes(d, result, folder, most):
    """Tries the changes in an order that turns with the seed, until `most` of them have applied."""
    start, (low, high) = d.seed % len(CHANGES), cost_range(result)
    for change in CHANGES[start:] + CHANGES[:start]:
        other = change(copy.deepcopy(d), result, folder)
        if other is None:
            continue
        other_low, other_high = cost_range(other)
        message = f"{change.__name__} changes the cost from {result.total_cost:.2f} to {other.total_cost:.2f}"
        assert other_low <= high and low <= other_high, message
        most -= 1
        if most == 0:
            return


def export(d, result, folder):
    nwa.write_excel(result, folder / "plan.xlsx")
    assert len(nwa.to_pandapower(result, len(d.stages)).bus) >= 2
    check = nwa.validate(result)
    assert check.passed, f"validation of the loaded result: {check.problems}"


def replay(d, result, folder):
    try:
        year = nwa.replay(result, workers=1)
    except nwa.InputError:
        return
    assert len(year.days) == d.days * len(d.stages)
    if d.has("days_steps", "days_count_all") and not d.has("step_hours"):
        # The replay then operates the very days for which the plan was made.
        low, high = cost_range(result)
        message = f"costs {result.total_cost:.2f}, but {year.relaxed_cost:.2f} to {year.total_cost:.2f} in a replay"
        assert d.has("unserved_cost") or year.failures.empty, "a planned day fails in the replay"
        assert year.relaxed_cost <= high and low <= year.total_cost, message


def harden(d, result, folder):
    try:
        hardened = planned(d, harden=True)
    except nwa.InputError:
        return
    check = nwa.validate(hardened)
    assert check.passed, f"validation of the hardened plan: {check.problems}"


USES = [export, replay, harden]


def check(d, folder, depth="full"):
    """Returns "passed", "infeasible", or "refused" with the reason.

    The depth "quick" plans, validates and asks the reference. "rotating" adds the saved folder, one harmless
    change and one further use of the result, and "full" adds all of them.
    """
    try:
        result = planned(d)
    except nwa.InputError as error:
        return f"refused: {error}"
    except nwa.InfeasibleError:
        confirm_infeasible(d)
        return "infeasible"
    check_reference(d, result)
    if depth == "quick":
        validation = nwa.validate(result)
        assert validation.passed, f"validation: {validation.problems}"
        return "passed"
    loaded = check_folder(result, folder)
    check_changes(d, result, folder, len(CHANGES) if depth == "full" else 1)
    for use in USES if depth == "full" else [USES[d.seed % len(USES)]]:
        use(d, loaded, folder)
    return "passed"

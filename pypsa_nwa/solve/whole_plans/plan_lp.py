"""A block's LP for whole plans. Its rows for outages hold for the plan in hand alone, and so have few entries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from pypsa_nwa.solve import work
from pypsa_nwa.solve.control.deadline import NEVER, Deadline
from pypsa_nwa.solve.dispatch.days import block_at
from pypsa_nwa.solve.dispatch.single_rows import SingleRows
from pypsa_nwa.solve.outages.buses import balances_of_buses
from pypsa_nwa.solve.outages.description import Weights
from pypsa_nwa.solve.outages.rows import rows_for_this_plan
from pypsa_nwa.solve.outages.warm_rows import Treatment
from pypsa_nwa.solve.problem import Solution
from pypsa_nwa.solve.subproblems.split import Block
from pypsa_nwa.solve.subproblems.warm_lp import SubproblemLP, SubproblemResult
from pypsa_nwa.solve.whole_plans.gains import Injections, cost_changes


@dataclass(frozen=True)
class PlanResult(SubproblemResult):
    """Its `slope` gives a Benders cut while the circuits stay as they are. On them, it is the estimate of `gains.py`.

    Attributes:
        dispatch: That of the block, if it is `feasible`. Storage may still charge and discharge at once in it.
        binding: For each short run of its secured steps, the weights of the rows that bind, times their duals.
    """

    dispatch: Solution | None = None
    binding: Sequence[Weights] = ()


@dataclass(frozen=True)
class _Solved:
    """A solution in the columns and rows of the LP. `binding` has the priced weights of each check."""

    values: np.ndarray
    column_duals: np.ndarray
    row_duals: np.ndarray
    binding: list[Weights]


class PlanLP(SubproblemLP):
    """The same LP for every plan, so that each solve starts from the basis of a plan like it."""

    def __init__(self, block: Block) -> None:
        super().__init__(block, rows_for_this_plan)
        self._block, self._single_rows = (
            replace(block, investments=np.arange(len(block.investments)), secured=()),
            SingleRows(block.operation),
        )
        self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 1.0)
        runs = self._outages.steps if self._outages else []
        self._balances = [balances_of_buses(block.operation, steps) for steps in runs]
        in_balances = sparse.csc_array(self._lp.matrix[self._lp.row_numbers.searchsorted(block.operation.balances)])
        # In the rows of no flow, such as those that limit what is cut off, the duals say what a circuit would gain.
        is_flow = np.zeros(len(block.operation.cost) + 1)
        for steps in runs:
            is_flow[steps.flows] = 1.0
        # As CSR, because a COO array of one row times a vector is a scalar.
        self._relaxed_by = (block.coupling.minimum(0).T * (abs(block.operation.matrix) @ is_flow[:-1] == 0)).tocsr()
        self._injections = [self._columns_at_buses(in_balances, balances) for balances in self._balances]

    @staticmethod
    def _columns_at_buses(in_balances: sparse.csc_array, balances: np.ndarray) -> tuple[np.ndarray, ...]:
        step, bus = np.nonzero(balances >= 0)
        entries = sparse.coo_array(in_balances[balances[step, bus]])
        is_alone = np.bincount(entries.col)[entries.col] == 1
        row = entries.row[is_alone]
        return entries.col[is_alone], step[row], bus[row], entries.data[is_alone]

    def _note_solution(self, solution: highspy.HighsSolution, duals: np.ndarray, outage_duals: np.ndarray) -> None:
        binding = self._outages.binding(outage_duals) if self._outages else []
        by_column, by_row = np.split(duals.copy(), [len(self._lp.cost)])
        self._last = _Solved(np.array(solution.col_value), by_column, by_row, binding)

    def cost(self, x: np.ndarray, penalty: float, responses: Treatment, deadline: Deadline = NEVER) -> PlanResult:
        """Operate the plan `x`."""
        if self._outages:
            self._outages.treat_responses(responses)
        result = self.solve(x, penalty, deadline)
        if not result.feasible:
            return PlanResult(**vars(result))
        lp, last, operation = self._lp, self._last, self._block.operation
        values, duals = lp.originals @ last.values, np.zeros(len(operation.row_lower))
        duals[lp.row_numbers] = last.row_duals
        slope, spent = result.slope, result.work
        self._single_rows.set_duals(block_at(self._block, x), duals, values, lp.originals @ last.column_duals)
        if self._outages:
            slope, spent = self._with_estimates(slope, np.append(values, x), duals, spent)
        cost = float(operation.cost @ values)
        dispatch = Solution(values, duals, cost, min(cost, result.value), imbalance=np.zeros(len(duals)))
        return PlanResult(result.value, slope, result.imbalance, True, spent, dispatch, last.binding)

    def _with_estimates(
        self, slope: np.ndarray, x: np.ndarray, duals: np.ndarray, spent: float
    ) -> tuple[np.ndarray, float]:
        assert self._outages is not None
        first_investment, last = len(self._block.operation.cost), self._last
        estimates, is_circuit = -(self._relaxed_by @ duals.clip(max=0)), np.zeros(len(slope), bool)
        prices = duals[self._block.operation.balances]
        room = np.nan_to_num(np.abs(self._current_bounds[:, : len(last.values)] - last.values), posinf=0.0)
        for built, binding, balances, (column, step, bus, factor) in zip(
            self._outages.built, last.binding, self._balances, self._injections, strict=True
        ):
            steps = built.steps
            injections = Injections(
                step, bus, factor, last.column_duals[column], rise=room[1, column], fall=room[0, column]
            )
            by_bus = np.append(prices, 0.0)[balances]
            changes = cost_changes(built, built.monitors(np.append(x, 0.0)), by_bus, binding, injections)
            estimates[steps.share_columns - first_investment] += changes @ steps.share_factors
            is_circuit[steps.share_columns[steps.share_factors[~steps.is_sized].indices] - first_investment] = True
            spent += work.estimates(len(binding), len(steps.grid.ends))
        return np.where(is_circuit, estimates, slope), spent

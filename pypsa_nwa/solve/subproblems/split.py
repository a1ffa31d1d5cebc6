"""Splits a problem into investments and the blocks of operation that they leave independent."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_nwa.solve.problem import Problem


@dataclass(frozen=True)
class Block:
    """One day's operation, or several days' where constraints tie them together.

    Attributes:
        operation: The problem in the block's rows and operating columns, as if every investment were 0.
        coupling: What the investments `investments` add to each row.
        investments: Positions among the investment columns.
        investment_bounds: The lower and the upper bounds of those investments.
        rows: The block's rows in the whole problem.
        columns: Its columns there.
    """

    operation: Problem
    coupling: sparse.csr_array
    investments: np.ndarray
    investment_bounds: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True)
class Decomposition:
    """The problem in the investment `columns` and the rows that hold nothing else, and the blocks."""

    master: Problem
    columns: np.ndarray
    blocks: list[Block]


def _days_in_rows(problem: Problem) -> sparse.csr_array:
    """By row and day: nonzero where the row has a variable of that day."""
    operating = np.flatnonzero(problem.block >= 0)
    days = sparse.csr_array((np.ones(len(operating)), (operating, problem.block[operating])))
    days.resize((len(problem.cost), days.shape[1]))
    return sparse.csr_array(abs(problem.matrix) @ days)


def rows_over_several_days(problem: Problem) -> np.ndarray:
    """The rows that tie days together."""
    return np.flatnonzero(np.diff(_days_in_rows(problem).indptr) > 1)


def decompose(problem: Problem) -> Decomposition:
    """Days that share a row end up in one block."""
    operating, investment = np.flatnonzero(problem.block >= 0), np.flatnonzero(problem.block < 0)
    touched = _days_in_rows(problem)
    _, group_of_day = connected_components(touched.T @ touched, directed=False)
    used = np.diff(touched.indptr) > 0
    row_group = np.full(len(used), -1)
    row_group[used] = group_of_day[touched.indices[touched.indptr[:-1][used]]]
    column_group = group_of_day[problem.block[operating]]
    blocks, bounds = [], np.array([problem.lower, problem.upper])[:, investment]
    for group in np.unique(column_group):
        rows, columns = np.flatnonzero(row_group == group), operating[column_group == group]
        coupling = problem.matrix[rows][:, investment]
        investments = np.unique(coupling.indices)
        blocks.append(
            Block(
                problem.part(rows, columns),
                coupling[:, investments],
                investments,
                bounds[:, investments],
                rows,
                columns,
            )
        )
    return Decomposition(problem.part(np.flatnonzero(~used), investment), investment, blocks)

"""Splits a problem into investments and the blocks of operation that they leave independent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_nwa.solve.outages.description import SecuredSteps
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
        secured: Its steps that must survive outages, in the columns of `operation` followed by `investments`.
    """

    operation: Problem
    coupling: sparse.csr_array
    investments: np.ndarray
    investment_bounds: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    secured: tuple[SecuredSteps, ...] = ()


@dataclass(frozen=True)
class Decomposition:
    """The problem in the investment `columns` and the rows that hold nothing else, and the blocks."""

    master: Problem
    columns: np.ndarray
    blocks: list[Block]

    def with_numbers_of(self, problem: Problem) -> "Decomposition":
        """The same split of `problem`, which differs only in the limits of its blocks and in its costs."""
        blocks = []
        for block in self.blocks:
            operation = replace(
                block.operation,
                row_lower=problem.row_lower[block.rows],
                row_upper=problem.row_upper[block.rows],
                lower=problem.lower[block.columns],
                upper=problem.upper[block.columns],
                cost=problem.cost[block.columns],
            )
            blocks.append(replace(block, operation=operation))
        return Decomposition(replace(self.master, cost=problem.cost[self.columns]), self.columns, blocks)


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
    groups = np.unique(column_group)
    column_sets = [operating[members] for members in _members(column_group, groups)]
    blocks = list(_blocks(problem, _members(row_group, groups), column_sets, investment))
    if problem.secured:
        blocks = list(_with_secured_steps(problem, blocks, investment))
    return Decomposition(problem.part(np.flatnonzero(~used), investment), investment, blocks)


def _members(group_of: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """For each of `groups`, the positions that belong to it, in order."""
    order = np.argsort(group_of, kind="stable")
    starts, ends = np.searchsorted(group_of[order], groups), np.searchsorted(group_of[order], groups, side="right")
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


def _blocks(
    problem: Problem, row_sets: list[np.ndarray], column_sets: list[np.ndarray], investment: np.ndarray
) -> Iterator[Block]:
    """Cutting each block out of the whole problem would take long, so they are cut out a few at a time."""
    bounds = np.array([problem.lower, problem.upper])[:, investment]
    at_once = math.isqrt(len(row_sets)) or 1
    for first in range(0, len(row_sets), at_once):
        some_rows, some_columns = row_sets[first : first + at_once], column_sets[first : first + at_once]
        several = problem.part(np.concatenate(some_rows), np.concatenate([investment, *some_columns]))
        next_row, next_column = 0, len(investment)
        for rows, columns in zip(some_rows, some_columns, strict=True):
            own_rows, own_columns = next_row + np.arange(len(rows)), next_column + np.arange(len(columns))
            next_row, next_column = next_row + len(rows), next_column + len(columns)
            coupling = several.matrix[own_rows][:, : len(investment)]
            investments = np.unique(coupling.indices)
            operation = several.part(own_rows, own_columns)
            yield Block(operation, coupling[:, investments], investments, bounds[:, investments], rows, columns)


def _with_secured_steps(problem: Problem, blocks: list[Block], investment: np.ndarray) -> Iterator[Block]:
    """The blocks with their own steps. What decides a flow's share is in its rows, so the block has it."""
    block_of, position = np.full((2, len(problem.cost)), -1)
    for number, block in enumerate(blocks):
        block_of[block.columns], position[block.columns] = number, np.arange(len(block.columns))
    block_of_step = [block_of[steps.flows.max(axis=1)] for steps in problem.secured]
    for number, block in enumerate(blocks):
        position[investment] = -1
        position[investment[block.investments]] = len(block.columns) + np.arange(len(block.investments))
        secured = []
        for steps, numbers in zip(problem.secured, block_of_step, strict=True):
            if (numbers == number).any():
                secured.append(steps.only(np.flatnonzero(numbers == number)).renumbered(position))
        yield replace(block, secured=tuple(secured))

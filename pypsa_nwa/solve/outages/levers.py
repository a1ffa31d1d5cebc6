"""Checks the outages that bring levers into play, in a whole plan.

Most of them cut off a spur, and one plant with room to spare can make up for it. That is tried first. The others get
the LP of a response, in which the allowances are further monitors.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import work
from pypsa_nwa.solve.outages.description import Levers, Weights
from pypsa_nwa.solve.outages.overloads import OVERLOAD_TOLERANCE, BuiltGrid, Overloads
from pypsa_nwa.solve.outages.power_flow import in_parts
from pypsa_nwa.solve.outages.reserves import Reserves
from pypsa_nwa.solve.outages.responses import ResponseProblem, Responses
from pypsa_nwa.solve.problem import ROUNDING_ERROR

# So many plants are tried for a spur, those with the most to spare first.
_PLANTS_TRIED = 12


class LeverCheck:
    """For the dispatch that `Headroom` has `filled`. A "move" is the power at a bus of the `Reserves`, or else a lever.

    Attributes:
        is_in_play: By outage, whether one of its own levers has a range. If not, it is an ordinary outage.
        work: What the check has taken so far.
    """

    def __init__(self, built: BuiltGrid, monitors: np.ndarray, filled: np.ndarray) -> None:
        assert built.steps.grid.levers is not None
        self._built, self._monitors, self._filled, self.work = built, monitors, filled, 0.0
        self._levers, self._ranges = built.steps.grid.levers, filled[built.steps.levers]
        has_range = (np.abs(self._ranges) > ROUNDING_ERROR).any(axis=0)
        self.is_in_play = (self._levers.own @ (1.0 * has_range) > 0) & built.topology.lost.any(axis=1)

    @cached_property
    def _reserves(self) -> Reserves:
        return Reserves.of(self._built.steps, self._filled)

    @cached_property
    def _spurs(self) -> tuple[np.ndarray, ...]:
        """The outages that are just the loss of a bridge with one dark end: each one, its branch and that bus.

        Then, by step and outage, what that end sends over the branch, and how much of that its levers can take up.
        """
        topology, grid, (bus_of, sign_of) = self._built.topology, self._built.steps.grid, self._levers.single_feeds
        is_single = self.is_in_play & (np.count_nonzero(topology.lost, axis=1) == 1)
        outage, position = np.nonzero(topology.splits & is_single[:, None])
        branch, (row, lever) = grid.lost_branches[outage, position], self._levers.own[outage].nonzero()
        is_at = (bus_of[lever, None] == grid.ends[branch[row]]) & (sign_of[lever, None] != 0)
        # By end, by whether it sends or draws, by outage and by step.
        room = np.zeros((2, 2, len(outage), len(self._monitors)))
        entry, end = np.nonzero(is_at)
        np.add.at(room, (end, (sign_of[lever[entry]] > 0).astype(int), row[entry]), self._ranges[:, lever[entry]].T)
        is_dark = room.sum(axis=(1, 3)) > 0
        kept = np.flatnonzero(is_dark[0] != is_dark[1])
        end = is_dark[1, kept].astype(int)
        sent = self._monitors[:, branch[kept]] * topology.lost[outage, position][kept] * (1 - 2 * end)
        can_take = np.where(sent > 0, room[end, 0, kept].T, room[end, 1, kept].T)
        return outage[kept], branch[kept], grid.ends[branch[kept], end], sent, can_take

    def cutting_off_too_much(self) -> Overloads:
        """The spurs whose levers cannot take up their flow, the worst first."""
        outage, branch, _, sent, can_take = self._spurs
        excess = np.abs(sent) - can_take
        step, spur = np.nonzero(excess > OVERLOAD_TOLERANCE)
        found = Overloads(
            step, outage[spur], branch[spur], excess[step, spur], np.sign(self._monitors[step, branch[spur]])
        )
        return found.only(np.argsort(-found.excess, kind="stable"))

    def doubtful(self) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """By step and outage, whether it needs an LP; and the step, outage, move and MW where one plant will do."""
        built, topology, (outage, branch, dark_bus, sent, can_take) = self._built, self._built.topology, self._spurs
        is_doubtful = np.tile(self.is_in_play, (len(sent), 1))
        is_doubtful[:, outage] = np.abs(sent) > OVERLOAD_TOLERANCE
        buses, signs, spare = self._spare()
        limited = np.append(np.flatnonzero(topology.joins), np.arange(len(topology.joins), topology.monitor_count))
        limits = np.where(limited < len(topology.joins), built.ratings[:, limited], 0.0) + OVERLOAD_TOLERANCE
        at_dark = topology.read(topology.states(dark_bus[:, None], np.ones(1)), limited)
        found = [(np.zeros(0, int),) * 3 + (np.zeros(0),)]
        for step, side in np.ndindex(len(sent), 2):
            direction = 1 - 2 * side
            is_open = (direction * sent[step] > OVERLOAD_TOLERANCE) & (
                np.abs(sent[step]) <= can_take[step] + ROUNDING_ERROR
            )
            for move in np.argsort(-spare[side, step], kind="stable")[:_PLANTS_TRIED]:
                spur = np.flatnonzero(is_open & (np.abs(sent[step]) <= spare[side, step, move]))
                if not len(spur):
                    break
                at_plant = topology.read(topology.states(buses[[move], None], np.ones(1)), limited)
                after = np.abs(self._monitors[step, limited] + sent[step, spur, None] * (at_plant - at_dark[spur]))
                on_spur = after[np.arange(len(spur)), limited.searchsorted(branch[spur])]
                spur = spur[(after <= limits[step]).all(axis=1) & (on_spur <= OVERLOAD_TOLERANCE)]
                self.work += work.outage_screening(0, after.size // 10)
                is_open[spur] = is_doubtful[step, outage[spur]] = False
                found.append(
                    (np.full(len(spur), step), outage[spur], np.full(len(spur), move), sent[step, spur] * signs[move])
                )
        return is_doubtful, tuple(map(np.concatenate, zip(*found, strict=True)))

    def _spare(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By move, its bus and sign; and by direction, step and move, how far it can shift the power there alone."""
        reserves, (bus_of, sign_of) = self._reserves, self._levers.single_feeds
        of_plants = [self._ranges * (self._levers.is_shared & (sign_of == sign)) for sign in (1, -1)]
        spare = np.concatenate([reserves.ranges, of_plants], axis=2)
        return np.append(reserves.buses, bus_of), np.append(np.ones(len(reserves.buses)), sign_of), spare

    @cached_property
    def _problem(self) -> "_LeverProblem":
        return _LeverProblem(self._built, self._reserves.buses, self._levers, self._ranges)

    def responses(self, is_doubtful: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Responses]]:
        """Some pairs of a step and an outage at a time, with the least moves for them."""
        step, outage = np.nonzero(is_doubtful)
        for part in in_parts(len(step), self._built.topology.monitor_count // 4):
            responses = self._problem.solve(self._monitors, self._reserves, step[part], outage[part])
            self.work += responses.work
            yield step[part], outage[part], responses

    def weights_of(self, step: np.ndarray, outage: np.ndarray, responses: Responses) -> Weights:
        """Those of the pairs that fail."""
        fails = responses.fails
        by_monitor, allowances = np.hsplit(responses.weights[fails], [self._built.topology.monitor_count])
        return replace(Weights.of_table(step[fails], outage[fails], by_monitor), allowances=allowances.clip(min=0))

    def moves(self) -> Iterator[tuple[np.ndarray, np.ndarray, sparse.csr_array]]:
        """For a secure dispatch: some steps and outages, each with a row of its moves."""
        is_doubtful, (step, outage, move, mw) = self.doubtful()
        shape = len(step), len(self._reserves.buses) + len(self._levers.draws)
        yield step, outage, sparse.csr_array((mw, (np.arange(len(step)), move)), shape)
        for step, outage, responses in self.responses(is_doubtful):
            yield step, outage, sparse.csr_array(responses.changes)


class _LeverProblem(ResponseProblem):
    """Its `changes` are by move. `ranges` are by step and lever."""

    def __init__(self, built: BuiltGrid, buses: np.ndarray, levers: Levers, ranges: np.ndarray) -> None:
        super().__init__(built, buses)
        self._table, self._ranges, topology = levers, ranges, built.topology
        used = np.unique(levers.feeds.indices)
        of_levers = levers.feeds[:, used] @ topology.read(topology.states(used[:, None], np.ones(1)))
        no_draws = np.zeros((levers.draws.shape[1], len(buses)))
        self.effects = np.block([[self.effects, of_levers.T], [no_draws, levers.draws.T]])
        self._bus_count = self.effects.shape[1]

    def _levers(self, reserves: Reserves, step: np.ndarray, outage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = self._ranges[step] * self._table.serves[outage].toarray() * ~self._table.is_forced
        ranges = np.concatenate([reserves.ranges[:, step], [free, np.zeros(free.shape)]], axis=2)
        return ranges, np.ones(ranges.shape[1:])

    def _start(
        self, monitors: np.ndarray, step: np.ndarray, outage: np.ndarray, ranges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """An allowance begins at its limit, which is so high that no grant takes it below the opposite one."""
        before, limits = super()._start(monitors, step, outage, ranges)
        forced, count = np.flatnonzero(self._table.is_forced), before.shape[1]
        moves = self._ranges[step][:, forced] * self._table.serves[outage][:, forced].toarray()
        flows, drawn = np.hsplit(moves @ self.effects[:, forced - len(self._table.draws)].T, [count])
        at_limit = 1 + np.abs(drawn) - ranges[0] @ self.effects[count:].clip(max=0).T
        return np.hstack([before + super()._after(flows, outage), at_limit + drawn]), np.hstack([limits, at_limit])

    def _after(self, changes: np.ndarray, outage: np.ndarray) -> np.ndarray:
        flows, allowances = np.hsplit(changes, [self.built.topology.monitor_count])
        return np.hstack([super()._after(flows, outage), allowances])

    def factors(self, outage: np.ndarray, monitor: np.ndarray) -> np.ndarray:
        """No outage changes what a lever draws from an allowance."""
        factors, is_flow = self.effects[monitor], monitor < self.built.topology.monitor_count
        factors[is_flow] = super().factors(outage[is_flow], monitor[is_flow])
        return factors

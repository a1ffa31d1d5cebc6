"""A part of the grid that is cut off goes dark, with no more generation and load than the study accepts.

What crossed the lost branch is taken up at its dark end, by one lever for each direction. The flows behind it then stay
as they were, and so within their limits. Those levers know only the net power, so further rows count all that is lost.
"""

from collections.abc import Iterator
from typing import NamedTuple

import linopy
import numpy as np

from pypsa_nwa.formulation.security.bus_terms import Amount, BusTerms, negated
from pypsa_nwa.formulation.security.flow_parts import FlowParts
from pypsa_nwa.formulation.security.gap_rows import GapRows, Term
from pypsa_nwa.horizon.security.outage_names import Outage
from pypsa_nwa.horizon.security.separations import FAR_SIDE, Separation
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.study.security import AcceptedLosses

# The rows that limit a dispatch by what an outage would cut off.
CUT_OFF_LIMITS = "nwa_cut_off"


class DarkLever(NamedTuple):
    """It feeds `sign` times its MW into a `bus`. Its range is an `entry` of the variable of the levers."""

    bus: int
    sign: float
    entry: int


def accepted_losses(setup: Setup) -> AcceptedLosses | None:
    """Where a study accepts none, a corrective response still lets any plant trip."""
    assert setup.study.security is not None
    if setup.study.losses is None and setup.study.security.response == "corrective":
        return AcceptedLosses.model_construct(lost_generation_mw=np.inf, lost_load_mw=0.0)
    return setup.study.losses


class DarkParts:
    """Adds the ranges of the levers to `rows`. Nothing is taken to exceed `most` MW.

    Attributes:
        limits: The rows that count all that is lost.
    """

    def __init__(
        self, m: linopy.Model, setup: Setup, parts: FlowParts, rows: GapRows, losses: AcceptedLosses, most: float
    ) -> None:
        self._sizes, self._parts, self._rows, self._losses, self._most = (
            setup.horizon.bus_sizes,
            parts,
            rows,
            losses,
            most,
        )
        self.limits, self._at = GapRows(CUT_OFF_LIMITS, parts), BusTerms(m, setup)

    def levers(self, stage: int, outage: Outage, separation: Separation) -> Iterator[DarkLever]:
        """Those of one outage. It also gets its limits."""
        rows, sizes, losses, at = self._rows, self._sizes[stage - 1], self._losses, self._at
        buses = np.concatenate(list(separation.dark_buses.values()))
        load, drawn, has_others = sizes.load[buses].sum(), sizes.drawn[buses].sum(), sizes.others[buses].any()
        has_stores, charging = sizes.stores[buses].any(), at.charging(buses)
        most_drawn = losses.lost_load_mw if load or has_others else 0.0
        # Where all of the load may be lost, so may what is being charged.
        if load <= losses.lost_load_mw:
            most_drawn += np.inf if has_stores and not has_others else drawn
        can_feed = sizes.plants[buses].any() or has_others or has_stores or bool(charging)
        ranges = {
            -1.0: (losses.lost_generation_mw if can_feed else 0.0, []),
            1.0: (most_drawn, charging if load <= losses.lost_load_mw else []),
        }
        terms: dict[float, list[Term]] = {sign: [] for sign, (most, besides) in ranges.items() if most or besides}
        for sign, own in terms.items():
            most, besides = ranges[sign]
            for end in separation.dark_ends:
                rating = self._parts.most_lost(end.label, outage.lost[end.label], self._most)
                entry = rows.while_open(stage, outage, end.detour, rating if besides else min(most, rating), end.label)
                own.append((rows.name, entry, 1.0))
                yield DarkLever(end.bus, sign, entry)
            if (besides or len(own) > 1) and np.isfinite(most):
                rows.row(stage, [*own, *negated(besides)], most)
        # Both directions at once would let plants trade places for nothing, so each gets only what is really there.
        if len(terms) > 1 and not (has_others or has_stores):
            generation, constant = at.generation(buses)
            rows.row(stage, [*terms[-1.0], *negated([*generation, *at.discharging(buses)])], constant + drawn)
            served, constant = at.load(buses)
            rows.row(stage, [*terms[1.0], *negated([*served, *charging])], constant + drawn)
        self._limit_generation(stage, outage, separation, buses)
        self._limit_load(stage, outage, separation, buses)

    def _limit_generation(self, stage: int, outage: Outage, separation: Separation, buses: np.ndarray) -> None:
        sizes, pieces, at = self._sizes[stage - 1], separation.dark_buses, self._at
        # In one piece, the net power shows what its storage sends out.
        sending = {
            piece: at.discharging(own) for piece, own in pieces.items() if len(pieces) > 1 and not sizes.load[own].any()
        }
        largest = np.inf if any(sending.values()) else sizes.plants[buses].sum()
        if largest > self._losses.lost_generation_mw:
            amounts = {piece: at.generation(own) for piece, own in pieces.items()}
            amounts = {piece: ([*terms, *sending.get(piece, ())], mw) for piece, (terms, mw) in amounts.items()}
            self._limit(stage, outage, separation, amounts, min(largest, self._most), self._losses.lost_generation_mw)

    def _limit_load(self, stage: int, outage: Outage, separation: Separation, buses: np.ndarray) -> None:
        sizes, at, most = self._sizes[stage - 1], self._at, self._losses.lost_load_mw
        is_too_much = sizes.load[buses].sum() > most
        # In one piece without a plant, the net power is all the load.
        has_feed = sizes.plants[buses].any() or (len(separation.dark_buses) > 1 and at.charging(buses))
        if not ((is_too_much and has_feed) or (not is_too_much and at.made_up(buses))):
            return
        amounts = {}
        for piece, own in separation.dark_buses.items():
            terms, constant = at.load(own)
            if is_too_much and sizes.load[own].any():
                terms += [*at.charging(own), *negated([*at.discharging(own), *at.reserves(own)])]
            amounts[piece] = terms, constant
        self._limit(stage, outage, separation, amounts, self._most, most)

    def _limit(
        self,
        stage: int,
        outage: Outage,
        separation: Separation,
        amounts: dict[int, Amount],
        largest: float,
        most: float,
    ) -> None:
        """Each piece's amount is lost, or is passed on to the far side along ties that are there."""
        rows = self.limits
        lost = {piece: rows.variable(stage) for piece in amounts}
        terms = {piece: [*own, (CUT_OFF_LIMITS, lost[piece], -1.0)] for piece, (own, _) in amounts.items()}
        for tie in dict.fromkeys(tie for end in separation.dark_ends for tie in end.gap.ties):
            passed = rows.variable(stage)
            left = rows.left_of(tie.label, outage.lost.get(tie.label, 0), -largest)
            rows.row(stage, [(CUT_OFF_LIMITS, passed, 1.0), *left], 0.0)
            terms[tie.start].append((CUT_OFF_LIMITS, passed, -1.0))
            if tie.end != FAR_SIDE:
                terms[tie.end].append((CUT_OFF_LIMITS, passed, 1.0))
        for piece, (_, constant) in amounts.items():
            rows.row(stage, terms[piece], -constant)

        counted = [(CUT_OFF_LIMITS, entry, 1.0) for entry in lost.values()]
        if len(outage.lost) == 1:
            (label,) = outage.lost
            # A branch that the plan lacks cuts nothing off.
            if self._parts.can_be_absent[self._parts.branches.index.get_loc(label)]:
                counted, most = [*counted, *rows.left_of(label, 0, largest)], most + largest
            if len(separation.dark_ends) > 1:
                # Nor is an island of new buses cut off from a grid that it never joined. Its levers limit it.
                apart = rows.variable(stage)
                for end in separation.dark_ends:
                    level = rows.while_open(stage, outage, end.gap, largest)
                    rows.row(stage, [(CUT_OFF_LIMITS, apart, 1.0), (CUT_OFF_LIMITS, level, -1.0)], 0.0)
                counted.append((CUT_OFF_LIMITS, apart, -1.0))
        rows.row(stage, counted, most)

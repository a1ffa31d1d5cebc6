"""A part of the grid that is cut off goes dark, with no more generation and load than the study accepts.

What crossed the lost branch is taken up at its dark end, by one lever for each direction. The flows behind it then stay
as they were, and so within their limits. Those levers know only the net power, so further rows count all that is lost.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import linopy
import numpy as np
import pandas as pd

from pypsa_nwa.formulation import flexibility, storage
from pypsa_nwa.formulation.security.flow_parts import FlowParts
from pypsa_nwa.formulation.security.gap_rows import GapRows, Term
from pypsa_nwa.formulation.security.reserves import UP
from pypsa_nwa.horizon.security.bus_sizes import BusSizes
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
        self._m, self._setup, self._parts, self._rows, self._losses, self._most = m, setup, parts, rows, losses, most
        self.limits = GapRows(CUT_OFF_LIMITS, parts)
        n, units = setup.network, setup.network.generators
        is_shedding = units.index.isin(setup.shedding())
        can_produce = (units.sign > 0) & ((units.p_max_pu > 0) | units.index.isin(n.generators_t.p_max_pu.columns))
        self._generation = [self._at_buses("Generator-p", units.bus[can_produce & ~is_shedding], units.sign)]
        self._charging = [
            self._at_buses("StorageUnit-p_store", n.storage_units.bus, 1.0),
            self._at_buses(storage.CHARGE, setup.sites.bus, 1.0),
        ]
        responders = setup.responders()
        # Besides the loads themselves, these make up what a dark part fails to serve.
        self._unserved = [
            *self._charging,
            self._at_buses("Generator-p", units.bus[is_shedding], -units.sign),
            self._at_buses("StorageUnit-p_dispatch", n.storage_units.bus, -1.0),
            self._at_buses(storage.DISCHARGE, setup.sites.bus, -1.0),
            self._at_buses(flexibility.REDUCED, setup.contracts.bus, -1.0),
            self._at_buses(flexibility.MADE_UP, setup.contracts.bus, 1.0),
            self._at_buses(UP, responders.bus[responders.component != "Generator"], -1.0),
        ]

    def _at_buses(self, name: str, buses: pd.Series, factor: pd.Series | float) -> dict[int, list[Term]]:
        """By position of a bus, the terms of the assets there. `buses` is by the second dimension of the variable."""
        terms: dict[int, list[Term]] = {}
        if name in self._m.variables and len(buses):
            labels = self._m[name].labels
            assets = next(labels.indexes[dim] for dim in labels.dims if dim != "snapshot")
            factors = pd.Series(factor, buses.index, dtype=float)
            at = self._setup.network.buses.index.get_indexer(buses)
            for bus, position, own in zip(at, assets.get_indexer(buses.index), factors, strict=True):
                if position >= 0:
                    terms.setdefault(bus, []).append((name, position, own))
        return terms

    def levers(self, stage: int, outage: Outage, separation: Separation) -> Iterator[DarkLever]:
        """Those of one outage. It also gets its limits."""
        rows, sizes, losses = self._rows, self._setup.horizon.bus_sizes[stage - 1], self._losses
        buses = np.concatenate(list(separation.dark_buses.values()))
        load, has_others, charging = sizes.load[buses].sum(), sizes.others[buses].any(), _terms(self._charging, buses)
        can_feed = sizes.plants[buses].any() or has_others or bool(charging)
        most_drawn = losses.lost_load_mw if load or has_others else 0.0
        # Where all of the load may be lost, so may what is being charged.
        if load <= losses.lost_load_mw:
            most_drawn += sizes.drawn[buses].sum()
        else:
            charging = []
        for sign, most, besides in (
            (-1.0, losses.lost_generation_mw if can_feed else 0.0, []),
            (1.0, most_drawn, charging),
        ):
            if not (most or besides):
                continue
            terms: list[Term] = []
            for end in separation.dark_ends:
                rating = self._parts.most_lost(end.label, outage.lost[end.label], self._most)
                entry = rows.while_open(stage, outage, end.gap, rating if besides else min(most, rating), end.label)
                terms.append((rows.name, entry, 1.0))
                yield DarkLever(end.bus, sign, entry)
            if (besides or len(terms) > 1) and np.isfinite(most):
                rows.row(stage, [*terms, *((name, position, -1.0) for name, position, _ in besides)], most)
        self._limit_what_is_lost(stage, outage, separation, sizes, buses)

    def _limit_what_is_lost(
        self, stage: int, outage: Outage, separation: Separation, sizes: BusSizes, buses: np.ndarray
    ) -> None:
        n, losses, pieces = self._setup.network, self._losses, separation.dark_buses
        plants, load = sizes.plants[buses].sum(), sizes.load[buses].sum()
        if plants > losses.lost_generation_mw:
            amounts = {piece: (_terms(self._generation, own), 0.0) for piece, own in pieces.items()}
            self._limit(stage, outage, separation, amounts, min(plants, self._most), losses.lost_generation_mw)
        # Without a plant, the net power is all the load.
        if plants and load > losses.lost_load_mw:
            loads = n.loads[n.loads.active]
            demand = n.get_switchable_as_dense("Load", "p_set")[loads.index].to_numpy() * -loads.sign.to_numpy()
            bus = n.buses.index.get_indexer(loads.bus)
            amounts = {
                piece: (_terms(self._unserved, own), demand[:, np.isin(bus, own)].sum(axis=1))
                for piece, own in pieces.items()
            }
            self._limit(stage, outage, separation, amounts, self._most, losses.lost_load_mw)

    def _limit(
        self,
        stage: int,
        outage: Outage,
        separation: Separation,
        amounts: Mapping[int, tuple[list[Term], float | np.ndarray]],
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
        rows.row(stage, [(CUT_OFF_LIMITS, entry, 1.0) for entry in lost.values()], most)


def _terms(tables: list[dict[int, list[Term]]], buses: np.ndarray) -> list[Term]:
    return [term for table in tables for bus in buses.tolist() for term in table.get(bus, ())]

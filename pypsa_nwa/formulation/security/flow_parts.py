"""Every branch, existing or new, described in one way.

A branch has a part for each number of circuits that it can have. A part is the flow in one of those circuits. It
carries that many times itself, and is limited by its rating times its `share`, which is 1 for the true number and 0
for the others. A branch that simply exists has one part. `circuits.py` has the parts of the candidates.
"""

import linopy
import numpy as np
import pandas as pd

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.circuits import FLOW, has_exactly_by_stage
from pypsa_nwa.formulation.pypsa_model import ABSENT, dispatch_of, size_of, variable_of
from pypsa_nwa.horizon.candidates.angle_bounds import AngleBounds, existing_branches
from pypsa_nwa.horizon.security.branches import CANDIDATE
from pypsa_nwa.horizon.security.outages import Outage
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import NOMINAL


class FlowParts:
    """The parts of all rows of the branch table, in its order.

    Attributes:
        branches: The branch table.
        part: The coordinate.
        branch_of: Each part's position in the branch table.
        circuits: Each part's number of circuits. An existing branch counts as one, however many it has.
        flow: By snapshot and part. It is absent where a branch is out of service.
        share: By stage and part. For an extendable branch it is the size in MW.
        limit: By snapshot and part, the emergency rating for each unit of `share`.
        reverse_limit: The same from bus1 to bus0. It differs only for a link.
    """

    def __init__(self, m: linopy.Model, setup: Setup, axes: Axes) -> None:
        assert setup.outages is not None
        self._setup = setup
        self.branches = branches = setup.outages.branches
        is_candidate = branches.component == CANDIDATE
        counts = [
            np.arange(most + 1) if new else np.ones(1)
            for new, most in zip(is_candidate, branches.circuits, strict=True)
        ]
        self.circuits = np.concatenate(counts)
        self.branch_of = np.repeat(np.arange(len(branches)), list(map(len, counts)))
        self.part = axis("part", range(len(self.circuits)))

        of_parts = branches.iloc[self.branch_of]
        labels = np.full((len(setup.steps), len(self.part)), ABSENT)
        limits, shares = np.zeros((2, *labels.shape)), []
        for component in of_parts.component.unique():
            parts = self.part[of_parts.component == component]
            names = pd.Index(of_parts.name.iloc[parts], name="name")
            if component == CANDIDATE:
                labels[:, parts], limits[:, :, parts], share = _of_candidates(
                    m, setup, axes, names, self.circuits[parts]
                )
            else:
                labels[:, parts], limits[:, :, parts], share = _of_existing(m, setup, axes, component, names)
            shares.append(share.assign_coords(part=parts))
        self.flow = variable_of(m, "nwa_part_flow", axes.by_snapshot(labels, self.part))
        self.share = linopy.merge(shares, dim="part").sel(part=self.part)
        self.limit, self.reverse_limit = limits * of_parts.emergency_rating.to_numpy()

    def lost_circuits(self, outages: list[Outage]) -> np.ndarray:
        """By outage and branch, in the unit of `circuits`."""
        unit = self.branches.circuits.where(self.branches.component != CANDIDATE, 1.0).to_numpy()
        lost = np.zeros((len(outages), len(self.branches)))
        for row, outage in enumerate(outages):
            lost[row, self.branches.index.get_indexer(list(outage.lost))] = list(outage.lost.values())
        return lost / unit

    def idle_limits(self, year: int, outages: list[Outage]) -> np.ndarray:
        """By outage and branch: the most that one circuit of a candidate would carry, where none is in service."""
        branches, circuits = self.branches, self._setup.circuits
        limits = np.zeros((len(outages), len(branches)))
        if circuits.empty:
            return limits
        emergency = branches.set_index(["component", "name"]).emergency_rating
        bounds = AngleBounds(self._setup, existing_branches(self._setup, year), emergency)
        is_candidate = (branches.component == CANDIDATE).to_numpy()
        order = circuits.index.get_indexer(branches.name[is_candidate])
        shift, x = circuits["shift"].abs().to_numpy(float), circuits.x.abs().to_numpy(float)
        for row, lost in enumerate(self.lost_circuits(outages)):
            gone = [emergency.index[position] for position in np.flatnonzero((lost >= 1) & ~is_candidate)]
            limits[row, is_candidate] = ((bounds.without(gone) + shift) / x)[order]
        return limits


def _of_existing(
    m: linopy.Model, setup: Setup, axes: Axes, component: str, names: pd.Index
) -> tuple[np.ndarray, np.ndarray, linopy.LinearExpression]:
    """The labels of the flows, the limits in both directions, and the shares."""
    n, nominal = setup.network, NOMINAL[component]
    static, letter = n.c[component].static.loc[names], nominal[0]
    flow = dispatch_of(m, axes, f"{component}-{letter}", names)
    forward = n.get_switchable_as_dense(component, f"{letter}_max_pu")[names]
    reverse = -n.get_switchable_as_dense(component, "p_min_pu")[names] if component == "Link" else forward
    is_extendable = static[f"{nominal}_extendable"]
    mw = static[nominal].where(~is_extendable, 1.0)
    limits = np.array([(forward * mw).fillna(0), (reverse * mw).fillna(0)], float)
    size = size_of(m, static.assign(**{nominal: 1.0}), component, nominal, names)
    return flow.labels.to_numpy(), limits, (size * labelled(1.0, axes.stage)).rename(name="part")


def _of_candidates(
    m: linopy.Model, setup: Setup, axes: Axes, names: pd.Index, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, linopy.LinearExpression]:
    """The same for the parts of candidates, of which each has a name and a count."""
    rows, counts = setup.circuits.index.get_indexer(names), counts.astype(int)
    labels = m[FLOW].labels.transpose("snapshot", "circuit", "count").to_numpy()[:, rows, counts]
    limits = np.broadcast_to(setup.circuits.limit.to_numpy(float)[rows], (2, *labels.shape))
    part = axis("part", range(len(rows)))
    exactly = has_exactly_by_stage(m).data.drop_vars(["circuit", "count"])
    share = exactly.isel(circuit=labelled(rows, part), count=labelled(counts, part))
    return labels, limits, linopy.LinearExpression(share, m)

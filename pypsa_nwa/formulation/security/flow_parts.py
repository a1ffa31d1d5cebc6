"""Every branch, existing or new, described in one way.

A branch has a part for each number of circuits that it can have. A part is the flow in one of those circuits. It
carries that many times itself, and is limited by its rating times its `share`, which is 1 for the true number and 0
for the others. A branch that simply exists has one part. `circuits.py` and `replacements.py` have the others.
"""

from collections.abc import Sequence

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.circuits import FLOW, IN_SERVICE, has_exactly_by_stage
from pypsa_nwa.formulation.pypsa_model import ABSENT, dispatch_of, size_of, variable_of
from pypsa_nwa.formulation.replacements import REPLACED_FLOW, replaced_branches, share_in_service
from pypsa_nwa.horizon.candidates.angle_bounds import AngleBounds, existing_branches
from pypsa_nwa.horizon.security.branches import CANDIDATE
from pypsa_nwa.horizon.security.outage_names import Outage
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import NOMINAL


class FlowParts:
    """The parts of all rows of the branch table, in its order.

    Attributes:
        branches: The branch table.
        can_be_absent: Whether each branch is a candidate, or can be replaced.
        circuits_in_one: By branch, how many real circuits count as one in `circuits`.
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
        self.branches = branches = setup.outages.branches
        keys = list(zip(branches.component, branches.name, strict=True))
        is_candidate, is_replaced = (
            (branches.component == CANDIDATE).to_numpy(),
            np.array([key in setup.replaced for key in keys]),
        )
        self.can_be_absent = is_candidate | is_replaced
        self.circuits_in_one = _circuits_in_one(branches)
        most = np.where(is_candidate, branches.circuits, 1)
        counts = [np.arange(1 - absent, top + 1.0) for absent, top in zip(self.can_be_absent, most, strict=True)]
        self.circuits = np.concatenate(counts)
        self.branch_of = np.repeat(np.arange(len(branches)), list(map(len, counts)))
        self.part = axis("part", range(len(self.circuits)))

        of_parts = branches.iloc[self.branch_of]
        labels = np.full((len(setup.steps), len(self.part)), ABSENT)
        limits, shares = np.zeros((2, *labels.shape)), []
        kinds = pd.DataFrame({"component": of_parts.component.to_numpy(), "is_replaced": is_replaced[self.branch_of]})
        for (component, are_replaced), positions in kinds.groupby(["component", "is_replaced"]).indices.items():
            parts, names = self.part[positions], pd.Index(of_parts.name.iloc[positions], name="name")
            if component == CANDIDATE:
                found = _of_candidates(m, setup, names, self.circuits[parts].astype(int))
            elif are_replaced:
                found = _of_replaced(m, setup, component, names, self.circuits[parts].astype(int))
            else:
                found = _of_existing(m, setup, axes, component, names)
            labels[:, parts], limits[:, :, parts], share = found
            shares.append(share.assign_coords(part=parts))
        self.flow = variable_of(m, "nwa_part_flow", axes.by_snapshot(labels, self.part))
        self.share = linopy.merge(shares, dim="part").sel(part=self.part)
        self.limit, self.reverse_limit = limits * of_parts.emergency_rating.to_numpy()
        self._network = setup.network

    def most_lost(self, label: str, lost: int, most: float) -> float:
        """The MW that so many circuits of a branch can have carried, or `most` if that is less."""
        branch = self.branches.index.get_loc(label)
        part = self.branch_of.searchsorted(branch, side="right") - 1
        limit = max(self.limit[:, part].max(), self.reverse_limit[:, part].max())
        kind, name = self.branches.component[label], self.branches.name[label]
        is_extendable = kind != CANDIDATE and self._network.c[kind].static.at[name, f"{NOMINAL[kind]}_extendable"]
        return most if is_extendable else min(most, lost / self.circuits_in_one[branch] * limit)


def _circuits_in_one(branches: pd.DataFrame) -> np.ndarray:
    return branches.circuits.where(branches.component != CANDIDATE, 1.0).to_numpy()


def lost_circuits(branches: pd.DataFrame, outages: list[Outage]) -> sparse.csr_array:
    """By outage and branch, in the unit of `circuits`."""
    branch = branches.index.get_indexer([label for outage in outages for label in outage.lost])
    counts = np.array([count for outage in outages for count in outage.lost.values()], float)
    starts = np.cumsum([0, *(len(outage.lost) for outage in outages)])
    return sparse.csr_array(
        (counts / _circuits_in_one(branches)[branch], branch, starts), (len(outages), len(branches))
    )


def idle_limits(setup: Setup, year: int, outages: list[Outage]) -> np.ndarray:
    """By outage and branch: the most that one circuit would carry, where none is in service and that can be."""
    assert setup.outages is not None
    branches = setup.outages.branches
    keys = list(zip(branches.component, branches.name, strict=True))
    limits = np.zeros((len(outages), len(branches)))
    if setup.circuits.empty:
        return limits
    emergency = branches.set_index(["component", "name"]).emergency_rating
    bounds = AngleBounds(setup, existing_branches(setup, year), emergency)
    # The bounds are for the candidates, and then for the branches that can be replaced.
    position_of = {key: position for position, key in enumerate(keys)}
    positions = [position_of[key] for key in (*((CANDIDATE, name) for name in setup.circuits.index), *setup.replaced)]
    shifts = np.append(setup.circuits["shift"], replaced_branches(setup)["shift"]).astype(float)
    reactances = branches.x.iloc[positions].abs().fillna(np.inf).to_numpy()
    for row, lost in enumerate(lost_circuits(branches, outages).toarray()):
        gone = [keys[position] for position in np.flatnonzero(lost >= 1)]
        limits[row, positions] = (bounds.without(gone) + np.abs(shifts)) / reactances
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


def _of_replaced(
    m: linopy.Model, setup: Setup, component: str, names: pd.Index, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, linopy.LinearExpression]:
    """The same for the parts of branches that can be replaced, of which each has a name and a count."""
    n, rows = setup.network, [list(setup.replaced).index((component, name)) for name in names]
    labels = m[REPLACED_FLOW].labels.transpose("snapshot", "branch", "count").to_numpy()[:, rows, counts]
    limits = (n.get_switchable_as_dense(component, "s_max_pu") * n.c[component].static.s_nom)[names].to_numpy(float)
    shares = share_in_service(setup, m[IN_SERVICE].sel(number=1, drop=True))
    return labels, limits, _picked(shares, "branch", rows, counts)


def _of_candidates(
    m: linopy.Model, setup: Setup, names: pd.Index, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, linopy.LinearExpression]:
    """The same for the parts of candidates."""
    rows = setup.circuits.index.get_indexer(names)
    labels = m[FLOW].labels.transpose("snapshot", "circuit", "count").to_numpy()[:, rows, counts]
    return labels, setup.limits.to_numpy()[:, rows], _picked(has_exactly_by_stage(m), "circuit", rows, counts)


def _picked(
    shares: linopy.LinearExpression, dim: str, rows: Sequence[int], counts: np.ndarray
) -> linopy.LinearExpression:
    """By stage and part, from an expression by stage, `dim` and count."""
    part = axis("part", range(len(rows)))
    data = shares.data.drop_vars([dim, "count"]).isel({dim: labelled(rows, part), "count": labelled(counts, part)})
    return linopy.LinearExpression(data, shares.model)

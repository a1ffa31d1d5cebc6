"""Variables and rows whose limits depend on whether a plan closes a gap after an outage."""

from collections import defaultdict
from collections.abc import Iterable

import linopy
import numpy as np
from scipy import sparse

from pypsa_nwa.formulation.axes import Axes, axis
from pypsa_nwa.formulation.security.flow_parts import FlowParts
from pypsa_nwa.formulation.sparse_sums import affine_sums
from pypsa_nwa.horizon.security.outage_names import Outage
from pypsa_nwa.horizon.security.separations import FAR_SIDE, Gap

# A term is the name of a variable, a position along its second dimension, and a factor.
Term = tuple[str, int, float]
_SHARE = "share"


class GapRows:
    """Collects the entries of the variable `name`, and rows on it. Each is there in every snapshot of one stage."""

    def __init__(self, name: str, parts: FlowParts) -> None:
        self.name, self._parts = name, parts
        self._variables: list[tuple[int, float]] = []
        self._rows: list[tuple[int, float | np.ndarray]] = []
        self._entries: dict[str, list[tuple[float, int, int]]] = defaultdict(list)

    def variable(self, stage: int, most: float = np.inf) -> int:
        """The position of a new entry, which lies between 0 and `most`."""
        self._variables.append((stage, most))
        return len(self._variables) - 1

    def row(self, stage: int, terms: Iterable[Term], most: float | np.ndarray) -> None:
        """The sum of the terms is at most a number, or one for each snapshot."""
        for name, position, factor in terms:
            self._entries[name].append((factor, len(self._rows), position))
        self._rows.append((stage, most))

    def left_of(self, label: str, lost: int, factor: float) -> list[Term]:
        """Terms that add up to `factor` if a branch has circuits left once it has `lost` some, and otherwise to 0."""
        parts = self._parts
        branch = parts.branches.index.get_loc(label)
        own = np.arange(*parts.branch_of.searchsorted([branch, branch + 1]))
        return [(_SHARE, part, factor) for part in own[parts.circuits[own] > lost / parts.circuits_in_one[branch]]]

    def while_open(self, stage: int, outage: Outage, gap: Gap, most: float, lost: str = "") -> int:
        """A new entry that is 0 where the plan closes the gap, or lacks the branch that is `lost`.

        Each piece has a level, which is 0 on the far side. A tie that is there keeps its two ends at one level.
        """
        level = {piece: self.variable(stage, most) for piece in (gap.pieces if gap.can_close else [gap.start])}
        for tie in gap.ties if gap.can_close else ():
            terms = [(self.name, level[tie.start], 1.0), *self.left_of(tie.label, outage.lost.get(tie.label, 0), most)]
            self.row(stage, terms if tie.end == FAR_SIDE else [*terms, (self.name, level[tie.end], -1.0)], most)
        if lost and self._parts.can_be_absent[self._parts.branches.index.get_loc(lost)]:
            self.row(stage, [(self.name, level[gap.start], 1.0), *self.left_of(lost, 0, -most)], 0.0)
        return level[gap.start]

    def write(self, m: linopy.Model, axes: Axes) -> None:
        """Add everything to the model."""
        if not self._variables:
            return
        entry, row = axis("entry", range(len(self._variables))), axis("row", range(len(self._rows)))
        stage, most = map(np.array, zip(*self._variables, strict=True))
        is_there = axes.stage_of == axes.by_snapshot(stage, entry)
        m.add_variables(0, axes.by_snapshot(most, entry), name=self.name, mask=is_there)
        if row.empty:
            return
        sums = []
        for name, entries in self._entries.items():
            source = self._parts.share if name == _SHARE else 1 * m[name]
            dim = next(dim for dim in source.coord_dims if dim not in ("snapshot", "stage"))
            factors, *positions = zip(*entries, strict=True)
            own = affine_sums(source, dim, sparse.csr_array((factors, positions), (len(row), source.sizes[dim])), row)
            sums.append(axes.in_each_snapshot(own) if name == _SHARE else own)
        limits = np.column_stack([np.broadcast_to(most, axes.stage_of.size) for _, most in self._rows])
        is_there = axes.stage_of == axes.by_snapshot([stage for stage, _ in self._rows], row)
        m.add_constraints(sum(sums[1:], sums[0]) <= axes.by_snapshot(limits, row), name=self.name, mask=is_there)

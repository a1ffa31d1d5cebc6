"""Lower bounds for both criteria, by branching on the circuits about which the futures disagree.

The commitments are split into sets by limits on their circuits. In each set, no commitment costs a future less than
that future's bound within the limits. So the best of the sets bounds the best of all commitments.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_nwa.analysis.hedging.projects import CIRCUIT, circuits_by, differences, up_to
from pypsa_nwa.analysis.hedging.search import NEGLIGIBLE, Criterion, Search
from pypsa_nwa.analysis.hedging.trials import Question, Trial
from pypsa_nwa.horizon.candidates.first_stages import CountLimit
from pypsa_nwa.study.fields import MAX_CIRCUITS_PER_CANDIDATE


@dataclass(frozen=True, eq=False)
class _Branch:
    """A set of commitments, and by future its best plan and its bound there."""

    limits: tuple[CountLimit, ...]
    trials: dict[str, Trial]
    bounds: pd.Series


class Proof:
    """The bounds of a search. Commitments that turn up on the way are tried in it."""

    def __init__(self, search: Search) -> None:
        self._search = search
        trials = {future: search.alone[future] for future in search.futures}
        self._branches = [_Branch((), trials, search.bounds_alone)]

    def bound(self, criterion: Criterion) -> float:
        """No commitment has a lower worst regret, or a lower expected cost. It may be minus infinity."""
        least = float(self._scores(criterion).min())
        return max(least, 0.0) if criterion == "regret" else least

    def _scores(self, criterion: Criterion) -> pd.Series:
        # A future's best known cost is not below its true least cost, so these regrets are not above the true ones.
        return self._search.scores(criterion, pd.DataFrame([branch.bounds for branch in self._branches]))

    def tighten(self, most_plans: int) -> None:
        """Split the weakest branch of each criterion, in turn, while that can help and so many plans are not made."""
        search = self._search
        end, open_criteria = search.trials.asked + most_plans, list(search.criteria)
        while open_criteria and search.trials.asked < end:
            criterion = open_criteria.pop(0)
            if self._can_gain(criterion) and self._split(self._branches[self._scores(criterion).argmin()]):
                open_criteria.append(criterion)

    def _can_gain(self, criterion: Criterion) -> bool:
        """Branching does not close the gaps of the single plans, so it helps only where those are the smaller part."""
        search = self._search
        least = search.least_costs
        gaps = least - search.bounds_alone
        own_gap = gaps.max() if criterion == "regret" else (gaps * search.probabilities).sum()
        gap = search.scores(criterion, search.costs).min() - self.bound(criterion)
        return bool(gap > 2 * own_gap + NEGLIGIBLE * least.abs().max())

    def _split(self, branch: _Branch) -> bool:
        """False if its futures agree on the circuits. Their first stages are then worth a try."""
        stages = self._search.trials.stages
        firsts = [up_to(stages, trial.projects) for trial in branch.trials.values() if not trial.failure]
        disputed = [each for first in firsts for each in differences(firsts[0], first) if each.kind == CIRCUIT]
        if not disputed:
            for first in firsts:
                self._search.try_as_change(first)
            return False
        project = min(disputed)
        fewest = min(circuits_by(project.stage, project.name, first) for first in firsts)
        at_most = CountLimit(project.stage, project.name, 0, fewest)
        if at_most in branch.limits:
            # A circuit that has retired is counted here as built, but not by the limit.
            return False
        more = CountLimit(project.stage, project.name, fewest + 1, MAX_CIRCUITS_PER_CANDIDATE)
        self._branches.remove(branch)
        self._branches += [self._narrowed(branch, limit) for limit in (at_most, more)]
        return True

    def _narrowed(self, branch: _Branch, limit: CountLimit) -> _Branch:
        """Only the futures whose plans break the new limit are planned again."""
        search, limits = self._search, (*branch.limits, limit)
        breaking = [
            future
            for future, trial in branch.trials.items()
            if not limit.least <= circuits_by(limit.stage, limit.candidate, trial.projects) <= limit.most
        ]
        answers = search.trials.answer([Question(search.mode, future, limits=limits) for future in breaking])
        trials = {**branch.trials, **dict(zip(breaking, answers, strict=True))}
        return _Branch(limits, trials, np.maximum(branch.bounds, [trial.bound for trial in trials.values()]))

"""Tries commitments against every future, and improves the best ones by local changes."""

from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np
import pandas as pd

from pypsa_nwa.analysis.hedging.projects import Projects, continued, differences, largest_of, steps_toward, up_to
from pypsa_nwa.analysis.hedging.trials import Question, Trial, Trials
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.planning.options import Mode
from pypsa_nwa.study.futures import Future

Criterion = Literal["regret", "expected"]
# A regret below this share of a future's cost is within the default gap of a plan.
NEGLIGIBLE = 1e-4


@dataclass
class Commitment:
    """The projects of the first stages, and what follows from them in each future."""

    projects: Projects
    outcomes: dict[str, Trial]


class Search:
    """The search in one mode.

    Attributes:
        alone: Each future's own plan, as if it were known from the start.
        commitments: By name, those that were tried in every future.
    """

    def __init__(self, trials: Trials, mode: Mode, futures: tuple[Future, ...]) -> None:
        self.trials, self.mode = trials, mode
        self.futures = [future.name for future in futures]
        self.probabilities = pd.Series([future.probability for future in futures], self.futures, float)
        self.criteria: list[Criterion] = ["regret"] if self.probabilities.isna().any() else ["regret", "expected"]
        self.alone: dict[str, Trial] = {}
        self.commitments: dict[str, Commitment] = {}
        self._given_up: list[Projects] = []
        self._numbers = count(1)

    @property
    def costs(self) -> pd.DataFrame:
        """By commitment and future. A cost is infinite where there is no plan."""
        rows = [[each.outcomes[future].cost for future in self.futures] for each in self.commitments.values()]
        return pd.DataFrame(rows, list(self.commitments), self.futures, float)

    def best_trial(self, future: str) -> Trial:
        """The cheapest plan known for a future."""
        trials = [self.alone[future], *(each.outcomes[future] for each in self.commitments.values())]
        return min(trials, key=lambda trial: trial.cost)

    @property
    def least_costs(self) -> pd.Series:
        """By future."""
        return pd.Series({future: self.best_trial(future).cost for future in self.futures})

    @property
    def bounds_alone(self) -> pd.Series:
        """By future, the bound of its own plan."""
        return pd.Series({future: self.alone[future].bound for future in self.futures})

    def scores(self, criterion: Criterion, costs: pd.DataFrame) -> pd.Series:
        """The worst regret or the expected cost of each row. It is infinite if any future cannot be served."""
        if criterion == "regret":
            return (costs - self.least_costs).max(axis=1)
        expected = (costs * self.probabilities).sum(axis=1)
        return expected.where(~np.isposinf(costs).any(axis=1), np.inf)

    def best(self, criterion: Criterion) -> str | None:
        """None if no commitment serves every future. Of equally good ones, that with the least mean cost."""
        costs = self.costs
        ranks = pd.DataFrame({"score": self.scores(criterion, costs), "mean": costs.mean(axis=1)})
        ranks = ranks[np.isfinite(ranks.score)].sort_values(["score", "mean"], kind="stable")
        return ranks.index[0] if len(ranks) else None

    def plan_alone(self, starts: dict[str, Trial]) -> None:
        """Plan each future and the mean one, each from the plan that `starts` has for it."""
        names = list(self.trials.studies)
        usable = {name: (trial.projects,) for name, trial in starts.items() if not trial.failure}
        questions = [Question(self.mode, name, starts=usable.get(name, ())) for name in names]
        self.alone = dict(zip(names, self.trials.answer(questions), strict=True))

    def try_their_first_stages(self) -> None:
        """Try the first stages of each of those plans. If none serves every future, try them all together."""
        firsts = {
            name: up_to(self.trials.stages, trial.projects) for name, trial in self.alone.items() if not trial.failure
        }
        self.try_everywhere(firsts)
        if self.best("regret") is None:
            union = largest_of(list(firsts.values()), self.trials.fitted, self.trials.stages)
            self.try_everywhere({"all together": union})

    def try_everywhere(self, commitments: dict[str, Projects]) -> None:
        """Try those that are new in every future."""
        new: dict[str, Projects] = {}
        for name, projects in commitments.items():
            if all(differences(projects, other) for other in (*new.values(), *self._tried())):
                new[unused_name(name, [*self.commitments, *new])] = projects
        questions = {(name, future): self._question(new[name], future) for name in new for future in self.futures}
        answers = dict(zip(questions, self.trials.answer(list(questions.values())), strict=True))
        for name, projects in new.items():
            self.commitments[name] = Commitment(projects, {future: answers[name, future] for future in self.futures})

    def take_over(self, name: str, other: Commitment) -> None:
        """Try a commitment from another search, and keep its plans where they are cheaper and fit this mode."""
        self.try_everywhere({name: other.projects})
        own = next(each for each in self.commitments.values() if not differences(each.projects, other.projects))
        for future, trial in other.outcomes.items():
            fits = self.mode != "lines-only" or self.trials.is_lines_only(trial.projects)
            if fits and trial.cost < own.outcomes[future].cost:
                own.outcomes[future] = trial

    def try_as_change(self, projects: Projects) -> None:
        """Try a commitment that is no future's own."""
        if not self.has_tried(projects):
            self.try_everywhere({f"change {next(self._numbers)}": projects})

    def has_tried(self, projects: Projects) -> bool:
        """Whether they are one of the `commitments`."""
        return not all(differences(projects, other) for other in self._tried())

    def _tried(self) -> list[Projects]:
        return [commitment.projects for commitment in self.commitments.values()]

    def _question(self, commitment: Projects, future: str) -> Question:
        stages = self.trials.stages
        if up_to(stages, self.alone[future].projects) == commitment:
            return Question(self.mode, future)
        last_stage = len(self.trials.studies[future].stages)
        start = continued(commitment, stages, self.best_trial(future).projects, last_stage)
        return Question(self.mode, future, commitment, starts=(start,))

    def improve(self, most_plans: int) -> None:
        """Change the best commitment of each criterion, in turn, until no change helps or so many plans are made."""
        end = self.trials.asked + most_plans
        open_criteria = list(self.criteria)
        while open_criteria and self.trials.asked < end:
            criterion = open_criteria.pop(0)
            if self._try_a_change(criterion):
                open_criteria.append(criterion)

    def _try_a_change(self, criterion: Criterion) -> bool:
        """Take one project from the best plan of a future that regrets the commitment. False if all were tried."""
        name = self.best(criterion)
        if name is None:
            return False
        costs, least = self.costs.loc[name], self.least_costs
        regrets = (costs - least)[costs - least > NEGLIGIBLE * least.abs()]
        if criterion == "expected":
            regrets *= self.probabilities[regrets.index]
        for future in regrets.sort_values(ascending=False, kind="stable").index:
            goal = up_to(self.trials.stages, self.best_trial(future).projects)
            for changed in steps_toward(self.commitments[name].projects, goal):
                if all(differences(changed, other) for other in (*self._tried(), *self._given_up)):
                    # A change that does not even help the future that it comes from is not tried in the others.
                    if self.trials.answer([self._question(changed, future)])[0].cost < costs[future]:
                        self.try_as_change(changed)
                    else:
                        self._given_up.append(changed)
                    return True
        return False

"""Plans a future with its first stages settled, here or on a cluster, and never twice."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pypsa

from pypsa_nwa.analysis import planner
from pypsa_nwa.analysis.hedging.projects import CIRCUIT, STORAGE, Projects, as_plan, projects_of
from pypsa_nwa.errors import InfeasibleError, NoPlanError
from pypsa_nwa.horizon.candidates.first_stages import CountLimit, FirstStages
from pypsa_nwa.horizon.candidates.fitting import fit_study
from pypsa_nwa.planning.options import Mode, Options
from pypsa_nwa.solve.subproblems.dask_pool import map_on_cluster
from pypsa_nwa.study.schema import Study

# The shares of the effort of `plan` for a future on its own, and for its later stages from a good start.
_EFFORT_ALONE, _EFFORT_AFTER_COMMITMENT = 0.8, 0.2


@dataclass(frozen=True)
class Question:
    """What does a future cost, if its first stages are the `commitment`, if there is one, and keep the `limits`?"""

    mode: Mode
    future: str
    commitment: Projects | None = None
    limits: tuple[CountLimit, ...] = ()
    starts: tuple[Projects, ...] = ()

    @property
    def key(self) -> str:
        """The same for all questions that differ only in their starts."""
        commitment = None if self.commitment is None else sorted(self.commitment.items())
        return hashlib.sha256(repr((self.mode, self.future, commitment, self.limits)).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Trial:
    """The answer. With no plan, the cost is infinite, and so is the bound if it is proven that there is none."""

    projects: Projects
    cost: float
    bound: float
    failure: str = ""


class Store(Protocol):
    """Keeps trials, so that an interrupted run can go on."""

    def get(self, key: str) -> Trial | None:
        """A trial that was kept."""

    def put(self, key: str, trial: Trial) -> None:
        """Keep one."""


class Trials:
    """For the `studies` by the name of their future, of which the first `stages` are committed.

    The mode "lines-only" keeps the storage that the study forces in, as a plan without that would break the study.

    `asked` counts the different questions so far, whether or not the store had their answers. `fitted` is the
    first study, with its candidates under the names that plans use.
    """

    def __init__(
        self, n: pypsa.Network, studies: dict[str, Study], stages: int, options: Options, store: Store | None
    ) -> None:
        self._n, self._options, self._store = n, options, store
        self.studies, self.stages = studies, stages
        self._answers: dict[str, Trial] = {}
        self.fitted = fit_study(n, next(iter(studies.values())))
        sites = self.fitted.storage_sites or ()
        self._forced = {(site.technology, site.bus) for site in sites if site.force == "in"}

    def is_lines_only(self, projects: Projects) -> bool:
        """Whether they have no contract, and no storage but what is forced in."""
        return all(
            each.kind == CIRCUIT or (each.kind == STORAGE and (each.name, each.bus) in self._forced)
            for each in projects
        )

    @property
    def asked(self) -> int:
        return len(self._answers)

    def answer(self, questions: list[Question]) -> list[Trial]:
        """These do not depend on each other, so a cluster takes them all at once."""
        waiting = {}
        for question in questions:
            if question.key not in self._answers:
                if self._store and (kept := self._store.get(question.key)):
                    self._answers[question.key] = kept
                else:
                    waiting[question.key] = question
        for key, trial in zip(waiting, self._plan_each(list(waiting.values())), strict=True):
            self._answers[key] = trial
            if self._store:
                self._store.put(key, trial)
        return [self._answers[question.key] for question in questions]

    def _plan_each(self, questions: list[Question]) -> Iterator[Trial]:
        options = self._options
        if options.client is not None and len(questions) > 1:
            remote = replace(options, client=None, workers=1, on_progress=None)
            options.reporter()(f"making {len(questions)} plans on the cluster")
            yield from map_on_cluster(options.client, _plan, [self._task(each, remote) for each in questions])
            return
        for question in questions:
            label = f"plan {self.asked + 1}, {question.future}{', lines only' * (question.mode == 'lines-only')}"
            yield _plan(*self._task(question, options.labelled(label)))

    def _task(self, question: Question, options: Options) -> tuple[pypsa.Network, Study, Mode, Options]:
        plan = None if question.commitment is None else as_plan(question.commitment)
        starts = [as_plan(start) for start in question.starts]
        study, mode = self.studies[question.future], question.mode
        if mode == "lines-only" and self._forced:
            forced = tuple(site for site in study.storage_sites or () if site.force == "in")
            study, mode = study.model_copy(update={"storage_sites": forced, "flexibility": ()}), "coordinated"
            # The user's starts may have other sites.
            options = replace(options, start=())
        options = replace(
            options,
            effort=options.effort * (_EFFORT_AFTER_COMMITMENT if plan else _EFFORT_ALONE),
            first_stages=FirstStages(self.stages, plan, question.limits) if plan or question.limits else None,
            start=starts if plan or question.limits else [*options.starts, *starts],
            costs_security=False,
            on_plan=None,
        )
        return self._n, study, mode, options


def _plan(n: pypsa.Network, study: Study, mode: Mode, options: Options) -> Trial:
    try:
        result = planner.plan(n, study, mode, options)
    except NoPlanError as error:
        return Trial({}, np.inf, np.inf if isinstance(error, InfeasibleError) else -np.inf, str(error))
    if result.stopped == "interrupted":
        raise KeyboardInterrupt
    bound = -np.inf if result.lower_bound is None else result.lower_bound
    return Trial(projects_of(result.plan), result.total_cost, bound)

"""What `hedge` returns."""

from dataclasses import dataclass

import pandas as pd

from pypsa_nwa.planning.result import Result
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The best commitment found by one criterion.

    Attributes:
        commitment: Its name in the tables.
        plan: What it builds.
        value: Its worst regret, or its expected cost.
        lower_bound: No commitment has a lower value. None if nothing is proven.
        value_of_knowing: What knowing the future would save: at most for regret, and on average for expected cost.
        without_storage: The value of the best commitment found if no stage may have storage or flexible demand.
            It is infinite if none serves every future, and None if the study has neither.
        commitment_without_storage: What that one builds.
        results: By future, the whole plan that follows.
        projects: By `future`, the rows of those plans. `in_every_future` says whether all futures build the project,
            in some stage and size.
    """

    commitment: str
    plan: Plan
    value: float
    lower_bound: float | None
    value_of_knowing: float
    without_storage: float | None
    commitment_without_storage: Plan | None
    results: dict[str, Result]
    projects: pd.DataFrame

    @property
    def option_value(self) -> float | None:
        """What storage and flexible demand save by this criterion."""
        return None if self.without_storage is None else self.without_storage - self.value


@dataclass(frozen=True, eq=False)
class Hedge:
    """Commitments, tried against the futures of `study`.

    Attributes:
        regret: By `commitment` and `future`: the `cost`, and the `regret`, which is that less the future's least cost.
            Both are infinite where there is no plan, and `failed` says why.
        futures: By future: its `probability`, the least `cost` found for it, and a `lower_bound` on that.
        commitments: The projects of each `commitment`.
        recommendations: By the criterion "regret", and "expected" if there are probabilities. It is empty if no
            commitment was found that serves every future.
    """

    study: Study
    regret: pd.DataFrame
    futures: pd.DataFrame
    commitments: pd.DataFrame
    recommendations: dict[str, Recommendation]

    @property
    def results(self) -> dict[tuple[str, str], Result]:
        """Each recommended plan, by commitment and future."""
        results = {}
        for each in self.recommendations.values():
            results.update({(each.commitment, future): result for future, result in each.results.items()})
        return results

    def _repr_html_(self) -> str:
        table = self.regret.pivot_table("regret", "commitment", "future", sort=False)
        return str(table.to_html(float_format="{:,.2f}".format))

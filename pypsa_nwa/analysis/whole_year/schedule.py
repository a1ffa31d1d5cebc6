"""How many groups of days, and how much time, each round of a search over the year gets."""

from pypsa_nwa.horizon.batches import bus_snapshots, day_count, dispatch_variables, extendable_assets
from pypsa_nwa.horizon.candidates.fitting import site_table
from pypsa_nwa.horizon.checks.memory import variable_count
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.horizon.windows import has_commitment
from pypsa_nwa.solve.control.limits import Role, RunControl

# The most groups, and the most snapshots times buses and candidates in them: by default, and with a limit or a gap.
_DEFAULT_GROUPS, _DEFAULT_CELLS = 120, 140_000
_MOST_GROUPS, _MOST_CELLS = 240, 320_000
# The bound that follows the rounds gets at most so many cells, and so many times their groups.
_BOUND_CELLS = 360_000
_BOUND_GROWTH = 2.8
# For each group, that bound takes this share of the time of a draft.
_BOUND_SHARE = 0.3
# A round is the last if it has this share of the most groups, as one more would gain little.
_NEARLY_ALL = 0.75
# A year of no more days than this, in all stages, is planned as it is, if those limits allow.
_FEW_DAYS = 75
# So is one whose storage ties its days together, up to this many variables. Mean days would undersize such storage.
_FEW_VARIABLES = 60_000
# For that reason, the sizes of the network's own assets alone come from one LP up to these: with a time limit, or none.
_VARIABLES_TO_SIZE_IN_TIME, _VARIABLES_TO_SIZE = 150_000, 1_500_000
_FIRST_GROUPS_PER_STAGE = 8
# A round has at most this many times the groups of the one before, and is expected to take as much longer.
_GROWTH = 2
# The first round gets this share of the spare time, and this share of the default effort.
_FIRST_SHARE_OF_TIME = 0.25
_FIRST_EFFORT = 0.3
_DRAFT_EFFORT = 0.6
# The last round proves this share of the target gap, and leaves the rest for the error of the mean days.
_LAST_SHARE_OF_GAP = 0.5
# Until it is measured, a dispatch of the year takes this long for each snapshot and bus.
_DISPATCH_SECONDS = 4e-5
# The margin on that time. A dispatch takes longer if it also makes a result.
_DISPATCH_MARGIN = 1.25
# A repair takes this share of the time of a draft, after a dispatch that ended at this share of the year.
_REPAIR_SHARE = 0.4
_LEAST_SECONDS = 2.0


def is_one_problem(year: Horizon, seeks_plan: bool, control: RunControl) -> bool:
    """Whether the year is small enough to be solved without groups."""
    if day_count(year) <= min(_FEW_DAYS, _DEFAULT_CELLS / _cells_per_day(year)):
        return True
    study = year.study
    if not year.carries_energy or has_commitment(year):
        return False
    if seeks_plan and (study.circuits or study.storage or study.flexibility):
        return variable_count(year) <= _FEW_VARIABLES
    most = _VARIABLES_TO_SIZE if control.time_limit is None and not study.security else _VARIABLES_TO_SIZE_IN_TIME
    return bool(extendable_assets(year)) and dispatch_variables(year) <= most


def _cells_per_day(year: Horizon) -> float:
    buses = len(year.grid.buses)
    steps = bus_snapshots(year) / buses / day_count(year)
    return steps * (buses + len(year.study.circuits) + len(site_table(year.study)))


class Schedule:
    """The sizes and limits of the rounds within those of `control`.

    Attributes:
        first_groups_per_stage: Besides the extreme days.
    """

    def __init__(self, year: Horizon, control: RunControl) -> None:
        self._control = control
        most = min(_MOST_GROUPS, _MOST_CELLS / _cells_per_day(year))
        if control.counts_work:
            most = min(most, control.effort * min(_DEFAULT_GROUPS, _DEFAULT_CELLS / _cells_per_day(year)))
        self._most_groups = min(int(most), day_count(year))
        self._most_bound_groups = min(_MOST_GROUPS, _BOUND_CELLS / _cells_per_day(year))
        share = self._most_groups // (_GROWTH * len(year.timelines))
        self.first_groups_per_stage = max(1, min(_FIRST_GROUPS_PER_STAGE, share))
        self._dispatch_seconds = _DISPATCH_SECONDS * bus_snapshots(year)
        self._draft_seconds = 0.0

    def next_group_count(self, count: int) -> int:
        """The groups of the round after one with `count`."""
        return min(_GROWTH * count, self._most_groups)

    def is_last(self, count: int) -> bool:
        """Whether a round with so many groups is the last."""
        return count >= _NEARLY_ALL * self._most_groups

    def bound_group_count(self, count: int) -> int:
        """The groups for which there is memory and time to bound the cost, after a last round with `count`."""
        seconds_per_group = _BOUND_SHARE * self._draft_seconds / count
        affordable = self._control.deadline().seconds_left() / seconds_per_group
        return int(min(self._most_bound_groups, _BOUND_GROWTH * count, affordable))

    def bound_control(self) -> RunControl:
        """The limits of that bound, and of the descent that follows it."""
        whole = self._control
        seconds = None if whole.time_limit is None else whole.deadline().seconds_left()
        return RunControl(seconds, gap=0.0, seed=whole.seed, effort=whole.effort, role="draft")

    def record_search(self, role: Role, seconds: float) -> None:
        """Note how long a round has searched."""
        if role != "repair":
            self._draft_seconds = seconds

    def record_dispatch(self, seconds: float) -> None:
        """Note how long a dispatch of the whole year has taken."""
        self._dispatch_seconds = seconds

    def has_time_for_draft(self) -> bool:
        """Whether a round with more groups, and a repair of its plan, fit into the time limit."""
        return self._spare_seconds() - self._repair_seconds() >= _GROWTH * self._draft_seconds

    def has_time_for_dispatch(self) -> bool:
        """Whether one more dispatch of the year fits into the time limit."""
        return self._spare_seconds() > 0

    def has_time_for_repair(self) -> bool:
        """Whether a repair fits into the time limit."""
        return self._spare_seconds() >= _REPAIR_SHARE * self._draft_seconds

    def control(self, role: Role) -> RunControl:
        """The limits of a round that begins now. It always ends with a plan, if there is one."""
        whole, is_first = self._control, not self._draft_seconds
        seconds = None
        if whole.time_limit is not None:
            if role == "repair":
                seconds = max(self._spare_seconds(), self._draft_seconds)
            elif is_first:
                seconds = _FIRST_SHARE_OF_TIME * self._spare_seconds()
            else:
                seconds = self._spare_seconds() - self._repair_seconds()
            seconds = max(seconds, _LEAST_SECONDS)
        effort = _FIRST_EFFORT if is_first else _DRAFT_EFFORT
        gap = None if whole.gap is None else _LAST_SHARE_OF_GAP * whole.gap
        return RunControl(seconds, gap, whole.seed, effort * whole.effort, must_finish=True, role=role)

    def _spare_seconds(self) -> float:
        """What is left for searching, if the year is dispatched once more."""
        return self._control.deadline().seconds_left() - _DISPATCH_MARGIN * self._dispatch_seconds

    def _repair_seconds(self) -> float:
        return _REPAIR_SHARE * (self._draft_seconds + self._dispatch_seconds)

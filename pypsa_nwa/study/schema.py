"""A study: the stages, the candidates and the economics. docs/study.md describes every key."""

import math
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pypsa_nwa.study.days import Days
from pypsa_nwa.study.fields import (
    MAX_CANDIDATES,
    MAX_CIRCUITS_PER_CANDIDATE,
    MAX_STAGES,
    Efficiency,
    EmergencyRating,
    Name,
    NonNegative,
    Part,
    Positive,
    Rate,
    Rows,
    Share,
    StageNumber,
    Word,
)
from pypsa_nwa.study.futures import MAX_FUTURES, Future, check_probabilities
from pypsa_nwa.study.security import AcceptedLosses, Security

# A circuit needs each of these keys, or one of those that can take its place.
IN_PLACE_OF = {"rating_mw": ("type",), "cost": ("cost_per_km", "cost_per_year")}
# A cost within about this share of the price by length is that price, given a second time and rounded.
_SAME_PRICE_TOLERANCE = 0.005


class Stage(Part):
    """Years over which load and installed capacity stay the same. One PyPSA investment period.

    Attributes:
        year: The first year, in which the stage's investments are paid.
        years: The length.
        load_factor: Multiplies each load's peak.
        load_add_mw: Is then added to each load's peak.
        loads: Peaks in MW by load name, in place of the two above.
        capacity: Installed MW by generator name, or in total by carrier.
        budget: The most that the circuits and storage that are built in the stage may cost, undiscounted.
    """

    year: int
    years: Annotated[int, Field(ge=1, le=1000)]
    load_factor: NonNegative = 1.0
    load_add_mw: float = 0.0
    loads: dict[str, NonNegative] = {}
    capacity: dict[str, NonNegative] = {}
    budget: NonNegative | None = None


class Timing(Part):
    """When a candidate may or must be built.

    Attributes:
        force: "in" builds it, "out" rules it out.
        earliest_stage: It is not built before this stage.
        latest_stage: A candidate forced in is built by this stage; the last one if left out.
    """

    force: Annotated[Literal["in", "out"] | None, Word] = None
    earliest_stage: StageNumber = 1
    latest_stage: StageNumber | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.latest_stage is not None and self.force != "in":
            raise ValueError("latest_stage applies only where force is 'in'")
        if self.latest_stage is not None and self.latest_stage < self.earliest_stage:
            raise ValueError("latest_stage is before earliest_stage")
        return self


class Circuit(Timing):
    """Up to `max_new` identical circuits between two buses. Every figure is for one circuit.

    Impedances are per unit on 100 MVA; `x_ohm`, at the voltage of `bus0`, may replace `x_pu`.
    `kind` is a transformer if the buses differ in voltage or there is a phase shift, in degrees.

    A standard `type` gives the impedances, the rating and the phase shift that are left out. A line
    of a type needs its `length` in km. The price is `cost` plus `cost_per_km` times the length, and
    `cost_per_year` is paid in each year of service. The circuit may carry `s_max_pu` times its rating,
    and after an outage `emergency_rating` times that. A `profile` multiplies the rating in each step.

    A circuit that `replaces` a line or a transformer takes it out of service. Of the candidates in a `group`, at most
    one is built, and one that `requires` another serves only with it. The kind "hvdc" has no reactance: its flow is
    controlled, in both directions, and the share `efficiency` of it arrives.
    """

    name: Name | None = None
    bus0: Name
    bus1: Name
    type: Name | None = None
    length: NonNegative | None = None
    cost_per_km: NonNegative | None = None
    cost_per_year: NonNegative | None = None
    rating_mw: Positive | None = Field(default=None, validate_default=True)
    cost: NonNegative | None = Field(default=None, validate_default=True)
    x_pu: float | None = None
    x_ohm: float | None = None
    r_pu: NonNegative = 0.0
    b_pu: float = 0.0
    phase_shift: Annotated[float, Field(ge=-360, le=360)] | None = 0.0
    kind: Annotated[Literal["line", "transformer", "hvdc"] | None, Word] = None
    max_new: Annotated[int, Field(ge=0, le=MAX_CIRCUITS_PER_CANDIDATE)] = 1
    lifetime: Positive | None = None
    s_max_pu: Positive = 1.0
    carrier: Name | None = None
    emergency_rating: EmergencyRating | None = None
    efficiency: Efficiency = 1.0
    profile: Name | None = None
    replaces: Name | None = None
    group: Name | None = None
    requires: Name | None = None

    @property
    def price(self) -> float:
        """What one circuit costs to build."""
        return (self.cost or 0.0) + (self.cost_per_km or 0.0) * (self.length or 0.0)

    @model_validator(mode="before")
    @classmethod
    def _shift_of_the_type(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("type") is not None:
            return {"phase_shift": None, **data}
        return data

    @field_validator("rating_mw", "cost")
    @classmethod
    def _given_or_replaced(cls, value: float | None, info: ValidationInfo) -> float | None:
        # A key that is not in `info.data` is faulty, and has its own message.
        others = IN_PLACE_OF[str(info.field_name)]
        if value is None and all(info.data.get(key, "faulty") is None for key in others):
            raise ValueError(f"a value is needed, here or for {' or '.join(others)}")
        return value

    @model_validator(mode="after")
    def _priced_once(self) -> Self:
        if self.cost_per_km and not self.length:
            raise ValueError("cost_per_km needs the length, in km")
        if self.cost and self.cost_per_km and math.isclose(self.price, 2 * self.cost, rel_tol=_SAME_PRICE_TOLERANCE):
            raise ValueError("cost equals cost_per_km times length, and the two would be added: give only one")
        return self

    @model_validator(mode="after")
    def _physical(self) -> Self:
        reactances = [x for x in (self.x_pu, self.x_ohm) if x is not None]
        if self.kind == "hvdc":
            if any(reactances) or self.phase_shift or self.type:
                raise ValueError("an HVDC link has no reactance, phase shift or standard type: leave them empty")
        elif self.efficiency != 1:
            raise ValueError("only an HVDC link has an efficiency: set kind to 'hvdc'")
        elif len(reactances) > 1 or (not reactances and self.type is None):
            raise ValueError("give the reactance as either x_pu or x_ohm, or give a standard type")
        elif reactances == [0]:
            raise ValueError("the reactance is 0, so the circuit's flow would be undefined")
        if self.bus0 == self.bus1:
            raise ValueError(f"bus0 and bus1 are both '{self.bus0}'")
        if self.kind == "line" and self.phase_shift:
            raise ValueError("a line has no phase shift: set kind to 'transformer'")
        if self.force == "in" and not self.max_new:
            raise ValueError("force is 'in' but max_new is 0")
        return self


class Technology(Part):
    """A kind of storage. Prices are one number, or one for each stage. Size limits are per build.

    Over a whole year it ends each day where it began, or with `cycle="year"` each year.
    """

    name: Name
    cost_per_mw: NonNegative | tuple[NonNegative, ...]
    cost_per_mwh: NonNegative | tuple[NonNegative, ...]
    max_mw: Positive
    max_hours: Positive
    min_mw: NonNegative = 0.0
    min_mwh: NonNegative = 0.0
    max_mwh: Positive | None = None
    min_hours: NonNegative = 0.0
    efficiency_store: Efficiency = 1.0
    efficiency_dispatch: Efficiency = 1.0
    standing_loss: Rate = 0.0
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    upkeep_share: Share = 0.0
    upkeep_per_mw_year: NonNegative = 0.0
    lifetime: Positive | None = None
    earliest_stage: StageNumber = 1
    cycle: Annotated[Literal["day", "year"], Word] = "day"

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError("soc_min must be below soc_max")
        for unit in ("mw", "mwh", "hours"):
            most = getattr(self, f"max_{unit}")
            if most is not None and getattr(self, f"min_{unit}") > most:
                raise ValueError(f"min_{unit} is above max_{unit}")
        if self.min_mwh > self.max_mw * self.max_hours:
            raise ValueError("min_mwh is above max_mw times max_hours")
        if self.max_mwh is not None and self.min_mw * self.min_hours > self.max_mwh:
            raise ValueError("min_mw times min_hours is above max_mwh")
        return self


class Site(Timing):
    """A bus at which storage may be built: one technology, or all of them if none is named.

    `min_mw` and `max_mw` replace the technology's limits for a build here.
    """

    bus: Name
    technology: Name | None = None
    min_mw: NonNegative | None = None
    max_mw: Positive | None = None


class Flexibility(Part):
    """Load at a bus that can be contracted, anew in each stage, to be reduced or moved.

    Attributes:
        max_mw: The most that can be contracted.
        cost_per_mw_year: Paid for each contracted MW in each year.
        cost_per_mwh: Paid for each MWh that is reduced or moved.
        kind: With "shift", what is reduced is made up on the same day, by no more than the contracted MW.
        hours: In a day, at most this many hours of the contracted MW are reduced or moved.
    """

    name: Name | None = None
    bus: Name
    max_mw: Positive
    cost_per_mw_year: NonNegative
    cost_per_mwh: NonNegative = 0.0
    kind: Annotated[Literal["reduce", "shift"], Word] = "reduce"
    hours: Annotated[float, Field(gt=0, le=24)] = 24.0
    earliest_stage: StageNumber = 1


class Economics(Part):
    """How costs are counted. The three particular rates default to `discount_rate`."""

    accounting: Annotated[Literal["investment", "annuity"], Word] = "investment"
    discount_rate: Rate | None = None
    line_discount_rate: Rate | None = None
    storage_discount_rate: Rate | None = None
    operation_discount_rate: Rate | None = None
    line_lifetime: Positive | None = None
    unserved_cost: Positive | None = None

    def rate(self, kind: Literal["line", "storage", "operation"]) -> float:
        """The discount rate of one kind of cost."""
        own = getattr(self, f"{kind}_discount_rate")
        return own if own is not None else self.discount_rate or 0.0


class Study(Part):
    """Everything about a planning problem except the network. Immutable; see `replace`.

    `circuits` and `storage_sites` may be given as DataFrames. Without `storage_sites`, every
    technology may go at every AC bus. Without `stages`, they are the network's investment periods,
    or one stage of one year. With `extendable_lines="circuits"`, the network's extendable lines keep
    their size, and more whole circuits like them become candidates. Only `hedge` uses `futures`, and builds the first
    `commit_stages` before it knows which of them comes. `accepted_losses` gives two keys of `security` their defaults,
    and does not turn outages on.
    """

    name: str = "study"
    currency: str = ""
    stages: Annotated[tuple[Stage, ...], Rows] = Field(default=(), max_length=MAX_STAGES)
    days: Days = Days()
    circuits: Annotated[tuple[Circuit, ...], Rows] = Field(default=(), max_length=MAX_CANDIDATES)
    storage: Annotated[tuple[Technology, ...], Rows] = ()
    storage_sites: Annotated[tuple[Site, ...] | None, Rows] = Field(default=None, max_length=MAX_CANDIDATES)
    max_storage_builds: Annotated[int, Field(ge=0)] | None = None
    curtailment_penalty: dict[str, NonNegative] = {}
    economics: Economics = Economics()
    storage_cost: NonNegative = 1.0
    line_capacity: Positive = 1.0
    extendable_lines: Annotated[Literal["continuous", "circuits"], Word] = "continuous"
    security: Security | None = None
    flexibility: Annotated[tuple[Flexibility, ...], Rows] = Field(default=(), max_length=MAX_CANDIDATES)
    futures: tuple[Future, ...] = Field(default=(), max_length=MAX_FUTURES)
    commit_stages: StageNumber = 1
    accepted_losses: AcceptedLosses | None = None

    @property
    def losses(self) -> AcceptedLosses | None:
        """What one outage may cut off, from `security` or else from `accepted_losses`; None if neither says."""
        given = {key: mw for key, mw in self.security or () if key in AcceptedLosses.model_fields and mw is not None}
        return AcceptedLosses(**{**dict(self.accepted_losses or ()), **given}) if given else self.accepted_losses

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for stage, following in zip(self.stages, self.stages[1:], strict=False):
            if stage.year + stage.years != following.year:
                raise ValueError(
                    f"the stage of {stage.year} lasts {stage.years} years, so the next one must start in "
                    f"{stage.year + stage.years}, not {following.year}"
                )
        names: dict[str, list[str | None]] = {
            "circuit": [circuit.name for circuit in self.circuits],
            "storage technology": [technology.name for technology in self.storage],
            "flexibility": [contract.name for contract in self.flexibility],
            "future": [future.name for future in self.futures],
        }
        for what, own in names.items():
            for name, count in Counter(own).items():
                if name and count > 1:
                    raise ValueError(f"more than one {what} is named '{name}'")
        check_probabilities(self.futures)
        return self

    def replace(self, **changes: Any) -> "Study":
        """A validated copy with some keys changed."""
        return Study(**{**dict(self), **changes})

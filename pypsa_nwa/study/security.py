"""What a plan must survive. docs/security.md describes it."""

from typing import Annotated, Literal

from pydantic import Field

from pypsa_nwa.study.fields import EmergencyRating, Name, NonNegative, Part, Positive, Word

Response = Literal["preventive", "storage", "corrective"]


class AcceptedLosses(Part):
    """The most generation and the most load that one outage may cut off."""

    lost_generation_mw: NonNegative = 0.0
    lost_load_mw: NonNegative = 0.0


class Security(Part):
    """After any one outage, in any step, each island balances and every flow stays within its emergency rating.

    An outage is named like its line, transformer or link. "new NAME" is one circuit of the candidate NAME.

    Attributes:
        response: What may change after an outage. "preventive": nothing. "storage": the power of storage, and
            generation may fall to balance it. "corrective": generators may also rise.
        emergency_rating: Multiplies the limit of each branch and candidate that has no such factor of its own.
        hours: How long storage must be able to keep up its response.
        minutes: If given, generators move only as far as their ramp limits allow in this time.
        outages: If given, only these outages are planned for.
        leave_out: Outages that are not planned for.
        together: Lists of circuits that also fail together, such as those on one tower.
        lift_margins: Take an `s_max_pu` below 1 as a stand-in for outages, and raise it to 1.
        lost_generation_mw: The most generation that one outage may cut off.
        lost_load_mw: The most load that one outage may cut off. With either key, every outage counts.
        shedding: The names or carriers of the generators that stand for load that is shed, and so never respond. If
            not given, they are told by their price.
    """

    response: Annotated[Response, Word] = "preventive"
    emergency_rating: EmergencyRating = 1.0
    hours: Positive = 0.5
    minutes: Positive | None = None
    outages: tuple[Name, ...] | None = None
    leave_out: tuple[Name, ...] = ()
    together: tuple[Annotated[tuple[Name, ...], Field(min_length=2)], ...] = ()
    lift_margins: bool = False
    lost_generation_mw: NonNegative | None = None
    lost_load_mw: NonNegative | None = None
    shedding: tuple[Name, ...] | None = None

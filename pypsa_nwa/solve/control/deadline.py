"""The moment at which a solve is given up."""

import math
import time
from dataclasses import dataclass
from typing import Any


class OutOfTime(Exception):
    """A solve was given up at its deadline."""


@dataclass(frozen=True)
class Deadline:
    """A time on this process's monotonic clock. By default it never comes."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        """The deadline so many seconds from now."""
        return cls(time.monotonic() + seconds)

    def seconds_left(self) -> float:
        """Zero once it has passed."""
        return max(self.at - time.monotonic(), 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker of a cluster has another clock.
        return Deadline.after, (self.seconds_left(),)


NEVER = Deadline()

"""The futures that a study may turn out to have. docs/hedging.md describes them."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from pypsa_nwa.study.days import Profiles
from pypsa_nwa.study.fields import Name, Part, Share

# Each future is planned several times, so more than this is a slip.
MAX_FUTURES = 100
_ROUNDING = 1e-6


def _paths(table: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _paths(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _as_paths(value: Any) -> Any:
    """TOML reads a path without quotes as tables within tables."""
    return dict(_paths(value)) if isinstance(value, dict) else value


class Future(Part):
    """One way in which things may turn out.

    Attributes:
        probability: Either every future has one, or none has.
        set: Numbers in place of the study's, by the paths that `sweep` takes, such as "stages.2.load_factor".
        typical: Typical days in place of the study's.
        year: A year of series in place of the study's.
    """

    name: Name
    probability: Share | None = None
    set: Annotated[dict[str, float], BeforeValidator(_as_paths)] = {}
    typical: Profiles | None = None
    year: Profiles | None = None


def check_probabilities(futures: Sequence[Future]) -> None:
    """Raise a `ValueError` unless there are none, or each future has one and they add up to 1."""
    given = {future.name: future.probability for future in futures if future.probability is not None}
    for future in futures:
        if given and future.probability is None:
            raise ValueError(f"the future '{future.name}' has no probability: give one to every future, or to none")
    if given and not math.isclose(sum(given.values()), 1, abs_tol=_ROUNDING):
        each = ", ".join(f"'{name}' {probability:g}" for name, probability in given.items())
        raise ValueError(f"the probabilities of the futures add up to {sum(given.values()):g}, not to 1: {each}")

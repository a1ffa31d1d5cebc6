"""Lets a run go on when a step fails that the plan does not depend on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("pypsa_nwa")


def cause_of(error: BaseException) -> str:
    """An error in one line."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:300]


@contextmanager
def optional(consequence: str) -> Iterator[None]:
    """Turn any error into a warning that gives its consequence and its cause."""
    try:
        yield
    except Exception as error:
        log.warning("%s (%s).", consequence, cause_of(error))

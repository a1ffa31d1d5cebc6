"""Keeps the libraries that we call from printing, warning or going online."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_CHATTY = ("pypsa", "linopy", "pandapower")


@contextmanager
def quiet() -> Iterator[None]:
    """Silence PyPSA, linopy and pandapower, and restore the caller's settings afterwards.

    What they would warn about is either checked here and refused by name, or comes from how the
    model is built and is of no use to a planner.
    """
    import pypsa

    levels = {name: logging.getLogger(name).level for name in _CHATTY}
    try:
        for name in _CHATTY:
            logging.getLogger(name).setLevel(logging.CRITICAL)
        # PyPSA asks a web service for its latest version whenever it opens a file.
        with warnings.catch_warnings(), pypsa.option_context("general.allow_network_requests", False):
            warnings.simplefilter("ignore")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)

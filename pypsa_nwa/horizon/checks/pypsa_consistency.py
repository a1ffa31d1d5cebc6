"""Runs PyPSA's own consistency check, and passes on what matters to a plan."""

import logging

import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.libraries.networks import copy_without_model

# These concern PyPSA's plots or its AC power flow, or are checked by name in `network.py`.
_OF_NO_CONCERN = (
    "carriers which are not defined",
    "missing colors",
    "have zero ",
    "no attached components",
    "nan's",
    "NaN values",
    "infinite values",
    "shapes are related",
)
# PyPSA can list every asset in a warning, so long notes are cut at this many characters.
_LONGEST_NOTE = 300
# More notes than this would hide the others.
_MOST_NOTES = 20


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def consistency_notes(n: pypsa.Network) -> list[str]:
    """PyPSA's warnings about a network. What it raises an error for is refused."""
    logger, collector = logging.getLogger("pypsa.consistency"), _Collector()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(collector)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        copy_without_model(n).consistency_check()
    except ValueError as error:
        raise InputError(f"PyPSA's consistency check fails: {_one_line(str(error))}") from None
    finally:
        logger.removeHandler(collector)
        logger.setLevel(level)
        logger.propagate = propagate
    wanted = [text for text in collector.messages if not any(words in text for words in _OF_NO_CONCERN)]
    return [f"PyPSA's consistency check says: {_one_line(text)}" for text in wanted[:_MOST_NOTES]]


def _one_line(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_NOTE else f"{text[:_LONGEST_NOTE]} ..."

"""The errors that a user can cause, and how names are worded in them."""

import difflib
import re
from collections.abc import Iterable, Sized


class NwaError(Exception):
    """Base of every error that has a cause the user can act on."""


class InputError(NwaError, ValueError):
    """The inputs are wrong, or ask for something that the model cannot honour.

    `problems` holds one sentence for each fault found.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class NoPlanError(NwaError):
    """The solver stopped without a plan."""


class InfeasibleError(NoPlanError):
    """No plan can operate the grid, or the plan given cannot. The message says where."""


def refuse(problems: Iterable[str]) -> None:
    """Raise one `InputError` with all of `problems`, if there are any."""
    distinct = list(dict.fromkeys(problems))
    if distinct:
        raise InputError(*distinct)


def merged(sentences: Iterable[str], most: int = 3) -> list[str]:
    """Where more than `most` differ only in their names and numbers, the first stands for them all."""
    groups: dict[str, list[str]] = {}
    for sentence in sentences:
        plain = re.sub(r"; did you mean '[^']*'\?", "", sentence)
        groups.setdefault(re.sub(r"'[^']*'|[-+]?\d[\d.,]*(?:e[-+]?\d+)?", "", plain), []).append(sentence)
    return [
        sentence
        for group in groups.values()
        for sentence in (group if len(group) <= most else [f"{group[0]} (and {len(group) - 1:,} more like this)"])
    ]


def nearest(name: object, known: Iterable[object], cutoff: float = 0.6) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    folded = {str(k).casefold(): str(k) for k in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def hint(name: object, known: Iterable[object]) -> str:
    """A clause that suggests the nearest known name, or nothing."""
    close = nearest(name, known)
    return f"; did you mean '{close}'?" if close else ""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quoted names, cut short after `most`."""
    quoted = [f"'{name}'" for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def one_or_many(names: Sized, singular: str, plural: str) -> str:
    """The wording that agrees with the number of names."""
    return singular if len(names) == 1 else plural

"""Finds a name as people and spreadsheets spell it."""

import re
from collections.abc import Iterable, Mapping


class Names:
    """Finds a known name from one that a spreadsheet has changed in case, spacing or leading zeros."""

    def __init__(self, known: Iterable[str], aliases: Mapping[str, str] | None = None) -> None:
        self.exact = {**(aliases or {}), **{name: name for name in known}}
        self.loose: dict[str, set[str]] = {}
        for spelling, name in self.exact.items():
            self.loose.setdefault(self._key(spelling), set()).add(name)

    @staticmethod
    def _key(name: str) -> str:
        name = " ".join(name.split()).casefold()
        number = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)
        return number[1] if number else name

    def find(self, name: str) -> str | None:
        """The known name, unless there is none or more than one."""
        matches = {self.exact[name]} if name in self.exact else self.loose.get(self._key(name), set())
        return next(iter(matches)) if len(matches) == 1 else None

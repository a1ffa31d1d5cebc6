"""The things that can fail, and those of them that a study asks for by name."""

from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, hint, listing, refuse
from pypsa_nwa.horizon.assets.power_limits import opposed_links
from pypsa_nwa.horizon.security.branches import CANDIDATE, hvdc_links
from pypsa_nwa.libraries.networks import ties
from pypsa_nwa.study.security import Security
from pypsa_nwa.study.spelling import Names

_AND = " + "


@dataclass(frozen=True)
class Outage:
    """Circuits that fail at once. `lost` says how many each row of the branch table loses."""

    name: str
    lost: dict[str, int]

    def among(self, labels: Container[str]) -> "Outage":
        """The outage of those of its branches that are in `labels`."""
        if all(label in labels for label in self.lost):
            return self
        return replace(self, lost={label: count for label, count in self.lost.items() if label in labels})


class NamedOutages:
    """Those of the branch table of `n`.

    Attributes:
        singles: For each row that can fail, the outage of the real thing that it is, or is a part of.
        towers: By name, those of the lists under `together`. A replacement stands on the tower of what it replaces.
        listed: The names of those that the study lists one by one.
        wanted: Those that it asks for.
    """

    def __init__(self, n: pypsa.Network, branches: pd.DataFrame, security: Security) -> None:
        self._branches, self.singles = branches, _single_outages(n, branches)
        self._by_name = {**{outage.name: outage for outage in self.singles.values()}, **self.singles}
        self._names = Names(self._by_name)
        self._existing: dict[str, list[str]] = {}
        for label, name in branches.name[branches.component != CANDIDATE].items():
            self._existing.setdefault(name, []).append(label)
        self._heirs: dict[str, list[str]] = {}
        for label, replaced in branches.replaces[branches.replaces != ""].items():
            self._heirs.setdefault(replaced, []).append(label)

        self.towers: dict[str, Outage] = {}
        self._tower_of: dict[tuple[str, ...], Outage] = {}
        refuse(self._problems("together", [name for tower in security.together for name in tower]))
        for tower in security.together:
            self._add_tower([self._find(name) for name in tower])
        refuse([*self._problems("outages", security.outages or ()), *self._problems("leave_out", security.leave_out)])
        listed, unwanted = (
            {self._find(name).name for name in names} for names in (security.outages or (), security.leave_out)
        )
        self.listed = listed | (self._inheriting(listed) - unwanted)
        unwanted |= self._inheriting(unwanted) - listed
        asked = {
            each.name: each for each in self.singles.values() if security.outages is None or each.name in self.listed
        }
        self.wanted = [outage for name, outage in {**asked, **self.towers}.items() if name not in unwanted]

    def _add_tower(self, members: list[Outage]) -> None:
        lost = Counter(label for outage in members for label in outage.lost)
        lost |= Counter({heir: count for label, count in lost.items() for heir in self._heirs.get(label, ())})
        outage = Outage(_AND.join(member.name for member in members), dict(lost))
        self.towers[outage.name] = self._tower_of[tuple(sorted(member.name for member in members))] = outage

    def _inheriting(self, names: set[str]) -> set[str]:
        """The outages of the candidates that replace a branch of one of these."""
        return {heir for label, heirs in self._heirs.items() if self.singles[label].name in names for heir in heirs}

    def _find(self, name: str) -> Outage:
        """A candidate needs no "new" unless a branch has its name. The circuits of a tower may come in any order."""
        found = self._names.find(name)
        if found is None and name in self._existing:
            raise InputError(
                f"'{name}' is the name of more than one branch: write one of {listing(self._existing[name])}"
            )
        if found := found or self._names.find(f"new {name}"):
            return self._by_name[found]
        if name in self.towers:
            return self.towers[name]
        if _AND in name:
            members = tuple(sorted(self._find(member).name for member in name.split(_AND)))
            if members in self._tower_of:
                return self._tower_of[members]
            raise InputError(f"'{name}' is not one of the lists under together")
        raise InputError(
            f"no line, transformer, HVDC link or candidate in use is named '{name}'{hint(name, self._by_name)}"
        )

    def _problems(self, key: str, names: list[str] | tuple[str, ...]) -> Iterator[str]:
        for name in dict.fromkeys(names):
            try:
                self._find(name)
            except InputError as error:
                yield f"security.{key}: {error}"


def _single_outages(n: pypsa.Network, branches: pd.DataFrame) -> dict[str, Outage]:
    is_tie = (branches.component == "Transformer") & branches.name.isin(ties(n))
    singles = {label: Outage(label, {label: 1}) for label in branches.index[~is_tie]}
    for name, labels in branches[branches.part_of != ""].groupby("part_of").groups.items():
        is_taken = name in singles and name not in labels
        singles.update(dict.fromkeys(labels, Outage(labels[0] if is_taken else name, dict.fromkeys(labels, 1))))
    # One link for each direction is how PyPSA gives an HVDC link its losses.
    links = hvdc_links(n)
    label_of = {row.name: row.Index for row in branches[branches.component == "Link"].itertuples()}
    for pair in opposed_links(links[links.index.isin(list(label_of))], links.p_min_pu).itertuples():
        first, second = label_of[pair.name_x], label_of[pair.name_y]
        if len(singles[first].lost) == len(singles[second].lost) == 1:
            singles[first] = singles[second] = Outage(first, {first: 1, second: 1})
    return singles

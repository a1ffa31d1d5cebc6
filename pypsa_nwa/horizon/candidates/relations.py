"""How candidates bear on each other and on the existing grid: `replaces`, `group` and `requires`."""

from collections.abc import Iterator

import networkx as nx
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, hint, listing
from pypsa_nwa.horizon.names import bus_names, circuit_names
from pypsa_nwa.libraries.networks import BRANCHES, candidate_of
from pypsa_nwa.study.error_messages import KeyPath
from pypsa_nwa.study.schema import Circuit, Study
from pypsa_nwa.study.spelling import Names

# A note names at most so many replacements.
_MOST_NAMED = 5


class ExistingBranches:
    """Finds the line or transformer that a candidate replaces."""

    def __init__(self, n: pypsa.Network) -> None:
        self._buses = bus_names(n)
        self._static = {component: n.c[component].static for component in BRANCHES}
        self._names = {
            component: Names(static.index[candidate_of(static) == ""]) for component, static in self._static.items()
        }

    def replaced_by(self, circuit: Circuit) -> tuple[str, str]:
        """Its component and name. Of a line and a transformer with one name, it is the one at the candidate's buses."""
        text, found = str(circuit.replaces), []
        for component, names in self._names.items():
            if name := names.find(text) or names.find(text.removeprefix(f"{component} ")):
                found.append((component, name))
        if not found:
            known = [name for static in self._static.values() for name in static.index]
            raise InputError(f"the network has no line or transformer '{text}'{hint(text, known)}")
        ends = {self._buses.find(circuit.bus0), self._buses.find(circuit.bus1)}
        beside = [
            (component, name)
            for component, name in found
            if set(self.branch(component, name)[["bus0", "bus1"]]) == ends
        ]
        if len(found) > 1 and len(beside) != 1:
            raise InputError(f"'{text}' is both a line and a transformer: write 'Line {text}' or 'Transformer {text}'")
        return (beside or found)[0]

    def branch(self, component: str, name: str) -> pd.Series:
        """Its row in the network."""
        return self._static[component].loc[name]


def replacements(n: pypsa.Network, study: Study) -> dict[str, tuple[str, str]]:
    """For each candidate of a fitted study that replaces a branch, that branch's component and name."""
    replacing = [circuit for circuit in study.circuits if circuit.replaces]
    existing = ExistingBranches(n) if replacing else None
    return {str(circuit.name): existing.replaced_by(circuit) for circuit in replacing if existing}


def replacement_notes(n: pypsa.Network, study: Study) -> Iterator[str]:
    """A candidate may replace a branch between other buses, but a wrong name would look the same."""
    circuits, pairs = {circuit.name: circuit for circuit in study.circuits}, []
    for name, (component, branch) in replacements(n, study).items():
        bus0, bus1 = n.c[component].static.loc[branch, ["bus0", "bus1"]]
        circuit = circuits[name]
        if {bus0, bus1} != {circuit.bus0, circuit.bus1}:
            pairs.append(f"'{name}' ({circuit.bus0} to {circuit.bus1}) replaces '{branch}' ({bus0} to {bus1})")
    if pairs:
        more = f", and {len(pairs) - _MOST_NAMED} more" if len(pairs) > _MOST_NAMED else ""
        yield (
            "A candidate that replaces a branch between other buses takes that branch out all the same: "
            f"{', '.join(pairs[:_MOST_NAMED])}{more}."
        )


def rivals(n: pypsa.Network, study: Study) -> list[list[str]]:
    """The sets of candidates of which at most one is built: each group, and those that replace one branch."""
    sets: dict[object, list[str]] = {}
    for circuit in study.circuits:
        if circuit.group:
            sets.setdefault(group_key(circuit.group), []).append(str(circuit.name))
    for name, branch in replacements(n, study).items():
        sets.setdefault(branch, []).append(name)
    return [names for names in sets.values() if len(names) > 1]


def group_key(group: str) -> str:
    """Case and spacing do not make another group."""
    return " ".join(group.casefold().split())


def relation_problems(n: pypsa.Network, study: Study) -> Iterator[tuple[KeyPath, str]]:
    """Each fault of the three columns, with the path to it in the study."""
    if not any(circuit.replaces or circuit.group or circuit.requires for circuit in study.circuits):
        return
    names, existing = circuit_names(n, study), ExistingBranches(n)
    # For each candidate, the groups that it is in and the branch that it replaces.
    claims: list[dict[object, str]] = [{} for _ in names]
    for i, circuit in enumerate(study.circuits):
        if circuit.group:
            claims[i][group_key(circuit.group)] = "group"
        if circuit.replaces:
            try:
                branch = existing.replaced_by(circuit)
                _check_replaceable(existing.branch(*branch), branch[0], study)
                claims[i][branch] = "replaces"
            except InputError as error:
                yield ("circuits", i, "replaces"), str(error)
    yield from _forced_rivals(study, names, claims)
    yield from _requirement_problems(study, names, claims)


def _check_replaceable(branch: pd.Series, component: str, study: Study) -> None:
    if not branch.active:
        raise InputError(f"'{branch.name}' is not active, so there is nothing to replace")
    if branch.s_nom_extendable and not (component == "Line" and study.extendable_lines == "circuits"):
        raise InputError(f"'{branch.name}' is extendable: give it a fixed size, as only then can it be replaced")
    if branch.x == 0 and not branch.type:
        raise InputError(f"'{branch.name}' has no reactance: give it one, as only then can it be replaced")


def _forced_rivals(study: Study, names: list[str], claims: list[dict[object, str]]) -> Iterator[tuple[KeyPath, str]]:
    forced: dict[object, str] = {}
    for i, circuit in enumerate(study.circuits):
        for claim, column in claims[i].items() if circuit.force == "in" else ():
            if forced.setdefault(claim, names[i]) != names[i]:
                yield ("circuits", i, column), f"this and '{forced[claim]}' are both forced in, but exclude each other"


def _requirement_problems(
    study: Study, names: list[str], claims: list[dict[object, str]]
) -> Iterator[tuple[KeyPath, str]]:
    graph, known = nx.DiGraph(), Names(names)
    for i, circuit in enumerate(study.circuits):
        if circuit.requires is None:
            continue
        path, required = ("circuits", i, "requires"), known.find(circuit.requires)
        if required is None:
            yield path, f"there is no candidate '{circuit.requires}'{hint(circuit.requires, names)}"
            continue
        position = names.index(required)
        graph.add_edge(i, position)
        if position != i and claims[i].keys() & claims[position].keys():
            yield path, f"this and '{required}' exclude each other, by their group or by the branch that they replace"
        if circuit.force == "in" and (study.circuits[position].force == "out" or not study.circuits[position].max_new):
            yield path, f"this is forced in, but '{required}' cannot be built"
    for circle in nx.simple_cycles(graph):
        members = listing(names[i] for i in sorted(circle))
        text = f"{members} require each other in a circle" if len(circle) > 1 else f"{members} requires itself"
        yield ("circuits", min(circle), "requires"), text

"""Candidate circuits of PyPSA's standard line and transformer types."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pypsa

from pypsa_nwa.errors import hint
from pypsa_nwa.horizon.names import bus_names
from pypsa_nwa.study.schema import Circuit, Study
from pypsa_nwa.study.spelling import Names

BASE_MVA = 100.0
# In `meta`: a transformer type's impedance is on its own rated voltages, as in pandapower. PyPSA takes the buses'.
TYPES_ON_RATED_VOLTAGES = "nwa_types_on_rated_voltages"
# A winding's rated voltage may differ this much from its bus's, as 400 kV does from 380 kV.
_VOLTAGE_TOLERANCE = 0.15
# PyPSA gives a line type's capacitance in nF per km.
_FARAD_PER_NANOFARAD = 1e-9


def line_figures(n: pypsa.Network, line_type: str, length: float, v_nom: float) -> dict[str, float]:
    """The rating and the impedances of one circuit of a line type, at a voltage in kV."""
    data = n.line_types.loc[line_type]
    base_ohm = v_nom**2 / BASE_MVA
    siemens = 2 * math.pi * data.f_nom * data.c_per_length * _FARAD_PER_NANOFARAD * length
    return {
        "rating_mw": float(math.sqrt(3) * v_nom * data.i_nom),
        "x_pu": float(data.x_per_length * length / base_ohm),
        "r_pu": float(data.r_per_length * length / base_ohm),
        "b_pu": float(siemens * base_ohm),
    }


def transformer_figures(n: pypsa.Network, transformer_type: str) -> dict[str, float]:
    """The rating, the impedances and the phase shift of one transformer of a type, at its neutral tap."""
    data = n.transformer_types.loc[transformer_type]
    percent_to_pu = BASE_MVA / data.s_nom / 100
    return {
        "rating_mw": float(data.s_nom),
        "x_pu": float(math.sqrt(data.vsc**2 - data.vscr**2) * percent_to_pu),
        "r_pu": float(data.vscr * percent_to_pu),
        "phase_shift": float(data.phase_shift),
    }


class StandardTypes:
    """The types of a network: PyPSA's own, and any that the user has added or edited."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n
        self._names = Names([*n.line_types.index, *n.transformer_types.index])

    def problems(self, circuit: Circuit, bus0: str, bus1: str) -> Iterator[tuple[str, str]]:
        """Each column of a circuit that does not fit its type, with the cause."""
        if circuit.type is None:
            return
        name = self._find(circuit.type)
        if name is None:
            yield "type", f"the network has no standard type '{circuit.type}'{hint(circuit.type, self._names.exact)}"
            return
        kind = self._kind(name)
        high, low = sorted(self._n.buses.v_nom[[bus0, bus1]], reverse=True)
        if circuit.kind not in (None, kind):
            yield "kind", f"'{name}' is a {kind} type"
        elif kind == "line":
            if not circuit.length:
                yield "length", "a line of a standard type needs its length, in km"
            if circuit.phase_shift:
                yield "phase_shift", f"'{name}' is a line type, and a line has no phase shift"
            if high != low:
                yield "type", f"'{name}' is a line type, but the buses are at {high:g} and {low:g} kV"
        else:
            rated = self._n.transformer_types.loc[name, ["v_nom_0", "v_nom_1"]].sort_values(ascending=False)
            if (abs(rated / [high, low] - 1) > _VOLTAGE_TOLERANCE).any():
                yield "type", f"'{name}' does not fit buses at {high:g} and {low:g} kV"

    def completed(self, circuit: Circuit) -> Circuit:
        """The circuit with its type's figures where it has none of its own. Its buses must be exact names."""
        name = self._find(circuit.type) if circuit.type else None
        if name is None:
            return circuit
        v0, v1 = self._n.buses.v_nom[[circuit.bus0, circuit.bus1]]
        changes: dict[str, Any] = {"type": name, "kind": self._kind(name)}
        if self._kind(name) == "line":
            figures = line_figures(self._n, name, circuit.length or 0.0, v0)
        else:
            figures = transformer_figures(self._n, name)
            if self._n.meta.get(TYPES_ON_RATED_VOLTAGES):
                rated = self._n.transformer_types.loc[name]
                for key in ("x_pu", "r_pu"):
                    figures[key] *= float(rated.v_nom_0 * rated.v_nom_1 / (v0 * v1))
            # A type's phase shift counts from its high-voltage side.
            if v0 < v1 and circuit.phase_shift is None and circuit.x_ohm is None:
                changes.update(bus0=circuit.bus1, bus1=circuit.bus0)
            elif v0 < v1:
                figures["phase_shift"] *= -1
        if circuit.phase_shift is not None:
            figures.pop("phase_shift", None)
        if circuit.x_ohm is not None:
            del figures["x_pu"]
        changes.update({key: value for key, value in figures.items() if not getattr(circuit, key)})
        return circuit.model_copy(update=changes)

    def _find(self, name: str) -> str | None:
        """A file keeps an edited type beside PyPSA's own, under a longer name. The edited one is the network's."""
        return self._names.find(f"{name} (edited)") or self._names.find(name)

    def _kind(self, name: str) -> str:
        return "line" if name in self._n.line_types.index else "transformer"


def with_edited_types_written_out(n: pypsa.Network, study: Study) -> Study:
    """The study with its own figures in each circuit whose type is one of PyPSA's with edited values.

    PyPSA's files do not keep such an edit.
    """
    if not any(circuit.type for circuit in study.circuits):
        return study
    library, edited = pypsa.Network(), list[str]()
    for component in ("LineType", "TransformerType"):
        original = library.c[component].static.select_dtypes("number")
        in_network = n.c[component].static.reindex(index=original.index, columns=original.columns)
        edited += list(original.index[~np.isclose(in_network.to_numpy(float), original, equal_nan=True).all(axis=1)])
    types, buses, circuits = StandardTypes(n), bus_names(n), []
    for circuit in study.circuits:
        bus0, bus1 = buses.find(circuit.bus0), buses.find(circuit.bus1)
        if circuit.type and Names(edited).find(circuit.type) and bus0 and bus1:
            circuit = types.completed(circuit.model_copy(update={"bus0": bus0, "bus1": bus1}))
        circuits.append(circuit)
    return study.model_copy(update={"circuits": tuple(circuits)})

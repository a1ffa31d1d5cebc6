"""A plan's circuits as lines, transformers and links, and the end of the branches that they replace."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.formulation import circuits
from pypsa_nwa.formulation.replacements import REPLACED_FLOW
from pypsa_nwa.horizon.candidates.extendable_lines import candidate_name
from pypsa_nwa.horizon.candidates.standard_types import BASE_MVA, line_figures, transformer_figures
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.libraries.networks import EMERGENCY_RATING, IS_WAY_BACK
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.new_components import add_with_results, serves_in
from pypsa_nwa.study.plan import Plan

# A circuit whose figures are within this share of its type's is of that type.
_TYPE_TOLERANCE = 1e-9

# What to add to its name, its attributes, and its time series.
_Component = tuple[str, dict, dict[str, np.ndarray]]


def add_circuits(n: pypsa.Network, matrices: Matrices, values: np.ndarray, plan: Plan) -> None:
    """One line, transformer or link for each circuit. An HVDC link with losses is one link for each direction."""
    setup = matrices.setup
    _retire_replaced(n, matrices, values, plan)
    if plan.lines.empty:
        return
    line_of = {candidate_name(name): name for name in setup.horizon.held_lines}
    flow_per_circuit = values[matrices.columns(circuits.FLOW)][:, :, 1:].sum(axis=2)
    for component, kind in (("Line", "line"), ("Transformer", "transformer"), ("Link", "hvdc")):
        rows: dict[str, dict] = {}
        series: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        taken = {*n.lines.index, *n.transformers.index, *n.links.index}
        lines = plan.lines[plan.lines.candidate.map(setup.circuits.kind) == kind]
        for row in lines.loc[lines.index.repeat(lines.circuits)].itertuples():
            circuit, year = setup.circuits.loc[row.candidate], setup.study.stages[row.stage - 1].year
            flow = flow_per_circuit[:, setup.circuits.index.get_loc(row.candidate)] * serves_in(
                n, year, circuit.lifetime
            )
            beside = line_of.get(row.candidate)
            follows_series = pd.notna(circuit.profile) or beside in setup.network.lines_t.s_max_pu
            per_unit = setup.limits[row.candidate].to_numpy() / circuit.rating_mw if follows_series else None
            describe = _as_links if kind == "hvdc" else _as_branch
            for suffix, attributes, own_series in describe(n, circuit, setup.study.line_capacity, flow, per_unit):
                name = unused_name(f"{row.candidate} new {year}{suffix}", taken)
                taken.add(name)
                rows[name] = {**attributes, "build_year": year, "nwa_candidate": row.candidate}
                if kind != "hvdc":
                    rows[name]["v_ang_max"] = np.inf if beside is None else n.lines.v_ang_max[beside]
                for key, column in own_series.items():
                    series[key][name] = column
        add_with_results(n, component, rows, series)
    if IS_WAY_BACK in n.links:
        n.links[IS_WAY_BACK] = n.links[IS_WAY_BACK].eq(True)


def _retire_replaced(n: pypsa.Network, matrices: Matrices, values: np.ndarray, plan: Plan) -> None:
    """A branch that is replaced lives until then, and has only the flow that it carries."""
    for position, ((component, name), candidates) in enumerate(matrices.setup.replaced.items()):
        static, dynamic = n.c[component].static, n.c[component].dynamic
        dynamic["p0"][name] = values[matrices.columns(REPLACED_FLOW)[:, position, 1]]
        dynamic["p1"][name] = -dynamic["p0"][name]
        builds = plan.lines[plan.lines.candidate.isin(candidates)].sort_values("stage")
        if builds.empty:
            continue
        age = matrices.setup.study.stages[builds.stage.iloc[0] - 1].year - static.build_year[name]
        static.loc[name, "lifetime"] = float(np.clip(age, 0, static.lifetime[name]))
        static["nwa_replaced_by"] = static.get("nwa_replaced_by", "")
        static.loc[name, "nwa_replaced_by"] = builds.candidate.iloc[0]


def _as_branch(
    n: pypsa.Network, circuit: pd.Series, line_capacity: float, flow: np.ndarray, per_unit: np.ndarray | None
) -> Iterator[_Component]:
    series = {"p0": flow, "p1": -flow}
    if per_unit is not None:
        series["s_max_pu"] = per_unit
    yield "", _branch_attributes(n, circuit, line_capacity), series


def _as_links(
    _n: pypsa.Network, circuit: pd.Series, line_capacity: float, flow: np.ndarray, per_unit: np.ndarray | None
) -> Iterator[_Component]:
    most = circuit.s_max_pu * line_capacity
    attributes = {
        "bus0": circuit.bus0,
        "bus1": circuit.bus1,
        "lifetime": circuit.lifetime,
        "p_nom": circuit.rating_mw,
        "p_nom_opt": circuit.rating_mw,
        "p_max_pu": most,
        "efficiency": circuit.efficiency,
        "length": float(circuit.length) if pd.notna(circuit.length) else 0.0,
        "carrier": circuit.carrier if pd.notna(circuit.carrier) else "DC",
    }
    if pd.notna(circuit.emergency_rating):
        attributes[EMERGENCY_RATING] = circuit.emergency_rating
    limits = {} if per_unit is None else {"p_max_pu": per_unit}
    if circuit.efficiency == 1:
        if per_unit is not None:
            limits["p_min_pu"] = -per_unit
        yield "", {**attributes, "p_min_pu": -most}, {"p0": flow, "p1": -flow, **limits}
        return
    way_back = {**attributes, "bus0": circuit.bus1, "bus1": circuit.bus0, IS_WAY_BACK: True}
    for suffix, own, sent in (("", attributes, flow.clip(min=0)), (" back", way_back, (-flow).clip(min=0))):
        yield suffix, own, {"p0": sent, "p1": -circuit.efficiency * sent, **limits}


def _branch_attributes(n: pypsa.Network, circuit: pd.Series, line_capacity: float) -> dict[str, object]:
    """One circuit of a candidate, as PyPSA describes a line or a transformer."""
    # A line's impedance is in ohms, a transformer's per unit on its own rating.
    base = (n.buses.v_nom[circuit.bus0] ** 2 if circuit.kind == "line" else circuit.rating_mw) / BASE_MVA
    attributes = {
        "bus0": circuit.bus0,
        "bus1": circuit.bus1,
        "lifetime": circuit.lifetime,
        "x": circuit.x_pu * base,
        "r": circuit.r_pu * base,
        "b": circuit.b_pu / base,
        "s_nom": circuit.rating_mw,
        "s_nom_opt": circuit.rating_mw,
        "s_max_pu": circuit.s_max_pu * line_capacity,
    }
    if circuit.kind == "transformer":
        attributes["phase_shift"] = circuit.phase_shift
        attributes["model"] = "pi"
    if pd.notna(circuit.emergency_rating):
        attributes[EMERGENCY_RATING] = circuit.emergency_rating
    attributes.update(_descriptive_attributes(n, circuit))
    return attributes


def _descriptive_attributes(n: pypsa.Network, circuit: pd.Series) -> dict[str, object]:
    """A circuit's length and carrier, and its type if PyPSA would work out the circuit's own figures from that."""
    length = float(circuit.length) if pd.notna(circuit.length) else 0.0
    carrier = circuit.carrier if pd.notna(circuit.carrier) else "AC"
    type_name = circuit.type if pd.notna(circuit.type) else ""
    if not type_name:
        figures = {}
    elif circuit.kind == "line":
        figures = line_figures(n, type_name, length, n.buses.v_nom[circuit.bus0])
        # PyPSA takes no rating from a line's type.
        del figures["rating_mw"]
    else:
        figures = transformer_figures(n, type_name)
        # A type's magnetising is taken where the candidate gives none.
        figures["b_pu"] = 0.0
    matches_type = all(np.isclose(circuit[key], value, rtol=_TYPE_TOLERANCE, atol=0) for key, value in figures.items())
    attributes: dict[str, object] = {"type": type_name if matches_type else "", "carrier": carrier}
    if circuit.kind == "line":
        attributes["length"] = length
    else:
        attributes["tap_position"] = (
            int(n.transformer_types.tap_neutral[type_name]) if type_name and matches_type else 0
        )
    return attributes

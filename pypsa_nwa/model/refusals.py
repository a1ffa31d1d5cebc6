"""What the model cannot honour in a network, by name."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import hint, listing
from pypsa_nwa.model.timeline import input_series
from pypsa_nwa.study.economics import circuit_lifetime
from pypsa_nwa.study.schema import Study

BRANCHES = ("Line", "Transformer")
NOMINAL = {
    "Line": "s_nom",
    "Transformer": "s_nom",
    "Generator": "p_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
}
ENERGY_LIMITS = ("primary_energy", "operational_limit")
VOLUME_LIMIT, COST_LIMIT = "transmission_volume_expansion_limit", "transmission_expansion_cost_limit"
# PyPSA reads a gap in most other inputs as "not set". In these it would drop the limit or the load.
_NEEDED = (
    *NOMINAL.values(),
    *("x", "v_nom", "tap_ratio", "phase_shift", "s_max_pu", "p_max_pu", "p_min_pu", "max_hours", "inflow"),
    *("marginal_cost", "capital_cost", "efficiency", "efficiency_store", "efficiency_dispatch"),
)


def network_problems(n: pypsa.Network, study: Study) -> Iterator[str]:
    """Every fault of the network, and every feature of it that this study's model would misread."""
    if n.has_scenarios:
        yield f"the network has the scenarios {listing(n.scenarios)}: plan for one of them at a time"
        return
    if n.buses.empty:
        yield "the network has no buses"
        return
    for component in n.components:
        if component.name not in n.standard_type_components:
            for what, names in _component_faults(n, component):
                if len(names):
                    yield f"{component.name} {listing(names)}: {what}"
    for (component, attribute), frame in input_series(n):
        gaps = frame.columns[frame.isna().any()]
        if len(gaps) and (attribute in _NEEDED or (component, attribute) == ("Load", "p_set")):
            yield f"{component} {listing(gaps)}: the time series of {attribute} has empty steps"
    weights = n.snapshot_weightings
    if not (np.isfinite(weights) & (weights >= 0)).all(axis=None):
        yield "snapshot_weightings has a value that is negative or empty"
    yield from _study_conflicts(n, study)


def _component_faults(n: pypsa.Network, component: pypsa.Components) -> Iterator[tuple[str, pd.Index]]:
    static, name = component.static, component.name
    yield "the name is used twice", static.index[static.index.duplicated()]
    for column in static.filter(regex=r"^bus\d*$"):
        optional = column not in ("bus", "bus0", "bus1") or name == "GlobalConstraint"
        unknown = static[column][~static[column].isin([*n.buses.index, *[""] * optional])]
        for bus in unknown.unique():
            yield f"the network has no bus '{bus}'{hint(bus, n.buses.index)}", unknown.index[unknown == bus]
    used = static[static.active] if "active" in static else static
    for attribute in used.columns.intersection([*_NEEDED, *["p_set"] * (name == "Load")]):
        if attribute in component.defaults.index:
            yield f"{attribute} is empty", used.index[used[attribute].isna()]
    if name in NOMINAL:
        yield f"{NOMINAL[name]} is negative", used.index[used[NOMINAL[name]] < 0]
    if name == "Bus":
        yield "v_nom must be above 0", used.index[used.v_nom <= 0]
    if name in BRANCHES:
        yield "num_parallel is negative", used.index[used.num_parallel < 0]
        yield "s_max_pu is negative", used.index[used.s_max_pu < 0]
        yield "both ends are the same bus", used.index[used.bus0 == used.bus1]
    if name == "Transformer":
        unusable = (used.type == "") & ~used.s_nom.between(0, np.inf, inclusive="neither")
        yield "s_nom is the base of its reactance, so it must be finite and above 0", used.index[unusable]
        yield (
            "a phase shift that varies is not supported",
            component.dynamic.get("phase_shift", pd.DataFrame()).columns,
        )
        if "phase_shift_max" in used:
            yield (
                "an optimised phase shift is not supported",
                used.index[used.phase_shift_min < used.phase_shift_max],
            )
    for attribute, curves in getattr(component, "piecewise", {}).items():
        yield f"a piecewise {attribute} is not supported", used.index.intersection(curves.columns.get_level_values(0))
    if "maintainable" in used and "maintainable" not in component.defaults.index:
        yield "this PyPSA does not model maintenance; see docs/install.md", used.index[used.maintainable.eq(True)]
    if "marginal_cost_quadratic" in used:
        quadratic = n.get_switchable_as_dense(name, "marginal_cost_quadratic", inds=used.index).any()
        yield (
            "marginal_cost_quadratic is not supported, as HiGHS solves no quadratic MILP",
            quadratic.index[quadratic],
        )


def _study_conflicts(n: pypsa.Network, study: Study) -> Iterator[str]:
    periods, years = [int(p) for p in n.investment_periods], [stage.year for stage in study.stages]
    if periods and periods != years:
        yield f"the network's investment periods are {periods}, but the stages start in {years}"
    for carrier in study.curtailment_penalty.keys() - set(n.generators.carrier):
        yield f"curtailment_penalty: no generator has the carrier '{carrier}'{hint(carrier, n.generators.carrier)}"
    for component in n.components:
        static = component.static
        if study.days.separate and component.name in n.controllable_branch_components:
            delayed = static.index[(static.filter(regex=r"^delay\d*$") > 0).any(axis=1)]
            if len(delayed):
                yield f"{component.name} {listing(delayed)}: a delay would carry energy between typical days"
        pieces = study.days.separate or (len(years) > 1 and not periods)
        if pieces and "maintainable" in static and len(names := static.index[static.maintainable.eq(True)]):
            yield f"{component.name} {listing(names)}: maintenance needs the network's own snapshots, whole and once"


def counted_carriers(limit: Any) -> list[str]:
    """The carriers that a limit on transmission counts. PyPSA takes them as text, such as "AC, DC"."""
    return [carrier.strip("[]() ") for carrier in limit.carrier_attribute.split(",")]


def uncountable_circuits(n: pypsa.Network, study: Study) -> Iterator[str]:
    """The candidates of a fitted study that lack what a limit on transmission counts."""
    for limit in n.global_constraints.itertuples():
        lines = [c for c in study.circuits if c.kind == "line" and c.max_new and c.force != "out"]
        counted = [c for c in lines if (c.carrier or "AC") in counted_carriers(limit)]
        if limit.type == VOLUME_LIMIT and (names := [c.name for c in counted if c.length is None]):
            yield f"GlobalConstraint '{limit.Index}' counts MW times km: give the candidates {listing(names)} a length"
        if limit.type == COST_LIMIT and (
            names := [c.name for c in counted if c.price and not circuit_lifetime(study, c)]
        ):
            yield (
                f"GlobalConstraint '{limit.Index}' counts a cost per year: give the candidates {listing(names)} "
                "a lifetime, or set economics.line_lifetime"
            )


def zero_impedance_loops(n: pypsa.Network) -> Iterator[str]:
    """Loops in which DC power flow leaves the flow undefined. Dependent values must be calculated."""
    graph = nx.MultiGraph()
    for component in BRANCHES:
        for row in n.c[component].static.query("active").itertuples():
            if (row.r_pu_eff if n.buses.carrier[row.bus0] == "DC" else row.x_pu_eff) == 0:
                graph.add_edge(row.bus0, row.bus1, row.Index)
    try:
        loop = [name for _, _, name in nx.find_cycle(graph)]
    except nx.NetworkXNoCycle:
        return
    yield f"the branches {listing(loop)} form a loop with no reactance, so their flows are undefined"

"""What the model cannot honour in a network, by name."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import hint, listing
from pypsa_nwa.libraries.networks import BRANCHES, NOMINAL
from pypsa_nwa.study.economics import circuit_lifetime
from pypsa_nwa.study.schema import Study

ENERGY_LIMITS = ("primary_energy", "operational_limit")
VOLUME_LIMIT, COST_LIMIT = "transmission_volume_expansion_limit", "transmission_expansion_cost_limit"
_KNOWN_LIMITS = (*ENERGY_LIMITS, VOLUME_LIMIT, COST_LIMIT, "tech_capacity_expansion_limit")
# Inputs in which a gap does no harm: planning does not read them, or takes a gap as "none".
_MAY_BE_EMPTY = re.compile(
    r"[yrgb]|q_set|v_(mag|ang)_.*|length|terrain_factor|weight|lifetime|build_year|fom_cost|e_sum_m.*|tap_side"
    r"|marginal_cost_quadratic|phase_shift_m.*|maintenance_.*"
)
_OF_EXTENDABLES = re.compile(r"._nom_(min|max|mod)")
_OF_COMMITTABLES = re.compile(r"(start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before")
_MUST_BE_FINITE = re.compile(r".*_cost(_storage)?|p_set|inflow|efficiency.*|rate\d*|standing_loss|v_nom|.*_initial")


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
    yield from _empty_or_infinite(component, used)
    if name in NOMINAL:
        yield f"{NOMINAL[name]} is negative", used.index[used[NOMINAL[name]] < 0]
        yield from _crossed_limits(n, component, used)
        unspread = used[f"{NOMINAL[name]}_extendable"] & used.overnight_cost.notna() & used.discount_rate.isna()
        yield "overnight_cost needs a discount_rate", used.index[unspread]
    if name == "GlobalConstraint":
        kinds = used["type"][~used["type"].isin(_KNOWN_LIMITS)]
        for kind in kinds.unique():
            text = f"PyPSA has no limit of the type '{kind}'; remove it, and add it with extra_functionality"
            yield f"{text}{hint(kind, _KNOWN_LIMITS)}", kinds.index[kinds == kind]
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


def _empty_or_infinite(component: pypsa.Components, used: pd.DataFrame) -> Iterator[tuple[str, pd.Index]]:
    """The gaps in each numeric input that PyPSA does not read as "not set". They would drop a limit or a cost."""
    if component.name in ("Carrier", "Shape", "SubNetwork", "ShuntImpedance"):
        return
    defaults = component.defaults
    for attribute in defaults.index[defaults.status.str.startswith("Input")].intersection(used.columns):
        default = defaults.default[attribute]
        is_number = isinstance(default, int | float) and not isinstance(default, bool)
        if not is_number or _MAY_BE_EMPTY.fullmatch(attribute) or (component.name, attribute) == ("Bus", "x"):
            continue
        assets = used
        if _OF_EXTENDABLES.fullmatch(attribute):
            assets = used[used[f"{NOMINAL[component.name]}_extendable"]]
        elif _OF_COMMITTABLES.fullmatch(attribute):
            assets = used[used.committable]
        elif (port := re.search(r"\d+$", attribute)) and f"bus{port[0]}" in used:
            assets = used[used[f"bus{port[0]}"] != ""]
        series = component.dynamic.get(attribute, pd.DataFrame())
        series = series[series.columns.intersection(assets.index)].astype(float)
        values = assets[attribute].drop(series.columns).astype(float)
        if not np.isnan(default) or (component.name, attribute) == ("Load", "p_set"):
            yield f"{attribute} is empty", values.index[values.isna()]
            yield f"the time series of {attribute} has empty steps", series.columns[series.isna().any()]
        if _MUST_BE_FINITE.fullmatch(attribute):
            yield (
                f"{attribute} is infinite",
                values.index[np.isinf(values)].union(series.columns[np.isinf(series).any()]),
            )


def _crossed_limits(
    n: pypsa.Network, component: pypsa.Components, used: pd.DataFrame
) -> Iterator[tuple[str, pd.Index]]:
    nominal = NOMINAL[component.name]
    extendable = used[used[f"{nominal}_extendable"]]
    crossed = extendable[f"{nominal}_min"] > extendable[f"{nominal}_max"] * (1 + 1e-9)
    yield f"{nominal}_min is above {nominal}_max", extendable.index[crossed]
    low, high = f"{nominal[0]}_min_pu", f"{nominal[0]}_max_pu"
    if low in component.defaults.index:
        # A committable unit can stay off, and a unit of no size has no limits to cross.
        bound = used[(used[nominal] > 0) & ~used[f"{nominal}_extendable"] & ~used.get("committable", np.False_)]
        lows, highs = (n.get_switchable_as_dense(component.name, key, inds=bound.index) for key in (low, high))
        yield f"{low} is above {high}", lows.columns[(lows > highs + 1e-6).any()]


def _study_conflicts(n: pypsa.Network, study: Study) -> Iterator[str]:
    periods, years = [int(p) for p in n.investment_periods], [stage.year for stage in study.stages]
    if periods and periods != years:
        yield f"the network's investment periods are {periods}, but the stages start in {years}"
    dated = n.global_constraints.investment_period.dropna()
    if not periods and len(names := dated.index[~dated.isin(years)]):
        yield f"GlobalConstraint {listing(names)}: its investment_period is the first year of no stage"
    for carrier in study.curtailment_penalty.keys() - set(n.generators.carrier):
        yield f"curtailment_penalty: no generator has the carrier '{carrier}'{hint(carrier, n.generators.carrier)}"
    for component in n.components:
        static = component.static
        if study.days.separate and component.name in n.controllable_branch_components:
            delayed = static.index[(static.filter(regex=r"^delay\d*$") > 0).any(axis=1)]
            if len(delayed):
                yield f"{component.name} {listing(delayed)}: a delay would carry energy between typical days"
        repeated = len(years) > 1 and not periods
        if repeated and not study.days.separate and "committable" in static:
            ramps = static[["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"]]
            has_start = static.p_init.notna() | (static.up_time_before <= 0)
            hard = static.committable & static.p_nom_extendable & ramps.notna().any(axis=1) & has_start
            if hard.any():
                yield (
                    f"{component.name} {listing(static.index[hard])}: the first ramp of a unit that is both "
                    "committable and extendable cannot be repeated in each stage"
                )
        pieces = study.days.separate or repeated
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


def loop_problems(grid: pypsa.Network, study: Study) -> Iterator[str]:
    """Loops in which PyPSA would not share the flow out as DC power flow does. Dependent values must be calculated."""
    whole, without_reactance = nx.MultiGraph(), nx.MultiGraph()
    carriers = grid.buses.carrier.to_dict()
    branches = [(c, row) for c in BRANCHES for row in grid.c[c].static.query("active").itertuples()]
    for component, row in branches:
        whole.add_edge(row.bus0, row.bus1)
        if (row.r_pu_eff if carriers[row.bus0] == "DC" else row.x_pu_eff) == 0:
            without_reactance.add_edge(row.bus0, row.bus1, (component, row.Index))
    with suppress(nx.NetworkXNoCycle):
        loop = [name for _, _, (_, name) in nx.find_cycle(without_reactance)]
        yield f"the branches {listing(loop)} form a loop with no reactance, so their flows are undefined"
    radial = {frozenset(ends) for ends in nx.bridges(whole)}
    ideal = [
        row.Index
        for component, row in branches
        if component == "Transformer" and row.x_pu_eff == 0 and row.phase_shift
        if frozenset((row.bus0, row.bus1)) not in radial
    ]
    if ideal:
        yield f"Transformer {listing(ideal)}: a phase shifter in a loop needs a reactance above 0"
    ends = {bus for circuit in study.circuits for bus in (circuit.bus0, circuit.bus1)}
    for island in nx.connected_components(whole):
        kinds = {carriers[bus] for bus in island}
        meshed = whole.subgraph(island).number_of_edges() >= len(island) or island & ends
        if meshed and kinds not in ({"AC"}, {"DC"}):
            odd = sorted(bus for bus in island if carriers[bus] != "AC")
            yield (
                f"the buses {listing(odd)} have the carrier {listing(sorted(kinds - {'AC'}))}, for which PyPSA shares "
                "out the flow on lines by resistance: set the carrier of an AC grid's buses to 'AC'"
            )

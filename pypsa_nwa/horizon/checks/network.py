"""What the model cannot honour in a network, by name."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import hint, listing, one_or_many
from pypsa_nwa.horizon.names import unknown_bus_message
from pypsa_nwa.libraries.networks import BRANCHES, NOMINAL
from pypsa_nwa.study.economics import circuit_lifetime
from pypsa_nwa.study.schema import Circuit, Study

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
# A smallest size may pass the largest by this share, which is rounding.
_SIZE_TOLERANCE = 1e-9
# Likewise a per-unit minimum may pass its maximum by this much.
_PER_UNIT_TOLERANCE = 1e-6

# What is wrong, and the names of the assets that it is wrong with. There may be none.
_Fault = tuple[str, pd.Index]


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
            for fault, names in _component_faults(n, component):
                if len(names):
                    yield f"{component.name} {listing(names)}: {fault}"
    weights = n.snapshot_weightings
    if not (np.isfinite(weights) & (weights >= 0)).all(axis=None):
        yield "snapshot_weightings has a value that is negative or empty"
    yield from _study_conflicts(n, study)


def _component_faults(n: pypsa.Network, component: pypsa.Components) -> Iterator[_Fault]:
    static = component.static
    active = static[static.active] if "active" in static else static
    yield "the name is used twice", static.index[static.index.duplicated()]
    yield from _unknown_buses(n, component)
    yield from _empty_or_infinite(component, active)
    if component.name in NOMINAL:
        nominal = NOMINAL[component.name]
        yield f"{nominal} is negative", active.index[active[nominal] < 0]
        yield from _crossed_limits(n, component, active)
        lacks_rate = active[f"{nominal}_extendable"] & active.overnight_cost.notna() & active.discount_rate.isna()
        yield "overnight_cost needs a discount_rate", active.index[lacks_rate]
    if component.name == "GlobalConstraint":
        yield from _unknown_limit_types(active)
    if component.name == "Bus":
        yield "v_nom must be above 0", active.index[active.v_nom <= 0]
    if component.name in BRANCHES:
        yield "num_parallel is negative", active.index[active.num_parallel < 0]
        yield "s_max_pu is negative", active.index[active.s_max_pu < 0]
        yield "both ends are the same bus", active.index[active.bus0 == active.bus1]
    if component.name == "Transformer":
        yield from _transformer_faults(component, active)
    yield from _unsupported_features(n, component, active)


def _unknown_buses(n: pypsa.Network, component: pypsa.Components) -> Iterator[_Fault]:
    static = component.static
    for column in static.filter(regex=r"^bus\d*$"):
        allowed = list(n.buses.index)
        may_be_empty = column not in ("bus", "bus0", "bus1") or component.name == "GlobalConstraint"
        if may_be_empty:
            allowed.append("")
        unknown = static[column][~static[column].isin(allowed)]
        for bus in unknown.unique():
            yield unknown_bus_message(n, bus), unknown.index[unknown == bus]


def _unknown_limit_types(limits: pd.DataFrame) -> Iterator[_Fault]:
    unknown = limits["type"][~limits["type"].isin(_KNOWN_LIMITS)]
    for kind in unknown.unique():
        text = f"PyPSA has no limit of the type '{kind}'; remove it, and add it with extra_functionality"
        yield f"{text}{hint(kind, _KNOWN_LIMITS)}", unknown.index[unknown == kind]


def _transformer_faults(component: pypsa.Components, active: pd.DataFrame) -> Iterator[_Fault]:
    lacks_base = (active.type == "") & ~active.s_nom.between(0, np.inf, inclusive="neither")
    yield "s_nom is the base of its reactance, so it must be finite and above 0", active.index[lacks_base]
    varying_shifts = component.dynamic.get("phase_shift", pd.DataFrame())
    yield "a phase shift that varies is not supported", varying_shifts.columns
    if "phase_shift_max" in active:
        is_optimised = active.phase_shift_min < active.phase_shift_max
        yield "an optimised phase shift is not supported", active.index[is_optimised]


def _unsupported_features(n: pypsa.Network, component: pypsa.Components, active: pd.DataFrame) -> Iterator[_Fault]:
    for attribute, curves in getattr(component, "piecewise", {}).items():
        with_curve = active.index.intersection(curves.columns.get_level_values(0))
        yield f"a piecewise {attribute} is not supported", with_curve
    if "maintainable" in active and "maintainable" not in component.defaults.index:
        yield "this PyPSA does not model maintenance; see docs/install.md", active.index[active.maintainable.eq(True)]
    if "marginal_cost_quadratic" in active:
        is_quadratic = n.get_switchable_as_dense(component.name, "marginal_cost_quadratic", inds=active.index).any()
        text = "marginal_cost_quadratic is not supported, as HiGHS solves no quadratic MILP"
        yield text, is_quadratic.index[is_quadratic]


def _empty_or_infinite(component: pypsa.Components, active: pd.DataFrame) -> Iterator[_Fault]:
    """The gaps in each numeric input that PyPSA does not read as "not set". They would drop a limit or a cost."""
    if component.name in ("Carrier", "Shape", "SubNetwork", "ShuntImpedance"):
        return
    defaults = component.defaults
    for attribute in defaults.index[defaults.status.str.startswith("Input")].intersection(active.columns):
        default = defaults.default[attribute]
        is_number = isinstance(default, int | float) and not isinstance(default, bool)
        if not is_number or _MAY_BE_EMPTY.fullmatch(attribute) or (component.name, attribute) == ("Bus", "x"):
            continue
        assets = _assets_that_use(attribute, component.name, active)
        series = component.dynamic.get(attribute, pd.DataFrame())
        series = series[series.columns.intersection(assets.index)].astype(float)
        values = assets[attribute].drop(series.columns).astype(float)
        if not np.isnan(default) or (component.name, attribute) == ("Load", "p_set"):
            yield f"{attribute} is empty", values.index[values.isna()]
            yield f"the time series of {attribute} has empty steps", series.columns[series.isna().any()]
        if _MUST_BE_FINITE.fullmatch(attribute):
            infinite = values.index[np.isinf(values)].union(series.columns[np.isinf(series).any()])
            yield f"{attribute} is infinite", infinite


def _assets_that_use(attribute: str, component: str, assets: pd.DataFrame) -> pd.DataFrame:
    """Some attributes count only for extendable units, for committable ones, or where a port is connected."""
    if _OF_EXTENDABLES.fullmatch(attribute):
        return assets[assets[f"{NOMINAL[component]}_extendable"]]
    if _OF_COMMITTABLES.fullmatch(attribute):
        return assets[assets.committable]
    port = re.search(r"\d+$", attribute)
    if port and f"bus{port[0]}" in assets:
        return assets[assets[f"bus{port[0]}"] != ""]
    return assets


def _crossed_limits(n: pypsa.Network, component: pypsa.Components, active: pd.DataFrame) -> Iterator[_Fault]:
    nominal = NOMINAL[component.name]
    extendable = active[active[f"{nominal}_extendable"]]
    crossed = extendable[f"{nominal}_min"] > extendable[f"{nominal}_max"] * (1 + _SIZE_TOLERANCE)
    yield f"{nominal}_min is above {nominal}_max", extendable.index[crossed]
    low, high = f"{nominal[0]}_min_pu", f"{nominal[0]}_max_pu"
    if low in component.defaults.index:
        # A committable unit can stay off, and a unit of no size has no limits to cross.
        fixed = active[(active[nominal] > 0) & ~active[f"{nominal}_extendable"] & ~active.get("committable", np.False_)]
        lows = n.get_switchable_as_dense(component.name, low, inds=fixed.index)
        highs = n.get_switchable_as_dense(component.name, high, inds=fixed.index)
        yield f"{low} is above {high}", lows.columns[(lows > highs + _PER_UNIT_TOLERANCE).any()]


def _study_conflicts(n: pypsa.Network, study: Study) -> Iterator[str]:
    periods = [int(period) for period in n.investment_periods]
    years = [stage.year for stage in study.stages]
    if periods and periods != years:
        yield f"the network's investment periods are {periods}, but the stages start in {years}"
    limit_years = n.global_constraints.investment_period.dropna()
    in_no_stage = limit_years.index[~limit_years.isin(years)]
    if not periods and len(in_no_stage):
        its = one_or_many(in_no_stage, "its", "their")
        yield f"GlobalConstraint {listing(in_no_stage)}: {its} investment_period is the first year of no stage"
    for carrier in study.curtailment_penalty.keys() - set(n.generators.carrier):
        yield f"curtailment_penalty: no generator has the carrier '{carrier}'{hint(carrier, n.generators.carrier)}"
    for component in n.components:
        for fault, names in _features_that_need_unbroken_time(n, component, study):
            if len(names):
                yield f"{component.name} {listing(names)}: {fault}"


def _features_that_need_unbroken_time(n: pypsa.Network, component: pypsa.Components, study: Study) -> Iterator[_Fault]:
    """What loses its meaning if the snapshots are cut into typical days, or repeated in each stage."""
    static = component.static
    cut_into_days = study.days.separate
    repeated = len(study.stages) > 1 and not len(n.investment_periods)
    if cut_into_days and component.name in n.controllable_branch_components:
        has_delay = (static.filter(regex=r"^delay\d*$") > 0).any(axis=1)
        yield "a delay would carry energy between typical days", static.index[has_delay]
    if repeated and not cut_into_days and "committable" in static:
        ramps = static[["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"]]
        has_first_ramp = ramps.notna().any(axis=1) & (static.p_init.notna() | (static.up_time_before <= 0))
        text = "the first ramp of a unit that is both committable and extendable cannot be repeated in each stage"
        yield text, static.index[static.committable & static.p_nom_extendable & has_first_ramp]
    if (cut_into_days or repeated) and "maintainable" in static:
        yield (
            "maintenance needs the network's own snapshots, whole and once",
            static.index[static.maintainable.eq(True)],
        )


def counted_carriers(limit: Any) -> list[str]:
    """The carriers that a limit on transmission counts. PyPSA takes them as text, such as "AC, DC"."""
    return [carrier.strip("[]() ") for carrier in limit.carrier_attribute.split(",")]


def carrier_of(circuit: Circuit) -> str:
    """A candidate's own carrier, or else that of its kind."""
    return circuit.carrier or ("DC" if circuit.kind == "hvdc" else "AC")


def uncountable_circuits(n: pypsa.Network, study: Study) -> Iterator[str]:
    """The candidates of a fitted study that lack what a limit on transmission counts."""
    for limit in n.global_constraints.itertuples():
        lines = [c for c in study.circuits if c.kind != "transformer" and c.max_new and c.force != "out"]
        counted = [c for c in lines if carrier_of(c) in counted_carriers(limit)]
        without_length = [c.name for c in counted if c.length is None]
        if limit.type == VOLUME_LIMIT and without_length:
            yield (
                f"GlobalConstraint '{limit.Index}' counts MW times km: give the candidates {listing(without_length)} "
                "a length"
            )
        without_life = [c.name for c in counted if c.price and not circuit_lifetime(study, c)]
        if limit.type == COST_LIMIT and without_life:
            yield (
                f"GlobalConstraint '{limit.Index}' counts a cost per year: give the candidates {listing(without_life)} "
                "a lifetime, or set economics.line_lifetime"
            )


def loop_problems(grid: pypsa.Network, study: Study) -> Iterator[str]:
    """Loops in which PyPSA would not share the flow out as DC power flow does. Dependent values must be calculated."""
    graph, without_reactance = nx.MultiGraph(), nx.MultiGraph()
    carriers = grid.buses.carrier.to_dict()
    ideal_shifters = []
    for component in BRANCHES:
        for branch in grid.c[component].static.query("active").itertuples():
            graph.add_edge(branch.bus0, branch.bus1)
            impedance = branch.r_pu_eff if carriers[branch.bus0] == "DC" else branch.x_pu_eff
            if impedance == 0:
                without_reactance.add_edge(branch.bus0, branch.bus1, (component, branch.Index))
            if component == "Transformer" and branch.x_pu_eff == 0 and branch.phase_shift:
                ideal_shifters.append(branch)

    with suppress(nx.NetworkXNoCycle):
        loop = [name for _, _, (_, name) in nx.find_cycle(without_reactance)]
        yield f"the branches {listing(loop)} form a loop with no reactance, so their flows are undefined"
    radial = {frozenset(ends) for ends in nx.bridges(graph)}
    in_a_loop = [shifter.Index for shifter in ideal_shifters if frozenset((shifter.bus0, shifter.bus1)) not in radial]
    if in_a_loop:
        yield f"Transformer {listing(in_a_loop)}: a phase shifter in a loop needs a reactance above 0"
    yield from _bus_carrier_problems(graph, carriers, study)


def _bus_carrier_problems(graph: nx.MultiGraph, carriers: dict[str, str], study: Study) -> Iterator[str]:
    """An island that has a loop, or may get one from a candidate, must be all AC or all DC."""
    candidate_buses = {bus for c in study.circuits if c.kind != "hvdc" for bus in (c.bus0, c.bus1)}
    for island in nx.connected_components(graph):
        island_carriers = {carriers[bus] for bus in island}
        may_have_loop = graph.subgraph(island).number_of_edges() >= len(island) or island & candidate_buses
        if may_have_loop and island_carriers not in ({"AC"}, {"DC"}):
            not_ac = sorted(bus for bus in island if carriers[bus] != "AC")
            buses_have = one_or_many(not_ac, f"bus {listing(not_ac)} has", f"buses {listing(not_ac)} have")
            yield (
                f"the {buses_have} the carrier {listing(sorted(island_carriers - {'AC'}))}, for which PyPSA shares "
                "out the flow on lines by resistance: set the carrier of an AC grid's buses to 'AC'"
            )

"""Fits a study's candidates to the buses and stages of a network."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import hint
from pypsa_nwa.horizon.candidates.flexibility import fitted_contracts, flexibility_problems
from pypsa_nwa.horizon.candidates.relations import relation_problems
from pypsa_nwa.horizon.candidates.standard_types import BASE_MVA, StandardTypes
from pypsa_nwa.horizon.names import bus_names, circuit_names, unknown_bus_message
from pypsa_nwa.study.economics import circuit_lifetime, service_matrix
from pypsa_nwa.study.error_messages import KeyPath
from pypsa_nwa.study.schema import Circuit, Site, Stage, Study, Technology, Timing
from pypsa_nwa.study.spelling import Names


def default_stages(n: pypsa.Network) -> tuple[Stage, ...]:
    """The network's investment periods, or else one stage of one year."""
    if len(n.investment_periods):
        starts = [int(year) for year in n.investment_periods]
        lengths = [*np.diff(starts), max(round(n.investment_period_weightings.years.iloc[-1]), 1)]
        return tuple(Stage(year=year, years=int(years)) for year, years in zip(starts, lengths, strict=True))
    first_year = n.snapshots[0].year if isinstance(n.snapshots, pd.DatetimeIndex) else 1
    return (Stage(year=first_year, years=1),)


def fit_study(n: pypsa.Network, study: Study) -> Study:
    """`study` with nothing left to a default: stages, names, kinds, reactances and sites are explicit.

    The study must be free of `candidate_problems`. Fitting a fitted study changes nothing.
    """
    buses, types = bus_names(n), StandardTypes(n)
    names = circuit_names(n, study)
    known = Names(names)
    circuits = []
    for circuit, name in zip(study.circuits, names, strict=True):
        bus0, bus1 = buses.find(circuit.bus0), buses.find(circuit.bus1)
        circuit = types.completed(circuit.model_copy(update={"name": name, "bus0": bus0, "bus1": bus1}))
        v0, v1 = n.buses.v_nom[circuit.bus0], n.buses.v_nom[circuit.bus1]
        default_kind = "transformer" if v0 != v1 or circuit.phase_shift else "line"
        kind = circuit.kind or default_kind
        x_pu = circuit.x_pu or float((circuit.x_ohm or 0) * BASE_MVA / v0**2)
        changes = {"kind": kind, "x_pu": x_pu, "x_ohm": None, "phase_shift": circuit.phase_shift or 0.0}
        if kind == "hvdc":
            changes["x_pu"] = None
        changes["requires"] = circuit.requires and known.find(circuit.requires)
        circuits.append(circuit.model_copy(update=changes))
    sites = tuple(site for _, site in _each_site(n, study))
    return study.model_copy(
        update={"circuits": tuple(circuits), "storage_sites": sites, "flexibility": fitted_contracts(n, study)}
    )


def _each_site(n: pypsa.Network, study: Study) -> Iterator[tuple[int, Site]]:
    """One site for each bus and technology, with the position of the row that it comes from."""
    buses, technologies = bus_names(n), Names(t.name for t in study.storage)
    sites = study.storage_sites
    if sites is None:
        ac_buses = n.buses.index[n.buses.carrier.isin(["AC", ""])]
        sites = tuple(Site(bus=bus) for bus in ac_buses)
    for row, site in enumerate(sites):
        bus = buses.find(site.bus)
        names = [technologies.find(site.technology)] if site.technology else technologies.exact
        for name in names:
            if name and bus:
                yield row, site.model_copy(update={"bus": bus, "technology": name})


def candidate_problems(n: pypsa.Network, study: Study) -> Iterator[tuple[KeyPath, str]]:
    """Each fault of the candidates, with the path to it in the study. The stages must be explicit."""
    yield from _circuit_problems(n, study)
    yield from relation_problems(n, study)
    yield from flexibility_problems(n, study)
    yield from _technology_problems(study)
    yield from _site_problems(n, study)


def _circuit_problems(n: pypsa.Network, study: Study) -> Iterator[tuple[KeyPath, str]]:
    buses, types = bus_names(n), StandardTypes(n)
    for i, circuit in enumerate(study.circuits):
        bus0, bus1 = buses.find(circuit.bus0), buses.find(circuit.bus1)
        for column, bus in (("bus0", bus0), ("bus1", bus1)):
            if bus is None:
                yield ("circuits", i, column), unknown_bus_message(n, getattr(circuit, column))
            elif n.buses.carrier[bus] not in ("AC", "") and (circuit.kind, n.buses.carrier[bus]) != ("hvdc", "DC"):
                yield ("circuits", i, column), f"bus '{bus}' carries {n.buses.carrier[bus]}, and circuits are AC"
        if bus0 is not None and bus0 == bus1:
            yield ("circuits", i, "bus1"), f"both ends are the bus '{bus0}'"
        elif bus0 is not None and bus1 is not None:
            for column, text in types.problems(circuit, bus0, bus1):
                yield ("circuits", i, column), text
        if study.economics.accounting == "annuity" and circuit.price and circuit_lifetime(study, circuit) is None:
            yield ("economics", "line_lifetime"), "annuities need a lifetime, here or for each circuit"
        for column, text in _timing_problems(circuit, study):
            yield ("circuits", i, column), text


def _technology_problems(study: Study) -> Iterator[tuple[KeyPath, str]]:
    for i, technology in enumerate(study.storage):
        for key in ("cost_per_mw", "cost_per_mwh"):
            prices = getattr(technology, key)
            if isinstance(prices, tuple) and len(prices) != len(study.stages):
                yield ("storage", i, key), f"{len(prices)} prices are given for {len(study.stages)} stages"
        if study.economics.accounting == "annuity" and technology.lifetime is None:
            yield ("storage", i, "lifetime"), "annuities need a lifetime"


def _timing_problems(timing: Timing, study: Study) -> Iterator[tuple[str, str]]:
    for key in ("earliest_stage", "latest_stage"):
        if (getattr(timing, key) or 0) > len(study.stages):
            yield key, f"stage {getattr(timing, key)} is past the study's last stage, {len(study.stages)}"


def _site_problems(n: pypsa.Network, study: Study) -> Iterator[tuple[KeyPath, str]]:
    buses, technologies = bus_names(n), {t.name: t for t in study.storage}
    if study.storage_sites and not technologies:
        yield ("storage_sites",), "there are sites but no storage technology"
    for i, site in enumerate(study.storage_sites or ()):
        if buses.find(site.bus) is None:
            yield ("storage_sites", i, "bus"), unknown_bus_message(n, site.bus)
        if site.technology and Names(technologies).find(site.technology) is None:
            text = f"there is no technology '{site.technology}'{hint(site.technology, technologies)}"
            yield ("storage_sites", i, "technology"), text
        if site.force == "in" and not site.technology and len(technologies) > 1:
            yield ("storage_sites", i, "technology"), "name the technology that is forced in"
        for column, text in _timing_problems(site, study):
            yield ("storage_sites", i, column), text
    times_listed: Counter[tuple[str, str | None]] = Counter()
    for i, site in _each_site(n, study):
        limits = site_limits(site, technologies[str(site.technology)])
        times_listed[site.bus, site.technology] += 1
        if times_listed[site.bus, site.technology] > 1:
            yield ("storage_sites", i, "bus"), f"bus '{site.bus}' is listed twice for '{site.technology}'"
        if limits["min_mw"] > limits["max_mw"] or limits["min_mwh"] > limits["max_mwh"]:
            yield ("storage_sites", i, "max_mw"), f"this is below the smallest build of '{site.technology}'"
        if site.force == "in" and not (limits["min_mw"] or limits["min_mwh"]):
            yield ("storage_sites", i, "min_mw"), "storage that is forced in needs a smallest size"
        if site.force == "in" and limits["earliest_stage"] > (site.latest_stage or len(study.stages)):
            yield ("storage_sites", i, "force"), f"'{site.technology}' is not available by then"


def site_limits(site: Site, technology: Technology) -> dict[str, Any]:
    """The technology's figures, with the site's in their place where it has any."""
    max_mw = site.max_mw or technology.max_mw
    return {
        **dict(technology),
        **dict(site),
        "min_mw": technology.min_mw if site.min_mw is None else site.min_mw,
        "max_mw": max_mw,
        "max_mwh": min(technology.max_mwh or np.inf, max_mw * technology.max_hours),
        "earliest_stage": max(site.earliest_stage, technology.earliest_stage),
    }


def circuit_table(study: Study) -> pd.DataFrame:
    """The circuits of a fitted study, one row each, with `x` per unit on 1 MVA as PyPSA has it; NaN for HVDC."""
    table = pd.DataFrame([dict(circuit) for circuit in study.circuits], columns=list(Circuit.model_fields))
    return table.assign(
        x=table.x_pu.astype(float) / BASE_MVA,
        shift=np.radians(table.phase_shift.astype(float)),
        limit=table.rating_mw * table.s_max_pu * study.line_capacity,
        lifetime=[circuit_lifetime(study, circuit) or np.inf for circuit in study.circuits],
    ).set_index("name")


def site_table(study: Study) -> pd.DataFrame:
    """The storage sites of a fitted study, one row for each bus and technology."""
    technologies = {technology.name: technology for technology in study.storage}
    rows = [site_limits(site, technologies[str(site.technology)]) for site in study.storage_sites or ()]
    table = pd.DataFrame(rows, columns=list({**Technology.model_fields, **Site.model_fields}))
    table["lifetime"] = table.lifetime.astype(float).fillna(np.inf)
    return table.set_axis([f"{row['technology']} at {row['bus']}" for row in rows]).drop(columns="name")


def service_by_row(study: Study, table: pd.DataFrame) -> np.ndarray:
    """`[row, s, t]` is 1 if that row's build of stage t serves in stage s."""
    count = len(study.stages)
    return np.array([service_matrix(study.stages, life) for life in table.lifetime]).reshape(len(table), count, count)

"""Everything that can fail, in one table: lines, transformers, HVDC links and candidates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import listing
from pypsa_nwa.horizon.candidates.fitting import circuit_table
from pypsa_nwa.horizon.candidates.relations import replacements
from pypsa_nwa.libraries.networks import BRANCHES, EMERGENCY_RATING, PART_OF, candidate_of
from pypsa_nwa.study.fields import MAX_EMERGENCY_RATING
from pypsa_nwa.study.schema import Study

# Stands in place of a component's name for the study's candidates.
CANDIDATE = "Candidate"
# A branch with no reactance gets this share of the median one, so that it has a susceptance.
_LEAST_REACTANCE = 1e-5
_ELECTRIC = ("AC", "DC", "")


def hvdc_links(n: pypsa.Network) -> pd.DataFrame:
    """The links that join two electric buses, and no third one."""
    links = n.links
    is_electric = links.bus0.map(n.buses.carrier).isin(_ELECTRIC) & links.bus1.map(n.buses.carrier).isin(_ELECTRIC)
    further_ports = links.filter(regex=r"^bus\d+$").drop(columns=["bus0", "bus1"])
    return links[is_electric & (further_ports.fillna("") == "").all(axis=1)]


def branch_table(n: pypsa.Network, study: Study) -> pd.DataFrame:
    """A row for each existing branch and each candidate of a fitted study, under the name of its outage.

    Columns: `component`, `name`, `bus0`, `bus1`; `is_link`; `x`, per unit on 1 MVA; the factor `emergency_rating`;
    the number of `circuits`, which for a candidate is the most that may be built; the `first_year` and the
    `end_year` of the time in which there can be any; and what it is `part_of` and the row that it `replaces`, if any.
    """
    assert study.security is not None
    existing = pd.concat(_existing_branches(n), ignore_index=True)
    has_namesake = existing.name.duplicated(keep=False)
    existing.index = existing.name.mask(has_namesake, existing.component + " " + existing.name).to_list()
    table = pd.concat([existing, _candidates(n, study, existing)])
    table = table.astype({"is_link": bool, "x": float, "circuits": float, EMERGENCY_RATING: float})
    typical_x = table.x[table.x != 0].abs().median() if table.x.fillna(0).any() else 1.0
    table["x"] = table.x.mask(table.x == 0, _LEAST_REACTANCE * typical_x)
    return table.fillna({EMERGENCY_RATING: study.security.emergency_rating})


def in_service_in(branches: pd.DataFrame, year: int) -> pd.Series:
    """Whether each row of the branch table can have a circuit in the stage that starts in `year`."""
    return (branches.first_year <= year) & (year < branches.end_year)


def _existing_branches(n: pypsa.Network) -> Iterator[pd.DataFrame]:
    for component in (*BRANCHES, "Link"):
        static = hvdc_links(n) if component == "Link" else n.c[component].static
        static = static[static.active & (candidate_of(static) == "")]
        table = static[["bus0", "bus1"]].assign(
            component=component,
            name=static.index,
            is_link=component == "Link",
            x=np.nan,
            circuits=1.0,
            emergency_rating=own_emergency_ratings(static),
            first_year=static.build_year,
            end_year=static.build_year + static.lifetime,
            part_of=static.get(PART_OF, pd.Series("", static.index)).fillna("").replace("nan", ""),
            replaces="",
        )
        if component != "Link":
            # On a DC grid, resistance shares out the flow as reactance does on an AC one.
            table["x"] = static.x_pu_eff.mask(static.bus0.map(n.buses.carrier) == "DC", static.r_pu_eff)
            table["circuits"] = static.num_parallel.clip(lower=1)
        yield table.rename_axis(None)


def _candidates(n: pypsa.Network, study: Study, existing: pd.DataFrame) -> pd.DataFrame:
    circuits = circuit_table(study)
    circuits = circuits[(circuits.max_new > 0) & (circuits.force != "out")]
    label_of = dict(zip(zip(existing.component, existing.name, strict=True), existing.index, strict=True))
    replaced = {name: label_of.get(branch, "") for name, branch in replacements(n, study).items()}
    years = [stage.year for stage in study.stages]
    table = circuits[["bus0", "bus1", "x", EMERGENCY_RATING]].assign(
        component=CANDIDATE,
        name=circuits.index,
        is_link=circuits.kind == "hvdc",
        circuits=circuits.max_new,
        first_year=[years[stage - 1] if stage <= len(years) else np.inf for stage in circuits.earliest_stage],
        end_year=np.inf,
        part_of="",
        replaces=[replaced.get(name, "") for name in circuits.index],
    )
    labels = [f"new {name}" for name in circuits.index]
    return table.set_axis([f"{label} (candidate)" if label in existing.index else label for label in labels])


def own_emergency_ratings(static: pd.DataFrame) -> pd.Series:
    """Each branch's own factor; NaN where it has none. PyPSA fills a column's gaps with 0 or with empty text."""
    cells = static.get(EMERGENCY_RATING, pd.Series(np.nan, static.index))
    factors = pd.to_numeric(cells, errors="coerce").astype(float)
    return factors.where(factors != 0)


def branch_problems(n: pypsa.Network) -> Iterator[str]:
    """The branches whose own emergency rating is no factor."""
    for component in (*BRANCHES, "Link"):
        static = n.c[component].static
        if EMERGENCY_RATING not in static:
            continue
        is_given = static[EMERGENCY_RATING].notna() & ~static[EMERGENCY_RATING].isin(["", "nan", 0])
        faulty = static.index[is_given & ~own_emergency_ratings(static).between(1, MAX_EMERGENCY_RATING)]
        if len(faulty):
            yield (
                f"{component} {listing(faulty)}: {EMERGENCY_RATING} is a factor on the limit, from 1 to "
                f"{MAX_EMERGENCY_RATING}, such as 1.2"
            )

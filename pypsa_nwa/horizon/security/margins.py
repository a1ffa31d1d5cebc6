"""An `s_max_pu` below 1, with which a network stands in for outages that it does not model."""

import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.time.timeline import Timeline
from pypsa_nwa.libraries.networks import BRANCHES, HAS_OUTAGE_LIMITS
from pypsa_nwa.study.schema import Study


def with_margins_settled(grid: pypsa.Network, study: Study, timelines: list[Timeline], notes: list[str]) -> Study:
    """Note such margins, or lift them in `grid`, in `timelines` and in the study that is returned.

    An `s_max_pu` that varies is a rating that follows the weather, and is lifted until its highest value is 1.
    """
    if study.security is None:
        return study
    if grid.meta.get(HAS_OUTAGE_LIMITS):
        if study.security.lift_margins:
            raise InputError("security.lift_margins would also raise the network's max_loading_percent_nminus1")
        return study
    names = [str(circuit.name) for circuit in study.circuits if circuit.s_max_pu < 1]
    existing: list[str] = []
    for component in BRANCHES:
        key, static = (component, "s_max_pu"), grid.c[component].static
        highest = pd.concat([days.dense(grid, key).max() for days in timelines], axis=1).max(axis=1)
        # `line_capacity` is the user's own factor, and stays.
        margins = highest / study.line_capacity
        margins = margins[static.active & (margins > 0) & (margins.round(9) < 1)]
        existing += list(margins.index)
        if not study.security.lift_margins:
            continue
        static.loc[margins.index, "s_max_pu"] /= margins
        for position, days in enumerate(timelines):
            if key in days.series:
                lifted = days.series[key] / margins.reindex(days.series[key].columns, fill_value=1.0)
                timelines[position] = days.with_series(key, lifted)
    names = existing or names
    if not study.security.lift_margins:
        if names:
            notes.append(
                f"The s_max_pu of {listing(names, most=3)} is below 1. If that stands in for outages, as PyPSA-Eur's "
                "0.7 does, they now count twice: set lift_margins = true under [security] to raise it to 1."
            )
        return study
    if names:
        notes.append(
            f"The s_max_pu of {listing(names, most=3)} is raised to 1, as the outages themselves are planned for."
        )
    circuits = [circuit.model_copy(update={"s_max_pu": max(circuit.s_max_pu, 1.0)}) for circuit in study.circuits]
    return study.model_copy(update={"circuits": tuple(circuits)})

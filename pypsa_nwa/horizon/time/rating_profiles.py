"""The series by which the ratings of candidates follow the weather.

A timeline holds them under `RATING`, with each candidate's position in the study as its column.
"""

import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, hint, refuse
from pypsa_nwa.horizon.candidates.relations import ExistingBranches
from pypsa_nwa.horizon.time.timeline import RATING, Timeline
from pypsa_nwa.study.days import Profiles
from pypsa_nwa.study.schema import Circuit, Study
from pypsa_nwa.study.series_units import series_key

# A higher value is taken to be in MW, amperes or percent.
_HIGHEST_BELIEVED = 5.0


def rating_profile_names(study: Study, profiles: Profiles) -> set[str]:
    """The series of `profiles` that a candidate follows."""
    wanted = {series_key(circuit.profile) for circuit in study.circuits if circuit.profile}
    return {name for name in profiles.series if series_key(name) in wanted}


def with_ratings_from_profiles(timeline: Timeline, study: Study, profiles: Profiles) -> Timeline:
    """`timeline`, which has the steps of `profiles`, with the series that the candidates name."""
    by_key = {series_key(name): values for name, values in profiles.series.items()}
    wanted = {position: circuit.profile for position, circuit in enumerate(study.circuits) if circuit.profile}
    refuse(
        f"a candidate follows the profile '{name}', which is missing{hint(name, profiles.series)}"
        for name in wanted.values()
        if series_key(name) not in by_key
    )
    return _with_ratings(timeline, study, {position: by_key[series_key(name)] for position, name in wanted.items()})


def with_ratings_from_network(timeline: Timeline, n: pypsa.Network, study: Study) -> Timeline:
    """The same on the network's own snapshots, where a profile is a time series of its lines or transformers."""
    columns, series = {}, dict(timeline.series)
    for position, circuit in enumerate(study.circuits):
        if circuit.profile:
            component, columns[position] = _series_of(circuit, timeline, n)
            if circuit.profile not in n.c[component].defaults.index:
                series.pop((component, circuit.profile), None)
    return _with_ratings(Timeline(timeline.steps, series), study, columns)


def _series_of(circuit: Circuit, timeline: Timeline, n: pypsa.Network) -> tuple[str, pd.Series]:
    """The column of the branch that the candidate replaces, or else the only one."""
    component, name = ExistingBranches(n).replaced_by(circuit) if circuit.replaces else ("Line", None)
    table = timeline.series.get((component, str(circuit.profile)))
    where = f"{component.lower()}s_t['{circuit.profile}']"
    if table is None:
        raise InputError(
            f"a candidate follows the profile '{circuit.profile}', but the study has no table of days, and the "
            f"network has no time series {where}"
        )
    if name not in table and table.shape[1] > 1:
        raise InputError(f"{where} has several columns, and none is of a branch that its candidate replaces")
    return component, table[name] if name in table else table.iloc[:, 0]


def _with_ratings(timeline: Timeline, study: Study, columns: dict) -> Timeline:
    if not columns:
        return timeline
    table = pd.DataFrame({str(position): list(values) for position, values in columns.items()}, timeline.steps.index)
    refuse(
        f"the profile '{study.circuits[int(position)].profile}' multiplies a rating, so each of its steps must be from "
        f"0 to {_HIGHEST_BELIEVED:g}"
        for position in table.columns[~((table >= 0) & (table <= _HIGHEST_BELIEVED)).all()]
    )
    return timeline.with_series(RATING, table)

"""Curtailed energy and unserved load: which units count, and how much there is in a planned network."""

import pandas as pd
import pypsa

from pypsa_nwa.horizon.operating_prices import availability, penalties, present_weights
from pypsa_nwa.horizon.setup import PLACEHOLDER, unserved_units
from pypsa_nwa.libraries.networks import series
from pypsa_nwa.study.schema import Study

_WEATHER = r"wind|solar|photovolt|pv(?![a-z])|(?<![a-z])ror(?![a-z])|run.?of.?(?:the.?)?river|wave|tidal"
_FUEL = r"nuclear|uranium|coal|lignite|gas|oil|diesel|ccgt|ocgt|chp|thermal|steam|bio|waste|peat|hydrogen"
_SHEDDING = r"load|shed|unserved|voll|slack"
# A marginal cost up to this share of a usual plant's is a token, which only orders the dispatch.
_TOKEN_SHARE = 0.05
# Less than this is the solver's rounding.
_LEAST_UNSERVED_MW = 1e-5


def curtailable(n: pypsa.Network, study: Study) -> pd.Index:
    """The generators that have a curtailment penalty, and those that the weather drives.

    The carrier's name decides where it can. A unit of another carrier counts if its availability varies
    within a stage, and it has no more than a token marginal cost.
    """
    units = n.generators.drop(unserved_units(n))
    units = units[units.active & (units.sign > 0) & (units.carrier != PLACEHOLDER)]
    carrier = units.carrier.astype(str).str.lower()
    weather = carrier.str.contains(_WEATHER)
    burns_fuel = carrier.str.contains(_FUEL) | (units.carrier.map(n.carriers.co2_emissions) > 0) | units.committable
    by_stage = n.generators_t.p_max_pu.groupby(level=0)
    varies = (by_stage.max() > by_stage.min()).any().reindex(units.index, fill_value=False)
    cost = n.get_switchable_as_dense("Generator", "marginal_cost")[units.index].max()
    usual = cost[(cost > 0) & (burns_fuel | ~varies) & ~weather & ~carrier.str.contains(_SHEDDING)]
    token = _TOKEN_SHARE * usual.median() if len(usual) else 0.0
    counted = weather | (varies & ~burns_fuel & (cost <= token))
    return penalties(n, study).index.union(units.index[counted], sort=False)


def curtailment_table(n: pypsa.Network, study: Study, steps: pd.DataFrame) -> pd.DataFrame:
    """By stage and carrier: the MWh a year that are available and curtailed, and the present cost of that."""
    units, hours = n.generators.loc[curtailable(n, study)], n.snapshot_weightings.objective
    available = availability(n, units.index) * units.p_nom_opt
    curtailed = (available - series(n, "Generator", "p")[units.index]).clip(lower=0)
    penalty = penalties(n, study).reindex(units.index, fill_value=0.0)
    parts = {
        "available_mwh": available.mul(hours, axis=0),
        "curtailed_mwh": curtailed.mul(hours, axis=0),
        "cost": (curtailed * penalty).mul(present_weights(n), axis=0),
    }
    rows = []
    for stage in steps.stage.unique():
        sums = pd.DataFrame({key: part[(steps.stage == stage).to_numpy()].sum() for key, part in parts.items()})
        for carrier, total in sums.groupby(units.carrier.replace("", "no carrier")).sum().iterrows():
            rows.append((int(stage), carrier, *total))
    return pd.DataFrame(rows, columns=["stage", "carrier", *parts])


def unserved_table(n: pypsa.Network, steps: pd.DataFrame) -> pd.DataFrame:
    """By stage, the buses with unserved load, worst first: MWh and hours a year, and the most MW."""
    names, hours = unserved_units(n), n.snapshot_weightings.objective
    short = series(n, "Generator", "p")[names]
    rows = []
    for stage in steps.stage.unique():
        here = (steps.stage == stage).to_numpy()
        power, weights = short[here], hours[here]
        for name in names[power.max() > _LEAST_UNSERVED_MW]:
            duration = weights[power[name] > _LEAST_UNSERVED_MW].sum()
            rows.append((int(stage), n.generators.bus[name], power[name] @ weights, duration, power[name].max()))
    table = pd.DataFrame(rows, columns=["stage", "bus", "unserved_mwh", "hours", "peak_mw"])
    return table.sort_values(["stage", "unserved_mwh"], ascending=[True, False], ignore_index=True)

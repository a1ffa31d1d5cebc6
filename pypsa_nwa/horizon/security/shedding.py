"""Tells the generators that stand for load that is shed from real plants."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import hint, listing, one_or_many, refuse
from pypsa_nwa.study.security import Security
from pypsa_nwa.study.spelling import Names

# Shedding costs at least this much for a MWh, and so many times as much as the dearest plant.
_LEAST_PRICE, _TIMES_DEAREST_PLANT = 1000.0, 5.0
# Below this price it must also be able to cancel the whole load of its bus, as a peaking plant can cost as much.
_SURE_PRICE = 3000.0
# It comes at no more than so many prices, where plants have a merit order.
_MOST_PRICES = 2
# The carriers that PyPSA and its models give it. They count at any price, if no other generator costs more.
_USUAL_CARRIERS = ("load", "load shedding", "load_shedding", "shedding", "unserved", "voll")


def shedding_units(n: pypsa.Network, security: Security) -> pd.Index:
    """The generators of a user's network that the study names, or else those that are priced like lost load."""
    units = n.generators
    if security.shedding is not None:
        known = pd.Index([*units.index, *units.carrier]).unique()
        found = {name: Names(known).find(name) for name in security.shedding}
        refuse(
            f"security.shedding: no generator has the name or the carrier '{name}'{hint(name, known)}"
            for name, match in found.items()
            if match is None
        )
        return units.index[units.index.isin(list(found.values())) | units.carrier.isin(list(found.values()))]
    units = units[units.active & (units.sign > 0)]
    prices = n.get_switchable_as_dense("Generator", "marginal_cost")[units.index].mean() / units.sign
    prices = prices.map(lambda price: float(f"{price:.2g}")).astype(float)
    levels = np.unique(prices)
    is_jump = (levels[1:] >= _LEAST_PRICE) & (levels[1:] >= _TIMES_DEAREST_PLANT * levels[:-1])
    least = levels[1:][-_MOST_PRICES:][is_jump[-_MOST_PRICES:]].min(initial=np.inf)
    is_usual = units.carrier.astype(str).str.lower().isin(_USUAL_CARRIERS)
    dearest_other = prices[~is_usual & (prices < least)].to_numpy().max(initial=0.0)
    peaks = n.get_switchable_as_dense("Load", "p_set").T.groupby(n.loads.bus).sum().T.max()
    is_large = units.p_nom_extendable | (units.p_nom * units.sign >= peaks.reindex(units.bus, fill_value=0).to_numpy())
    return units.index[
        ((prices >= least) & (is_large | (prices >= _SURE_PRICE))) | (is_usual & (prices > dearest_other))
    ]


def shedding_notes(names: pd.Index, security: Security) -> list[str]:
    """What was taken for shedding, where the study does not say."""
    if names.empty or security.shedding is not None:
        return []
    unit, stands = one_or_many(names, "generator", "generators"), one_or_many(names, "stands", "stand")
    return [
        f"To judge by the price, the {unit} {listing(names, most=3)} {stands} for load shedding, which never responds "
        "to an outage. If that is wrong, list what does under [security], such as shedding = []."
    ]

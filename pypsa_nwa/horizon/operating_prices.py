"""What operation costs in each snapshot of a network that is laid out over the stages."""

import pandas as pd
import pypsa

from pypsa_nwa.study.schema import Study


def present_weights(n: pypsa.Network) -> pd.Series:
    """What a cost per hour in each snapshot adds to the present cost."""
    return n.snapshot_weightings.objective.mul(n.investment_period_weightings.objective, level=0)


def availability(n: pypsa.Network, names: pd.Index) -> pd.DataFrame:
    """Per-unit available output of some generators; 0 when they are out of service."""
    alive = n.c["Generator"].get_activity_mask(n.snapshots)[names]
    return n.get_switchable_as_dense("Generator", "p_max_pu")[names].where(alive, 0.0)


def penalties(n: pypsa.Network, study: Study) -> pd.Series:
    """The penalty per curtailed MWh of each generator whose carrier has one."""
    return n.generators.carrier[n.generators.active].map(study.curtailment_penalty).dropna().astype(float)

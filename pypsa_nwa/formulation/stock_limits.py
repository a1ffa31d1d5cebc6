"""What a stage draws from a stock must fit the stock, and counts toward the network's limits on energy."""

import numpy as np
import pandas as pd

from pypsa_nwa.formulation.algebra import Algebra, terms_of
from pypsa_nwa.horizon.assets.stocks import STORAGE, counted_in

# By stock and stage, terms that are summed over their last axis, and a constant.
Drawn = tuple[np.ndarray, np.ndarray, np.ndarray]


def add_stock_limits(a: Algebra) -> None:
    """PyPSA does both by itself for a network with periods that is planned on its own snapshots."""
    horizon, separate = a.setup.horizon, a.setup.study.days.separate
    for component, names in horizon.stocks.items():
        names = names[a.setup.network.c[component].static.active[names]]
        if len(names) and (separate or not horizon.native):
            drawn = _drawn_on_typical_days(a, component, names) if separate else _drawn_in_stages(a, component, names)
            _count_in_limits(a, component, names, drawn)


def _in_stage(a: Algebra) -> np.ndarray:
    return a.stage_of == np.arange(len(a.axes["stage"]))[:, None]


def _last_of_stages(a: Algebra) -> np.ndarray:
    return np.flatnonzero(np.diff(a.stage_of, append=-1))


def _drawn_in_stages(a: Algebra, component: str, names: pd.Index) -> Drawn:
    """The initial level less the last."""
    keys, static = STORAGE[component], a.setup.network.c[component].static
    last = a.labels(f"{component}-{keys.level}", names)[_last_of_stages(a)].T
    return -1.0 * (last >= 0)[..., None], last[..., None], static[keys.initial][names].to_numpy()[:, None] * (last >= 0)


def _drawn_on_typical_days(a: Algebra, component: str, names: pd.Index) -> Drawn:
    """Let each day start `nwa_*_drawn` above where it ends, and keep the year's last level within the limits."""
    n, keys, horizon = a.setup.network, STORAGE[component], a.setup.horizon
    prefix, (first, before) = f"nwa_{component.lower()}", a.setup.bounds_of_days()
    balance = a.m.constraints[f"{component}-energy_balance"]
    a.axes["name"] = balance.coords["name"].to_numpy()
    levels = a.labels(f"{component}-{keys.level}", a.axes["name"])
    drawn = a.variable(
        f"{prefix}_drawn",
        ("snapshot", "name"),
        -np.inf,
        where=first[:, None] & (levels >= 0) & np.isin(a.axes["name"], names),
    )
    balance.update(lhs=a.expression(("snapshot", "name"), [terms_of(balance), (1, drawn)]))
    chosen = pd.Index(a.axes["name"]).get_indexer(names)
    levels, drawn, a.axes["name"] = levels[:, chosen], drawn[:, chosen], names.to_numpy(object)

    static, nominal = horizon.grid.c[component].static.loc[names], "e_nom" if component == "Store" else "p_nom"
    if component == "Store":
        low, high = (n.get_switchable_as_dense("Store", key)[names].to_numpy() for key in ("e_min_pu", "e_max_pu"))
    else:
        high = np.tile(static.max_hours.to_numpy(), (len(first), 1))
        low = 0 * high
    size, fixed = np.full(len(names), -1), static[nominal].where(~static[f"{nominal}_extendable"], 0.0).to_numpy()
    if f"{component}-{nominal}" in a.m.variables:
        size = a.m[f"{component}-{nominal}"].labels.reindex(name=list(names), fill_value=-1).to_numpy()

    weights = n.snapshot_weightings
    occurs = _in_stage(a) * (weights.generators / weights.stores).to_numpy() * first / horizon.repeats[:, None]
    # A network with periods carries its stock on from one to the next, unless it says otherwise.
    carried = horizon.native & ~static[f"{keys.initial}_per_period"].to_numpy(bool)
    so_far = np.where(carried[:, None], occurs.cumsum(axis=0)[:, None], occurs[:, None])
    ends, initial = _last_of_stages(a), static[keys.initial].to_numpy()
    for side, share, sign in (("lower", low, ">="), ("upper", high, "<=")):
        with np.errstate(invalid="ignore"):
            limit = np.nan_to_num(share * fixed, posinf=np.inf, neginf=-np.inf)
        start = [(1, levels[before]), (1, drawn), (-share * (size >= 0), size)]
        a.constrain(
            f"{prefix}_start_{side}", ("snapshot", "name"), start, sign, limit, (drawn >= 0) & np.isfinite(limit)
        )
        end = [(-so_far, drawn.T[None]), (-share[ends] * (size >= 0), size)]
        where = (levels[ends] >= 0) & np.isfinite(limit[ends])
        a.constrain(f"{prefix}_stock_{side}", ("stage", "name"), end, sign, limit[ends] - initial, where)
    shape = (len(names), *occurs.shape)
    return np.broadcast_to(occurs, shape), np.broadcast_to(drawn.T[:, None], shape), np.zeros(shape[:2])


def _count_in_limits(a: Algebra, component: str, names: pd.Index, drawn: Drawn) -> None:
    n, horizon, (coeffs, labels, constant) = a.setup.network, a.setup.horizon, drawn
    years = np.array([stage.year for stage in a.setup.study.stages])
    for limit in n.global_constraints.itertuples():
        in_scope = np.isnan(limit.investment_period) | (years == limit.investment_period)
        each = np.outer(
            counted_in(limit, n, n.c[component].static.carrier[names]), in_scope * horizon.years * horizon.repeats
        )
        if not each.any():
            continue
        name, rhs = f"GlobalConstraint-{limit.Index}", limit.constant
        terms = [((each[..., None] * coeffs).ravel(), labels.ravel())]
        if name in a.m.constraints:
            own = a.m.constraints[name]
            terms.append((own.coeffs.fillna(0).to_numpy().ravel(), own.vars.to_numpy().ravel()))
            rhs = own.rhs.item()
            a.m.remove_constraints(name)
        a.constrain(name, (), terms, "=" if limit.sense == "==" else limit.sense, rhs - (each * constant).sum())

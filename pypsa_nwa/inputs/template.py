"""Proposes a first study for a network: a commented study file and tables to edit."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.files.output import staged, write_csv
from pypsa_nwa.inputs.load import STUDY_FILE
from pypsa_nwa.inputs.networks import read_network
from pypsa_nwa.model.candidates import default_stages
from pypsa_nwa.model.horizon import static_copy
from pypsa_nwa.model.names import unused
from pypsa_nwa.model.standard_types import BASE_MVA
from pypsa_nwa.quiet import quiet
from pypsa_nwa.study.versions import NEWEST_FORMAT

# Round figures that let a first run finish. They are nobody's price list.
_PER_MW_KM, _PER_MW_TRANSFORMER, _KM_IF_UNKNOWN = 1500.0, 15_000.0, 50.0
_MOST_SITES = 20

_STUDY = """\
# A study for pypsa-nwa. Check it with `pypsa-nwa check`, and plan it with `pypsa-nwa plan`.
# EVERY PRICE here and in circuits.csv is a placeholder: put in your own before you trust a plan.
format_version = {version}
name = {name}
currency = ""                        # only a label
network = {network}

# One row for each candidate, with the figures of one circuit; impedances are per unit on 100 MVA.
# force is "in", "out" or empty. Add rows for new corridors.
circuits = "circuits.csv"
# One row for each bus at which storage may go. Without this line, it may go anywhere.
storage_sites = "storage_sites.csv"
# max_storage_builds = 5             # in each stage

[economics]
{rate}discount_rate = 0.07
accounting = "investment"            # or "annuity", which needs lifetimes
line_lifetime = 40
# unserved_cost = 10000              # per MWh; without it, all load must be served

[curtailment_penalty]                # per MWh, by generator carrier
{penalties}
[days]                               # with nothing set, each stage has the network's own snapshots
{count}count = 8                          # reduce a year of snapshots to this many typical days
# typical = "typical_days.csv"       # or bring your own
# year = "year.csv"                  # a year of profiles, for count, replay and hardening
{stages}
[[storage]]                          # repeat this table for each technology
name = "battery"
cost_per_mw = 300_000                # one price, or a list with one for each stage
cost_per_mwh = 250_000
max_mw = {max_mw:g}  # for each build
min_hours = 1
max_hours = 8
efficiency_store = 0.94
efficiency_dispatch = 0.94
soc_min = 0.05
soc_max = 0.95
lifetime = 20
"""


def write_template(network: Path, folder: Path) -> list[str]:
    """Write a study for a network file into a new folder. Returns notes for the user."""
    with quiet():
        n, carried = read_network(network)
        grid = static_copy(n)
        circuits, unrated = (pd.DataFrame(carried["circuits"]), []) if carried.get("circuits") else _parallels(grid)
        peaks = n.get_switchable_as_dense("Load", "p_set").max().groupby(n.loads.bus).sum()
        varying = n.generators.loc[n.generators_t.p_max_pu.columns]
        weight = peaks.add(varying.groupby("bus").p_nom.sum(), fill_value=0)
        sites = weight[n.buses.carrier.reindex(weight.index).isin(["AC", ""])].nlargest(_MOST_SITES).index
    try:
        reference = Path(os.path.relpath(network.resolve(), folder.resolve()))
    except ValueError:
        reference = network.resolve()
    text = _STUDY.format(
        version=NEWEST_FORMAT,
        name=_quoted(network.resolve().stem),
        network=_quoted(reference.as_posix()),
        rate="# " * bool(len(n.investment_periods)),
        penalties="".join(
            f"# {_quoted(carrier)} = 50\n" for carrier in [c for c in varying.carrier.unique() if c] or ["wind"]
        ),
        count="# " * (not isinstance(n.timesteps, pd.DatetimeIndex) or len(n.timesteps) < 1500),
        stages=_stages(n),
        max_mw=float(f"{weight.max():.1g}") if weight.any() else 100,
    )
    with staged(folder) as draft:
        draft.mkdir()
        (draft / STUDY_FILE).write_text(text, encoding="utf-8")
        write_csv(circuits.assign(force="", earliest_stage=1), draft / "circuits.csv")
        write_csv(
            pd.DataFrame({"bus": sites, "technology": "", "force": "", "earliest_stage": 1}),
            draft / "storage_sites.csv",
        )
    notes = [
        f"Proposed {len(circuits)} candidate circuits and {len(sites)} storage sites. Every price is a placeholder."
    ]
    return notes + [f"{len(unrated)} branches have no rating or no reactance to copy, and got no candidate."] * bool(
        unrated
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _stages(n: pypsa.Network) -> str:
    if len(n.investment_periods):
        return "\n# The network's investment periods." + "".join(
            f"\n[[stages]]\nyear = {s.year}\nyears = {s.years}\n" for s in default_stages(n)
        )
    assets = pd.concat([c.static.build_year for c in n.components if "build_year" in c.static] or [pd.Series([0])])
    first = int(max(2030, assets.max()))
    advice = "# load_factor scales every load; capacity = { wind = 800 } sets MW by generator or carrier."
    return f"\n{advice}" + "".join(
        f"\n[[stages]]\nyear = {first + 5 * i}\nyears = 5\nload_factor = {1 + 0.05 * i:g}\n" for i in range(3)
    )


def _parallels(grid: pypsa.Network) -> tuple[pd.DataFrame, list[str]]:
    """One more of each kind of circuit in each corridor, and the branches that cannot be copied."""
    rows: dict[tuple, dict[str, Any]] = {}
    skipped = []
    for kind, static in (("line", grid.lines), ("transformer", grid.transformers)):
        for row in static[static.active & static.bus0.map(grid.buses.carrier).isin(["AC", ""])].itertuples():
            count = max(row.num_parallel, 1)
            rating, x_pu = row.s_nom * row.s_max_pu / count, row.x_pu_eff * BASE_MVA * count
            if not (0 < rating < np.inf and x_pu):
                skipped.append(row.Index)
                continue
            price = (
                _PER_MW_TRANSFORMER
                if kind == "transformer"
                else _PER_MW_KM * (row.length if row.length > 1 else _KM_IF_UNKNOWN)
            )
            figures = {
                "x_pu": x_pu,
                "r_pu": row.r_pu_eff * BASE_MVA * count,
                "b_pu": row.b_pu / BASE_MVA / count,
                "phase_shift": getattr(row, "phase_shift", 0.0),
                "rating_mw": rating,
            }
            figures = {key: float(f"{value:.8g}") for key, value in figures.items()}
            name = unused(f"{row.bus0}-{row.bus1}", {each["name"] for each in rows.values()})
            entry = {
                "name": name,
                "bus0": row.bus0,
                "bus1": row.bus1,
                "kind": kind,
                **figures,
                "max_new": 2,
                "cost": float(f"{price * rating:.2g}"),
            }
            rows.setdefault((*sorted((row.bus0, row.bus1)), *figures.values()), entry)
    return pd.DataFrame(
        rows.values(),
        columns=None if rows else ["name", "bus0", "bus1", "x_pu", "rating_mw", "max_new", "cost"],
    ), skipped

"""Changes to a draw that must not change its cost.

Each takes a copy of the draw, its result and an empty folder. It returns the new result, or None if it does not apply.
"""

import numpy as np
import pandas as pd
from reference_grid import LEVELS, changed_series

import pypsa_nwa as nwa

GAP, SECONDS = 1e-6, 60
TIED_STEPS = ("generator_ramps", "link_ramps", "process_ramps", "committable", "committable_link")


def planned(d, inputs=None, **settings):
    return nwa.plan(*(inputs or d.inputs()), method=d.method, gap=GAP, time_limit=SECONDS, workers=1, **settings)


def stores_energy(d):
    return "storage" in d.study or any(component in LEVELS for component, _ in d.parts)


def saving_the_study(d, result, folder):
    nwa.save_study(*d.inputs(), folder / "packed.nc")
    return planned(d, nwa.load(folder / "packed.nc"))


def reordering_and_renaming(d, result, folder):
    """Buses get numbers with leading zeros, in the opposite order, and lines run the other way."""
    names = {bus: f"0{9 - number}" for number, bus in enumerate(d.names("Bus"))}
    for part in [
        *d.parts.values(),
        *d.study["circuits"],
        *d.study.get("storage_sites", []),
        *d.study.get("flexibility", []),
    ]:
        for key in part.keys() & {"bus", "bus0", "bus1"}:
            part[key] = names[part[key]]
        if "replaces" in part:
            part["replaces"] = f"Ø {part['replaces']}-1"
    parts = {}
    for (component, name), part in reversed(d.parts.items()):
        if component == "Line":
            part["bus0"], part["bus1"] = part["bus1"], part["bus0"]
        if component == "Bus":
            name = names[name]
        elif component not in ("Carrier", "Generator", "Load"):
            name = f"Ø {name}-1"
        parts[component, name] = part
    d.parts = parts
    d.study["circuits"].reverse()
    return planned(d)


def splitting_a_stage(d, result, folder):
    """A new stage is a new chance to build, so the same plan is costed and no other is sought."""
    if d.periods or "stages" not in d.study:
        return None
    first, *others = d.stages
    half = first["years"] // 2
    d.study["stages"] = [first | {"years": half}, first | {"year": first["year"] + half, "years": half}, *others]
    for candidate in [*d.study["circuits"], *d.study.get("storage", [])]:
        if candidate["earliest_stage"] > 1:
            candidate["earliest_stage"] += 1
    tables = [
        table.assign(stage=table.stage.where(table.stage == 1, table.stage + 1)) for table in vars(result.plan).values()
    ]
    lines, storage, contracts = tables
    plan = nwa.Plan(lines, storage, pd.concat([contracts, contracts[contracts.stage == 1].assign(stage=2)]))
    return nwa.evaluate(*d.inputs(), plan, gap=GAP, time_limit=SECONDS, workers=1)


def splitting_steps(d, result, folder):
    """Shorter steps give more freedom to ramps, to commitment, and to storage that gains from wasting energy."""
    wastes = d.has("curtailment_penalty", "energy_limits", "transformer") and (
        stores_energy(d) or d.has("opposed_link", "hvdc_circuit")
    )
    leaks = d.has("standing_loss") or any(kind["standing_loss"] for kind in d.study.get("storage", []))
    if wastes or leaks or d.has("days_typical", *TIED_STEPS):
        return None
    d.steps *= 2
    times = pd.date_range(d.weightings.index[0], periods=d.days * d.steps, freq=f"{24 // d.steps}h")
    d.weightings = pd.DataFrame(np.repeat(d.weightings.to_numpy() / 2, 2, axis=0), times, d.weightings.columns)
    d.parts = changed_series(d.parts, lambda values: np.repeat(values, 2))
    if "steps" in d.study["days"]:
        d.study["days"]["steps"] = d.steps
    return planned(d)


def keeping_all_days(d, result, folder):
    """Days that are already separate, or that nothing ties together, may each be a typical day."""
    days = d.study["days"]
    if d.has("days_typical", "days_count_one", "step_hours"):
        return None
    if not d.separate and (stores_energy(d) or d.has("opposed_link", *TIED_STEPS)):
        return None
    if days.pop("count", None):
        days["steps"] = d.steps
    else:
        days.pop("steps", None)
        days.update(count=d.days, extremes=False)
    return planned(d)


CHANGES = [saving_the_study, reordering_and_renaming, splitting_a_stage, splitting_steps, keeping_all_days]

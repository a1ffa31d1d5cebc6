"""What changes the meaning of a total. The terminal, the report and `summary.json` all take it from here."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from pypsa_nwa.horizon.checks import premises
from pypsa_nwa.horizon.security.shedding import shedding_units
from pypsa_nwa.libraries.networks import origins, series
from pypsa_nwa.study.placeholders import placeholders_in
from pypsa_nwa.study.security import Security

if TYPE_CHECKING:
    from pypsa_nwa.planning.result import Result

# Less than this is the solver's rounding, and not worth a sentence.
_NEGLIGIBLE_MWH = 1e-6
# The notes of an import that has dropped something which bears on active power, or on its cost.
_DROPPED = {
    "These parts of the file are left out": "parts of the file",
    "The ramp rates of these units are left out": "ramp rates",
    "The ratings of these switches are left out": "ratings of switches",
    "The costs of these elements are left out": "costs of some elements",
    "Controllers are left out": "controllers",
    "net.profiles holds no time series": "profiles",
}


def _placeholders(result: "Result") -> str:
    kinds = " and ".join(placeholders_in(result.study))
    return kinds and f"The prices of {kinds} are still the placeholders that init wrote."


def _estimate(result: "Result") -> str:
    count = result.estimated_from_days
    if count is None:
        return ""
    return (
        f"This is an estimate from {count} typical {'day' if count == 1 else 'days'} a stage, and the true cost can be "
        "far higher. To get it, plan or evaluate with --whole-year, and with --year FILE if the study has no year."
    )


def _noted(start: str) -> Callable[["Result"], str]:
    return lambda result: next((note for note in result.notes if note.startswith(start)), "")


def _shed_load(result: "Result") -> str:
    n, years = result.network, result.stages.years
    shedding = shedding_units(result.source, result.study.security or Security())
    units = n.generators.index[origins(n.generators).isin(shedding)]
    by_step = (series(n, "Generator", "p")[units] @ n.generators.sign[units]) * n.snapshot_weightings.objective
    own = by_step.groupby(result.steps.stage.to_numpy()).sum() @ years
    mwh = result.stages.unserved_mwh @ years + own
    price = "at the network's price for shedding" if own > _NEGLIGIBLE_MWH else "at the study's price"
    amount = f"{mwh:,.1f}" if mwh >= 1 else f"{mwh:.2g}"
    return f"{amount} MWh of load is not served over the horizon, {price}." if mwh > _NEGLIGIBLE_MWH else ""


def _outages_left_out(result: "Result") -> str:
    rules = result.study.security
    if rules is None:
        return ""
    if any(note.startswith("The outage") and " left out: " in note for note in result.notes):
        return "Outages that cut off a part of the grid are left out, as no candidate can prevent that."
    return "The study's lists leave some outages out." if rules.outages is not None or rules.leave_out else ""


def _dropped(result: "Result") -> str:
    kinds = [kind for start, kind in _DROPPED.items() if any(note.startswith(start) for note in result.notes)]
    return f"The import has left out {', '.join(kinds)}, which the notes name." if kinds else ""


def _not_searched(result: "Result") -> str:
    return "That is the cost of a last resort, and not of a plan that was searched for." * result.is_last_resort


_CAVEATS: dict[str, Callable[["Result"], str]] = {
    "not_searched": _not_searched,
    "no_load": _noted(premises.NO_LOAD),
    "free_redispatch": _noted(premises.FREE_REDISPATCH),
    "no_ratings": _noted(premises.NO_RATINGS),
    "steered_grids": _noted(premises.STEERED_GRIDS),
    "placeholder_prices": _placeholders,
    "estimate": _estimate,
    "load_shed": _shed_load,
    "outages_left_out": _outages_left_out,
    "dropped": _dropped,
}


def caveats(result: "Result") -> dict[str, str]:
    """A sentence for each that applies, under its key."""
    return {key: sentence for key, find in _CAVEATS.items() if (sentence := find(result))}

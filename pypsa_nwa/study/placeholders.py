"""The prices of a first study. They are round figures that let a first run finish, and nobody's price list."""

from collections.abc import Iterator

from pypsa_nwa.study.schema import Circuit, Study

PER_MW_KM, PER_MW_TRANSFORMER, KM_IF_UNKNOWN = 1500.0, 15_000.0, 50.0
BATTERY_PER_MW, BATTERY_PER_MWH = 300_000, 250_000


def circuit_price(per_mw: float, rating_mw: float) -> float:
    """To two digits."""
    return float(f"{per_mw * rating_mw:.2g}")


def placeholders_in(study: Study) -> Iterator[str]:
    """The kinds of candidate that still have these prices."""
    # A real price can equal one by chance, but hardly half of them can.
    if 2 * sum(map(_is_placeholder, study.circuits)) >= max(len(study.circuits), 1):
        yield "circuits"
    if any((each.cost_per_mw, each.cost_per_mwh) == (BATTERY_PER_MW, BATTERY_PER_MWH) for each in study.storage):
        yield "storage"


def _is_placeholder(circuit: Circuit) -> bool:
    lengths = (circuit.length or KM_IF_UNKNOWN, KM_IF_UNKNOWN)
    prices = [PER_MW_TRANSFORMER] if circuit.kind == "transformer" else [PER_MW_KM * km for km in lengths]
    return any(circuit.cost == circuit_price(per_mw, circuit.rating_mw or 0) for per_mw in prices)

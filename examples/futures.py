"""What to build first on rts24, if wind, solar and load may grow slowly, as forecast, or fast.

Run it as `python examples/futures.py`. It writes the study, and `pypsa-nwa hedge` then takes a few minutes.
"""

import pypsa_nwa as nwa


def growth(share: float) -> dict[str, float]:
    """The case's growth after stage 1, times `share`."""
    changes = {}
    for stage, load_mw, capacity_mw in ((2, 20, 500), (3, 40, 2000)):
        changes[f"stages.{stage}.load_add_mw"] = share * load_mw
        for carrier in ("wind", "solar"):
            changes[f"stages.{stage}.capacity.{carrier}"] = 1000 + share * capacity_mw
    return changes


FUTURES = [
    nwa.Future(name="slow", probability=0.3, set=growth(0.4)),
    nwa.Future(name="forecast", probability=0.5),
    nwa.Future(name="fast", probability=0.2, set=growth(1.3)),
]

if __name__ == "__main__":
    network, study = nwa.load("rts24")
    nwa.save_study(network, study.replace(futures=FUTURES), "rts24-futures.nc")
    print("Now run: pypsa-nwa hedge rts24-futures.nc --out rts24-hedge")

"""What the check says of each outage, and the counts of those verdicts."""

import pandas as pd

# From the best to the worst.
SURVIVED, CUTS_OFF, LEFT_OUT, FAILED = VERDICTS = ("survived", "cuts off as allowed", "left out", "failed")
CUT_OFF_MW = ["generation_cut_off_mw", "load_cut_off_mw"]
COLUMNS = ["stage", "outage", "branch", "loading_percent", "day", "step", "passed", "verdict", *CUT_OFF_MW]
_DECIMALS_OF_MW = 3


def worst_of_all_stages(outages: pd.DataFrame) -> pd.DataFrame:
    """By outage: its worst `verdict`, and the most that it cuts off."""
    table = outages.assign(verdict=outages.verdict.map(VERDICTS.index)).groupby("outage", sort=False)
    table = table[["verdict", *CUT_OFF_MW]].max()
    return table.assign(verdict=[VERDICTS[rank] for rank in table.verdict])


def outage_summary(outages: pd.DataFrame) -> dict[str, float]:
    """The counts, and the most that any outage cuts off, as `summary.json` holds them."""
    table = worst_of_all_stages(outages)
    counts: dict[str, float] = {each.replace(" ", "_"): int((table.verdict == each).sum()) for each in VERDICTS}
    most = table[CUT_OFF_MW].to_numpy(float).max(axis=0, initial=0).round(_DECIMALS_OF_MW)
    return {**counts, **{f"most_{key}": float(mw) for key, mw in zip(CUT_OFF_MW, most, strict=True)}}

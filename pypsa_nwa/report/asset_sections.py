"""What a plan does besides its circuits and storage: extendable assets, curtailment and unserved load."""

from pypsa_nwa.planning.outcome.curtailment import unserved_table
from pypsa_nwa.planning.outcome.extendable_assets import CAPITAL, OPERATING, grown_for_free
from pypsa_nwa.planning.result import Result
from pypsa_nwa.report.formatting import Sheet, money_of, number, percent, sheet, whole
from pypsa_nwa.report.plan_sections import asset_label, builds

# The buses with the most unserved load get a row each, and the others share one.
_MOST_BUSES = 5
# Less than this would be shown as 0.
_LEAST_CURTAILED_MWH = 0.5


def sheets(result: Result) -> list[Sheet]:
    """What to build, then each other table that has something to say."""
    return [
        each
        for each in (builds(result), _unserved_sheet(result), _assets_sheet(result), _curtailment_sheet(result))
        if each.rows
    ]


def sentences(result: Result) -> list[str]:
    """What the total cost holds of the extendable assets' capital."""
    money, capital = money_of(result), result.stages[CAPITAL].sum()
    if not capital:
        return []
    lines = [
        f"Of the total, {money.named(capital)} is the capital cost of the network's extendable assets, and "
        f"{money.named(result.stages[OPERATING].sum())} is fuel and other operating cost."
    ]
    if existing := result.assets.cost_of_existing.sum():
        lines.append(
            "As in PyPSA's objective, capital cost is charged on an asset's whole size, so "
            f"{money.named(existing)} of it is for capacity that exists already."
        )
    return lines


def _assets_sheet(result: Result) -> Sheet:
    money, assets = money_of(result), result.assets
    keys, sizes = ["stage", "component", "carrier", "unit"], ["existing", "added", "total"]
    table = assets.groupby(keys, as_index=False)[[*sizes, "cost"]].sum()
    table["label"] = [asset_label(row.component, row.carrier) for row in table.itertuples()]
    unused = (table.existing == 0) & (table.added == 0)
    notes = ["Capital cost is that of the total size, existing part included. assets.csv lists each asset."]
    if (table.added < 0).any():
        notes.append("A negative addition means that less is kept than the network's nominal size.")
    free = assets[grown_for_free(assets)]
    if len(free):
        labels = ", ".join(dict.fromkeys(map(asset_label, free.component, free.carrier)))
        notes.append(f"With no capital cost, the size may be far above what is used: {labels}.")
    if unused.any():
        notes.append(f"Not built: {', '.join(dict.fromkeys(table.label[unused]))}.")
    columns = {
        "stage": ("Stage", str),
        "label": ("Assets", str),
        "unit": ("Unit", str),
        "existing": ("Existing", number),
        "added": ("Added", number),
        "total": ("Total", number),
        "cost": (f"Capital cost, {money.unit}", money),
    }
    return sheet("The network's extendable assets", table[~unused], columns, numbers_from=3, note=" ".join(notes))


def _curtailment_sheet(result: Result) -> Sheet:
    table = result.curtailment[result.curtailment.curtailed_mwh >= _LEAST_CURTAILED_MWH]
    columns = {
        "stage": ("Stage", str),
        "carrier": ("Carrier", str),
        "available_mwh": ("Available", whole),
        "curtailed_mwh": ("Curtailed", whole),
        "share": ("Share", percent),
    }
    return sheet(
        "Curtailment, MWh a year",
        table.assign(share=table.curtailed_mwh / table.available_mwh),
        columns,
        numbers_from=2,
    )


def _unserved_sheet(result: Result) -> Sheet:
    rows = []
    for stage, buses in unserved_table(result.network, result.steps).groupby("stage"):
        for i, row in enumerate(buses.head(_MOST_BUSES).itertuples()):
            label = f"{stage} ({result.stages.year[stage]})" if i == 0 else ""
            rows.append([label, row.bus, number(row.unserved_mwh), number(row.hours), number(row.peak_mw)])
        others = buses.iloc[_MOST_BUSES:]
        if len(others):
            label = "1 other bus" if len(others) == 1 else f"{len(others)} other buses"
            rows.append(["", label, number(others.unserved_mwh.sum()), "", ""])
    note = "Where several buses lie behind one bottleneck, the shortfall could be shared among them in other ways."
    return Sheet(
        "Where load is not served",
        ["Stage", "Bus", "MWh a year", "Hours a year", "Most MW"],
        rows,
        numbers_from=2,
        note=note,
    )

"""Rerun the experiments of Liang et al. (2024) on both built-in cases: its tables 1 to 6 and figures 4 to 6.

Usage: python examples/paper.py FOLDER

The sweeps go on from where they were if the run is interrupted. Each case gets a report of the three
modes (tables 1 to 3, 5 and 6; figure 4), of storage cost (figures 5 and 6) and of line capacity
(table 4). FOLDER/tables.md sets our costs beside the paper's.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

import pypsa_nwa as nwa

CASES = ("rts24", "north_china_23")
MODES = ("static", "lines-only", "coordinated")
PAPER = Path(__file__).parents[1] / "networks" / "paper_tables.csv"
# Wind and solar by stage in million CNY, from the paper's tables 1, 2, 3, 5 and 6. Stage 3 of its
# table 3 is the total less the other stages.
PAPER_CURTAILMENT = {
    ("rts24", "static"): [(0, 0), (89, 0), (341, 13)],
    ("rts24", "lines-only"): [(164, 2), (257, 3), (1369, 69)],
    ("rts24", "coordinated"): [(138, 1), (152, 0), (719, 13)],
    ("north_china_23", "lines-only"): [(258, 0), (354, 2), (1621, 7)],
    ("north_china_23", "coordinated"): [(163, 0), (150, 0), (1092, 0)],
}


def markdown(rows, columns):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [columns, ["---"] * len(columns), *rows])


def by_stage(case, results):
    """Each cost as "ours (the paper's)"."""
    paper, rows = pd.read_csv(PAPER).query("case == @case and line_capacity == 1").set_index(["mode", "stage"]), []
    for mode, result in results.items():
        curtailed = result.curtailment.set_index(["stage", "carrier"]).cost
        for stage, costs in result.stages.iterrows():
            ours = [costs.lines, costs.storage, curtailed[stage, "wind"], curtailed[stage, "solar"]]
            cells = [f"{cost / 1e6:.0f}" for cost in ours]
            if (case, mode) in PAPER_CURTAILMENT:
                invested = 100 * paper.loc[(mode, stage), ["line_cost", "storage_cost"]].astype(float).fillna(0)
                theirs = [*invested, *PAPER_CURTAILMENT[case, mode][stage - 1]]
                cells = [f"{cell} ({cost:.0f})" for cell, cost in zip(cells, theirs, strict=True)]
            rows.append([mode, stage, *cells])
    return markdown(rows, ["Mode", "Stage", "Circuits", "Storage", "Wind curtailment", "Solar curtailment"])


def points(sweep):
    table = sweep.table.dropna(subset="total")
    for column in ("lines", "storage", "curtailment", "total", "lower_bound"):
        table[column] /= 1e6
    table = table.drop(columns=["generation", "unserved"]).round(4).fillna("")
    return markdown(table.to_numpy().tolist(), table.columns)


def experiments(case, folder):
    network, study = nwa.load(case)
    folder, settings = folder / case, {"workers": 1}
    if not (folder / "report.html").exists():
        comparison = nwa.compare(network, study, **settings)
        for mode, result in comparison.results.items():
            if not (folder / mode).exists():
                nwa.save(result, folder / mode, report=False)
        nwa.write_report(comparison, folder / "report.html")
    comparison = nwa.Comparison(
        {mode: nwa.load_result(folder / mode) for mode in MODES if (folder / mode).exists()}, {}
    )
    totals = ", ".join(f"{mode} {result.total_cost / 1e6:.1f}" for mode, result in comparison.results.items())
    parts = [f"## {case}", by_stage(case, comparison.results), f"Totals: {totals}."]
    parts.append(f"Synergy: {comparison.synergy}. Saving over static: {comparison.saving_over_static}.")
    for parameter in ("storage_cost", "line_capacity"):
        sweep = nwa.sweep(network, study, parameter, folder=folder / parameter, **settings)
        parts += [f"### {parameter}", points(sweep)]
    return "\n\n".join(parts)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    with ProcessPoolExecutor(len(CASES), get_context("spawn")) as pool:
        text = "\n\n".join(pool.map(experiments, CASES, [out] * len(CASES)))
    (out / "tables.md").write_text(
        f"Million CNY, present value; the paper's in brackets.\n\n{text}\n", encoding="utf-8"
    )
    print(text)

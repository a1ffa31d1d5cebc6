"""Rerun the figures of docs/performance.md, one process at a time, and print them as Markdown.

Usage: python benchmarks/run.py [plans] [seeds] [variants] [gaps] [rivals] [days] [gmlc] [scigrid] [year]
    [compare] [replay]

With no names, all of them run, which takes an hour. `gmlc`, `scigrid`, `year` and `replay` need the data in the
folder NWA_PUBLIC_DATA. Memory is the peak resident size, so this runs on Linux and macOS only.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
PUBLIC = Path(os.environ.get("NWA_PUBLIC_DATA", HERE.parents[1] / "shared" / "public"))
SCRATCH = tempfile.TemporaryDirectory()
# The cheapest totals that any run has found, in million CNY, by the arguments of `plan`.
CASES = {
    "rts24": 1657.4,
    "rts24 --mode lines-only": 2116.95,
    "north_china_23": 2036.8,
    "north_china_23 --mode lines-only": 2680.13,
}
VARIANTS = {
    "rts24 --storage-cost 0.6": 1222.6,
    "rts24 --line-capacity 0.9": 1907.5,
    "rts24 --storage-cost 1.2 --line-capacity 0.8": 2527.9,
}
PAPER_SECONDS, PROOF_SECONDS = 1200, 300


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str
    failed: bool


def timed(*arguments, may_fail=False):
    """One Python process."""
    started = time.monotonic()
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=out, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, _, _ = time.monotonic() - started, out.seek(0), errors.seek(0)
        if status and not may_fail:
            sys.exit(errors.read())
        gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        return Run(seconds, gigabytes, (errors if status else out).read(), bool(status))


def script(name, *arguments):
    """What a script in this folder prints last, as JSON."""
    return json.loads(timed(HERE / name, *arguments).output.splitlines()[-1])


def new_folder():
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


@cache
def planned(*arguments, may_fail=False):
    """A run of `plan`, and its summary if it found a plan."""
    out = new_folder()
    run = timed("-m", "pypsa_nwa", "plan", *arguments, "--out", out, may_fail=may_fail)
    return run, None if run.failed else json.loads((out / "summary.json").read_text())


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def against(cost, case):
    """A cost in millions, and how far it is above the best known."""
    return f"{cost / 1e6:.1f}", f"{cost / 1e6 / (CASES | VARIANTS)[case] - 1:+.2%}"


def plan_table(cases, extras=("",)):
    header("`plan`", "Seconds", "GB", "Total", "On the best known", "Proven gap")
    for case in cases:
        for flags in extras:
            run, summary = planned(*case.split(), *flags.split())
            usage, gap = (f"{run.seconds:.0f}", f"{run.gigabytes:.2f}"), f"{summary['gap']:.2%}"
            row(f"`{f'{case} {flags}'.strip()}`", *usage, *against(summary["total_cost"], case), gap)


def plans():
    plan_table(CASES)


def seeds():
    plan_table(["rts24"], [f"--seed {seed}" for seed in range(1, 5)])


def variants():
    plan_table(VARIANTS)


def gaps():
    plan_table(CASES, [f"--time-limit {PROOF_SECONDS}"])


def rivals():
    ours, summary = planned("rts24")
    goal = 1.01e6 * CASES["rts24"]
    header("Method", "Seconds", "Total", "On the best known", "Time to within 1%, as a multiple of ours")

    def rival(name, seconds, cost, goes_on=True):
        ratio = f"{seconds / ours.seconds:.0f}"
        if cost is None or cost > goal:
            ratio = f"more than {int(seconds / ours.seconds)}" if goes_on else "never"
        found = ("no plan", "") if cost is None or cost == float("inf") else against(cost, "rts24")
        row(name, f"{seconds:.0f}", *found, ratio)

    rival("`plan rts24`, as a whole process", ours.seconds, summary["total_cost"])
    found = script("iterative.py", "rts24")
    rival("PyPSA's iterative method, rounded to the nearest", found["seconds"], found["nearest"], goes_on=False)
    rival("The same, rounded up", found["seconds"], found["up"], goes_on=False)
    run, summary = planned("rts24", "--method", "direct", "--time-limit", PROOF_SECONDS, may_fail=True)
    if run.failed and "time limit" not in run.output:
        sys.exit(run.output)
    rival(f"`--method direct --time-limit {PROOF_SECONDS}`", run.seconds, summary and summary["total_cost"])
    found = script("paper_milp.py", "rts24", goal, PAPER_SECONDS)
    rival(f"The paper's MILP, whose bound reaches {found['bound'] / 1e6:.0f}", found["seconds"], found["cost"])


def days():
    header("Days in all stages", "Seconds a round", "MB")
    one, ten = (script("rounds.py", copies) for copies in (1, 10))
    for found in (one, ten):
        row(found["blocks"], f"{found['seconds']:.3f}", f"{found['megabytes']:.0f}")
    row("Ratio", *(f"{ten[key] / one[key]:.1f}" for key in ("seconds", "megabytes")))


def command_row(name, run, outcome):
    header("Command", "Seconds", "GB", "Result")
    row(name, f"{run.seconds:.0f}", f"{run.gigabytes:.2f}", outcome)


def public(name):
    if not (PUBLIC / name).exists():
        print(f"\nSkipped, as {name} is absent: see docs/contributing.md.")
    return (PUBLIC / name).exists()


def gmlc():
    if public("rts_gmlc"):
        study = new_folder() / "study.nc"
        size = script("gmlc_study.py", PUBLIC / "rts_gmlc", study)
        run, summary = planned(study)
        outcome = f"{summary['total_cost'] / 1e6:.0f} million USD; gap {summary['gap']:.2%}"
        command_row(f"`plan` of RTS-GMLC with {size}", run, outcome)


def scigrid():
    if public("networks/scigrid-de.nc"):
        study = new_folder()
        timed("-m", "pypsa_nwa", "init", PUBLIC / "networks" / "scigrid-de.nc", "--out", study)
        header("`--time-limit`", "Seconds", "GB", "Total", "Proven gap")
        for limit in (10, 30, 60, 120):
            run, summary = planned(study, "--time-limit", limit)
            gap = "none" if summary["gap"] is None else f"{summary['gap']:.2%}"
            row(limit, f"{run.seconds:.0f}", f"{run.gigabytes:.2f}", f"{summary['total_cost'] / 1e6:.0f}", gap)


def year():
    if public("rts24_year.csv"):
        header("`plan rts24 --whole-year`", "Seconds", "GB", "Total", "Proven gap")
        for flags in ("", "--storage-cost 0.6"):
            run, summary = planned("rts24", "--whole-year", "--year", PUBLIC / "rts24_year.csv", *flags.split())
            usage = f"{run.seconds:.0f}", f"{run.gigabytes:.2f}"
            row(flags or "default", *usage, f"{summary['total_cost'] / 1e6:.1f}", f"{summary['gap']:.2%}")


def compare():
    out = new_folder()
    run = timed("-m", "pypsa_nwa", "compare", "rts24", "--out", out)
    synergy = json.loads((out / "comparison.json").read_text())["synergy"]
    command_row("`compare rts24`", run, f"synergy index {synergy['value']:.1%}")


def replay():
    if public("rts24_year.csv"):
        out, plan = new_folder(), HERE.parent / "networks" / "rts24" / "plans" / "coordinated"
        timed("-m", "pypsa_nwa", "evaluate", "rts24", "--plan", plan, "--out", out)
        run = timed("-m", "pypsa_nwa", "replay", out, "--year", PUBLIC / "rts24_year.csv")
        found = json.loads((out / "replay" / "replay.json").read_text())
        outcome = f"{len(found['days']['day'])} days, {sum(found['stages']['failing_days'])} failing"
        command_row("`replay` of the reference plan of `rts24`", run, f"{outcome}; {found['total_cost'] / 1e6:.1f}")


if __name__ == "__main__":
    benchmarks = {
        each.__name__: each
        for each in (plans, seeds, variants, gaps, rivals, days, gmlc, scigrid, year, compare, replay)
    }
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"unknown benchmark {unknown.pop()}\n{__doc__}")
    with SCRATCH:
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()

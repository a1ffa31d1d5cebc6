"""Measure the figures of docs/performance.md and a few more, one process at a time, and print them.

Usage: python benchmarks/run.py [NAME ...]

The names are those in `BENCHMARKS`. With none, all of them run, which takes over two hours. Some need the data in the
folder NWA_PUBLIC_DATA, `simbench` needs that package, and `opentepes` needs the Python of its environment in
NWA_OPENTEPES_PYTHON. Memory is the peak resident size, so this runs on Linux and macOS only.

`best_known/` has the cheapest plan found for each case. A run that finds a cheaper one puts it there.
"""

import json
import os
import re
import shutil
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
BEST_KNOWN = HERE / "best_known"
CASES = ["rts24", "rts24 --mode lines-only", "north_china_23", "north_china_23 --mode lines-only"]
SECURE_CASE = "rts24 --n-1 preventive --emergency-rating 1.2"
STATIC_CASES = [
    "garver6_fixed",
    "garver6_redispatch",
    "ieee24_redispatch",
    "brazil46_fixed",
    "brazil46_redispatch",
    "colombia93",
]
STATIC_SECONDS, LARGE_SECONDS, LARGE_STEPS = 120, 600, 24
# For the responses preventive, storage and corrective.
SECURE_SECONDS = {
    "activsg200": [30, 60, 60],
    "activsg500": [60, 120, 120],
    "scigrid": [180, 360, 360],
    "activsg2000": [300],
}
PAPER_SECONDS, PROOF_SECONDS = 1200, 300
FIRST_SECONDS, RESERVOIR_SECONDS, UNSERVED_COST = 120, 290, 10_000


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def timed(*arguments, folder=None):
    """One Python process."""
    started = time.monotonic()
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=out, stderr=errors, cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, _, _ = time.monotonic() - started, out.seek(0), errors.seek(0)
        if status:
            sys.exit(errors.read())
        gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        return Run(seconds, gigabytes, out.read())


def script(name, *arguments):
    """What a script in this folder prints last, as JSON."""
    return json.loads(timed(HERE / name, *arguments).output.splitlines()[-1])


def new_folder():
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


@cache
def planned(*arguments):
    """A run of `plan`, and its summary."""
    out = new_folder()
    return timed("-m", "pypsa_nwa", "plan", *arguments, "--out", out), summary_in(out)


def summary_in(folder):
    return {**json.loads((folder / "summary.json").read_text()), "folder": folder}


@cache
def best_known(case):
    """The folder of the case's best known plan, and what `evaluate` gives for it."""
    folder, out = BEST_KNOWN / re.sub(r"[ -]+", "-", case), new_folder()
    if not folder.is_dir():
        return folder, float("inf")
    arguments = case.replace("--mode lines-only", "").split()
    timed("-m", "pypsa_nwa", "evaluate", *arguments, "--plan", folder, "--out", out, "--no-report")
    return folder, summary_in(out)["total_cost"]


def keep_if_best(case, summary):
    folder, cost = best_known(case)
    if summary["total_cost"] < cost * (1 - 1e-5):
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("lines.csv", "storage.csv"):
            shutil.copy(summary["folder"] / name, folder)
        best_known.cache_clear()


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def against(cost, case):
    """A cost in millions, and how far it is above the best known."""
    return f"{cost / 1e6:.1f}", f"{cost / best_known(case)[1] - 1:+.2%}"


def plan_table(cases, flags=""):
    header("`plan`", "Seconds", "GB", "Total", "On the best known", "Proven gap")
    for case in cases:
        run, summary = planned(*case.split(), *flags.split())
        keep_if_best(case, summary)
        usage, gap = (f"{run.seconds:.0f}", f"{run.gigabytes:.2f}"), f"{summary['gap']:.2%}"
        row(f"`{f'{case} {flags}'.strip()}`", *usage, *against(summary["total_cost"], case), gap)


def plans():
    plan_table(CASES)


def gaps():
    plan_table(["rts24"], f"--time-limit {PROOF_SECONDS}")


def rivals():
    ours, summary = planned("rts24")
    goal = 1.01 * best_known("rts24")[1]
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
    found = script("paper_milp.py", "rts24", goal, PAPER_SECONDS)
    rival(f"The paper's MILP, whose bound reaches {found['bound'] / 1e6:.0f}", found["seconds"], found["cost"])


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


def result_row(name, *arguments, unit=1e6):
    run, summary = planned(*arguments)
    gap = "none" if summary["gap"] is None else f"{summary['gap']:.2%}"
    row(name, f"{run.seconds:.0f}", f"{run.gigabytes:.2f}", f"{summary['total_cost'] / unit:.2f}", gap)
    return summary


def year():
    if public("rts24_year.csv") and public("rts_gmlc"):
        header("`plan --whole-year`", "Seconds", "GB", "Total", "Proven gap")
        study = new_folder() / "study.nc"
        script("gmlc_study.py", PUBLIC / "rts_gmlc", study)
        result_row("`rts24`", "rts24", "--whole-year", "--year", PUBLIC / "rts24_year.csv")
        result_row("RTS-GMLC", study, "--whole-year")


def first_study(network):
    """The study that `init` writes."""
    study = new_folder()
    timed("-m", "pypsa_nwa", "init", PUBLIC / network, "--out", study)
    return study


def first():
    if public("more"):
        header(f"`init`, then `plan --time-limit {FIRST_SECONDS}`", "Seconds", "GB", "Total", "Proven gap")
        for network in ("networks/scigrid-de.nc", "more/pypsa-eur-france50.nc", "networks/pypsa-eur-italy.nc"):
            result_row(Path(network).stem, first_study(network), "--time-limit", FIRST_SECONDS)


def reservoirs():
    if public(network := "more/pypsa-eur-hydro.nc"):
        header("The hourly year", "Seconds", "GB", "Total", "Proven gap")
        run = timed(HERE / "plain_year.py", PUBLIC / network, UNSERVED_COST)
        cost = json.loads(run.output.splitlines()[-1])["cost"]
        row("Plain PyPSA", f"{run.seconds:.0f}", f"{run.gigabytes:.2f}", f"{cost / 1e6:.2f}", "")
        plain = new_folder() / "study.toml"
        keys = f"format_version = 2\nnetwork = {json.dumps(str(PUBLIC / network))}\n"
        plain.write_text(f"{keys}[economics]\nunserved_cost = {UNSERVED_COST}\n")
        result_row("No candidates", plain, "--whole-year")
        result_row("The study of `init`", first_study(network), "--whole-year", "--time-limit", RESERVOIR_SECONDS)


def fixed_grid():
    if public("large"):
        header("Grid", "Method", "Outages", "Seconds", "GB", "Cost")
        for name in ("activsg200", "activsg500"):
            for method in ("pypsa", "nwa"):
                run = timed(HERE / "fixed_grid.py", PUBLIC / "large" / name / "study.toml", method)
                found = json.loads(run.output.splitlines()[-1])
                row(
                    name, method, found["outages"], f"{run.seconds:.0f}", f"{run.gigabytes:.2f}", f"{found['cost']:.2f}"
                )


def outages():
    plan_table([SECURE_CASE])
    header("`rts24` at 70%", "Total", "Outages that it fails", "Worst loading")
    found = script("flat_margin.py", "coordinated")
    row("coordinated", f"{found['cost'] / 1e6:.1f}", found["failing"], f"{found['worst_percent']:.0f}%")


def secure():
    if not public("large"):
        return
    header("Study", "Response", "`--time-limit`", "Seconds", "GB", "Total", "Proven gap")
    for name, seconds in SECURE_SECONDS.items():
        for response, limit in zip(("preventive", "storage", "corrective"), seconds, strict=False):
            study = PUBLIC / "large" / name / "study.toml"
            result_row(f"{name} | {response} | {limit}", study, "--n-1", response, "--time-limit", limit)
    header("`evaluate`", "Seconds", "GB", "Total")
    for name in SECURE_SECONDS:
        folder, out = PUBLIC / "large" / name, new_folder()
        run = timed("-m", "pypsa_nwa", "evaluate", folder / "study.toml", "--plan", folder / "plan", "--out", out)
        row(name, f"{run.seconds:.0f}", f"{run.gigabytes:.2f}", f"{summary_in(out)['total_cost'] / 1e6:.1f}")


def static():
    if public("tep"):
        header(f"`plan --time-limit {STATIC_SECONDS}`", "Seconds", "GB", "Total", "Proven gap")
        for name in STATIC_CASES:
            result_row(name, PUBLIC / "tep" / f"{name}.m", "--time-limit", STATIC_SECONDS, unit=1)


def opentepes():
    python = os.environ.get("NWA_OPENTEPES_PYTHON")
    if not python:
        print("\nSkipped openTEPES, as NWA_OPENTEPES_PYTHON is not set.")
    elif public("tep"):
        header("openTEPES", "Setting", "Seconds", "Total, by `evaluate`")
        for source in [*(PUBLIC / "tep" / f"{name}.m" for name in STATIC_CASES), Path("rts24")]:
            for setting in ("default", "cycles", "benders"):
                found = script("opentepes_case.py", source, STATIC_SECONDS, python, setting)
                cost = f"{found['cost']:.2f}" if found["cost"] else "cannot operate"
                row(source.stem, setting, f"{found['seconds']:.0f}", cost if found["has_plan"] else "none returned")


def large():
    study = new_folder() / "study.nc"
    timed(HERE / "large_study.py", study, LARGE_STEPS)
    header(f"`plan --gap 0.02 --time-limit {LARGE_SECONDS}`", "Seconds", "GB", "Total", "Proven gap")
    summary = result_row("case1354pegase", study, "--gap", 0.02, "--time-limit", LARGE_SECONDS)
    print(f"\nThe gap as a share of the saving over building nothing: {summary['gap_of_saving']}")


def example_study(name):
    """The study that an example writes."""
    folder = new_folder()
    timed(HERE.parent / "examples" / name, folder=folder)
    return next(folder.glob("*.nc"))


def simbench():
    header("`plan`", "Seconds", "GB", "Total", "Proven gap")
    result_row("SimBench HV", example_study("simbench_hv.py"))


def hedge():
    out = new_folder()
    run = timed("-m", "pypsa_nwa", "hedge", example_study("futures.py"), "--out", out)
    found = json.loads((out / "recommendations.json").read_text())
    command_row("`hedge` of `rts24` with three futures", run, f"worst regret {found['regret']['value'] / 1e6:.1f}")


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


BENCHMARKS = [
    plans,
    gaps,
    static,
    rivals,
    opentepes,
    gmlc,
    large,
    first,
    year,
    reservoirs,
    outages,
    secure,
    fixed_grid,
    simbench,
    compare,
    hedge,
    replay,
]

if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in BENCHMARKS}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"unknown benchmark {unknown.pop()}\n{__doc__}")
    with SCRATCH:
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()

"""Time the command as a whole process, one run at a time, and print a Markdown table.

Usage: python benchmarks/run.py [plan] [seeds] [gaps] [compare] [replay]

With no names, all of them run. `replay` needs rts24_year.csv in the folder PYPSA_NWA_PUBLIC.
Memory is the peak resident size, so this runs on Linux and macOS only.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
PUBLIC = Path(os.environ.get("PYPSA_NWA_PUBLIC", ROOT.parent / "shared" / "public"))
# The totals of the plans in networks/*/plans, in million CNY.
REFERENCE = {
    ("rts24", "coordinated"): 1660.3,
    ("rts24", "lines-only"): 2116.95,
    ("north_china_23", "coordinated"): 2041.3,
    ("north_china_23", "lines-only"): 2680.13,
}


def timed(*arguments):
    """Seconds and peak gigabytes of one command."""
    started = time.monotonic()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen([sys.executable, "-m", "pypsa_nwa", *map(str, arguments)], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    return time.monotonic() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def report(command, seconds, gigabytes, outcome=""):
    print(f"| `{command}` | {seconds:.0f} | {gigabytes:.2f} | {outcome} |", flush=True)


def one_plan(folder, case, mode, *flags):
    out = Path(tempfile.mkdtemp(dir=folder))
    usage = timed("plan", case, "--mode", mode, *flags, "--out", out)
    summary = json.loads((out / "summary.json").read_text())
    total = summary["total_cost"] / 1e6
    outcome = f"{total:.1f}, {total / REFERENCE[case, mode] - 1:+.2%} on the reference; gap {summary['gap']:.2%}"
    report(" ".join(["plan", case, "--mode", mode, *flags]), *usage, outcome)


def plan(folder):
    for case, mode in REFERENCE:
        one_plan(folder, case, mode)


def seeds(folder):
    for seed in range(1, 5):
        one_plan(folder, "rts24", "coordinated", "--seed", str(seed))


def gaps(folder):
    for case, mode in REFERENCE:
        one_plan(folder, case, mode, "--time-limit", "300")


def compare(folder):
    usage = timed("compare", "rts24", "--out", folder / "compare")
    synergy = json.loads((folder / "compare" / "comparison.json").read_text())["synergy"]
    report("compare rts24", *usage, f"synergy index {synergy['value']:.1%}")


def replay(folder):
    year, out = PUBLIC / "rts24_year.csv", folder / "replayed"
    if not year.is_file():
        print(f"| `replay` | | | skipped: {year.name} is absent |")
        return
    timed("evaluate", "rts24", "--plan", ROOT / "networks" / "rts24" / "plans" / "coordinated", "--out", out)
    usage = timed("replay", out, "--year", year)
    found = json.loads((out / "replay" / "replay.json").read_text())
    outcome = f"{len(found['days']['day'])} days, {sum(found['stages']['failing_days'])} failing"
    report("replay` of the reference plan of `rts24", *usage, f"{outcome}; {found['total_cost'] / 1e6:.1f}")


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (plan, seeds, gaps, compare, replay)}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"unknown benchmark {unknown.pop()}\n{__doc__}")
    print("| Command | Seconds | GB | Result, million CNY |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name](Path(scratch))

"""Checks the draws of a range of seeds, and prints a line for each that fails."""

import argparse
import gc
import logging
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

from checks import check
from drawing import draw


def outcome_of(d, depth):
    """What became of a draw, and the error if it failed."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            return check(d, Path(folder), depth), None
        except Exception as error:
            return "failed", error


def place_of(error):
    """The kind of an error, and the functions of the check that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame.name for frame in frames if Path(frame.filename).parent == Path(__file__).parent]
    return f"{type(error).__name__} in {'/'.join(ours[2:])}"


def shrunk(d, error, without, depth):
    """Drops each feature in turn, and leaves it out if the draw still fails in the same place."""
    for name in reversed(d.features):
        smaller = draw(d.seed, [*without, name])
        _, other = outcome_of(smaller, depth)
        if other is not None and place_of(other) == place_of(error):
            d, error, without = smaller, other, [*without, name]
    return d, error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.set_defaults(depth="full")
    depths = {"quick": "only plan, validate and ask the reference", "rotating": "do what the test does"}
    for depth, text in depths.items():
        parser.add_argument(f"--{depth}", dest="depth", action="store_const", const=depth, help=text)
    parser.add_argument("--shrink", action="store_true", help="drop the features that a failure does not need")
    parser.add_argument("--without", nargs="+", default=[], metavar="FEATURE", help="leave these features out")
    parser.add_argument("--verbose", action="store_true", help="print every outcome, and tracebacks")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    gc.set_threshold(100_000)

    counts = Counter()
    for seed in range(arguments.first, arguments.last + 1):
        d = draw(seed, arguments.without)
        outcome, error = outcome_of(d, arguments.depth)
        counts.update(["drawn", outcome.split(":")[0]])
        if error is not None and arguments.shrink:
            d, error = shrunk(d, error, arguments.without, arguments.depth)
        if error is not None:
            cause = " ".join(str(error).split())[:300]
            print(f"seed {seed} [{' '.join(d.features)}] {place_of(error)}: {cause}", flush=True)
        if arguments.verbose and error is not None:
            traceback.print_exception(error)
        elif arguments.verbose:
            print(f"seed {seed} {outcome}", flush=True)
    print(", ".join(f"{counts[key]} {key}" for key in ("drawn", "refused", "infeasible", "passed", "failed")))
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())

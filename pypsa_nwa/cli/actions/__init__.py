"""What each command does. `commands.py` calls the function that has the command's name.

A function's return value is the exit code, and None stands for 0.
"""

import gc

from pypsa_nwa.cli.actions.analyses import compare, hedge, replay, sweep, worth
from pypsa_nwa.cli.actions.planning import evaluate, plan
from pypsa_nwa.cli.actions.results import export, validate
from pypsa_nwa.cli.actions.studies import check, days, init, pack

__all__ = [
    "check",
    "compare",
    "days",
    "evaluate",
    "export",
    "hedge",
    "init",
    "pack",
    "plan",
    "replay",
    "sweep",
    "validate",
    "worth",
]

# The libraries' millions of objects live until exit, and need not be searched for garbage again and again.
gc.freeze()

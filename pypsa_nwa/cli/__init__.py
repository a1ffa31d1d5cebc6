"""The command `pypsa-nwa`. Nothing slow is imported until a command runs."""

import gc
import logging
import os
import sys
import threading

from pypsa_nwa.cli.clock import clock
from pypsa_nwa.errors import InputError, NwaError, merged
from pypsa_nwa.io.files.optional_steps import cause_of, log
from pypsa_nwa.solve.control.background import THREAD_NAME

# Importing and building the model make objects by the million, and little garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> None:
    """Run a command. Exits with 0 if all is well, 1 for no plan or a failed check, 2 for bad input, 130 on Ctrl-C."""
    # Our matrices are small, and idle BLAS threads would spin on the cores that solve the days.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    code = run(sys.argv[1:])
    # Python would wait for a step that has overrun its time limit and was left behind.
    if any(thread.name == THREAD_NAME for thread in threading.enumerate()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {record.getMessage()}", file=sys.stderr)


def run(arguments: list[str]) -> int:
    """The exit code of one command line. No error is printed with a traceback."""
    clock.restart()
    handler = _Warnings(logging.WARNING)
    propagate = log.propagate
    log.addHandler(handler)
    log.propagate = False
    try:
        from pypsa_nwa.cli.commands import app

        return app(arguments or ["--help"], prog_name="pypsa-nwa", standalone_mode=False) or 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        problems, code = _explain(error, arguments)
        if notes := getattr(error, "__notes__", []):
            # The notes go on the line of the last problem, after a full stop.
            last_problem = problems[-1].removesuffix(".") + "."
            words = " ".join(notes).split()
            problems[-1] = " ".join([last_problem, *words])
        for problem in problems:
            print(f"error: {problem}", file=sys.stderr)
        return code
    finally:
        log.removeHandler(handler)
        log.propagate = propagate


def _explain(error: Exception, arguments: list[str]) -> tuple[list[str], int]:
    """The lines to print for an error, and the exit code."""
    if isinstance(error, InputError):
        return merged(error.problems) or [str(error)], 2
    if isinstance(error, NwaError):
        return [str(error)], 2 if isinstance(error, OSError) else 1
    if isinstance(error, OSError):
        return [f"{error.filename}: {error.strerror}" if error.filename else str(error)], 2
    if isinstance(error, MemoryError):
        return ["out of memory: use fewer typical days or candidates"], 1
    # typer's own errors live in click, or in its private copy of click.
    if hasattr(error, "format_message"):
        return [" ".join(error.format_message().split())], 2
    from pypsa_nwa.cli.crash import write_log

    path = write_log(error, arguments)
    advice = f"Please send {path} with a bug report." if path else "No log file could be written."
    return [f"pypsa-nwa met an error that it did not foresee ({cause_of(error)}). {advice}"], 1

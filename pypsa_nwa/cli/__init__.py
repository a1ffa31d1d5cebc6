"""The command `pypsa-nwa`. Nothing slow is imported until a command runs."""

import gc
import os
import sys

from pypsa_nwa.errors import InputError, NwaError


def main() -> None:
    """Run a command. Exits with 0 if all is well, 1 for no plan or a failed check, 2 for bad input, 130 on Ctrl-C."""
    # Our matrices are small, and idle BLAS threads would spin on the cores that solve the days.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and building the model make objects by the million, and little garbage.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))


def run(arguments: list[str]) -> int:
    """The exit code of one command line. An error that the user can mend is printed without a traceback."""
    from pypsa_nwa.cli.commands import app

    try:
        return app(arguments or ["--help"], prog_name="pypsa-nwa", standalone_mode=False) or 0
    except NwaError as error:
        problems = error.problems if isinstance(error, InputError) else [str(error)]
        return _fail(problems, 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        return _fail([f"{error.filename}: {error.strerror}" if error.filename else str(error)], 2)
    except MemoryError:
        return _fail(["out of memory: use fewer typical days or candidates"], 1)
    except Exception as error:
        # typer's own errors live in click, or in its private copy of click.
        if not hasattr(error, "format_message"):
            raise
        return _fail([" ".join(error.format_message().split())], 2)


def _fail(problems: "list[str] | tuple[str, ...]", code: int) -> int:
    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)
    return code

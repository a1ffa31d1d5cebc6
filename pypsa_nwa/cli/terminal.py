"""Progress and tables in the terminal. Names are printed as they are, never as markup."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pypsa_nwa.cli.clock import clock
from pypsa_nwa.report.formatting import Money, Section, Sheet, percent
from pypsa_nwa.solve.control.heartbeat import heartbeat
from pypsa_nwa.solve.control.limits import Progress

# A longer table would scroll the rest of the output away.
_MOST_ROWS = 60
# In a file or a pipe, a table is better wide than folded.
_WIDTH_IN_A_FILE = 170
# Progress in a log shows that the run is alive, without filling the log.
_SECONDS_BETWEEN_LINES = 5.0


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if console.is_terminal:
        return console
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=_WIDTH_IN_A_FILE)


def say(sentences: Iterable[str], prefix: str = "") -> None:
    """Print each sentence on its own line."""
    for sentence in sentences:
        _console().print(prefix + sentence, soft_wrap=True)


def table(sheet: Sheet) -> None:
    """Print a table, cut short if it is very long."""
    if len(sheet.rows) > _MOST_ROWS:
        sheet = replace(sheet, rows=sheet.rows[:_MOST_ROWS], note=f"The first {_MOST_ROWS} of {len(sheet.rows)} rows.")
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, column in enumerate(sheet.columns):
        grid.add_column(Text(column), justify="right" if i >= sheet.numbers_from else "left", overflow="fold")
    for row in sheet.rows:
        grid.add_row(*map(Text, row))
    console = _console()
    console.print(Text(f"\n{sheet.title}", style="bold"), grid)
    if sheet.note:
        say([sheet.note])


def show(*sections: Section) -> None:
    """Print sections with their sentences and tables."""
    for section in sections:
        _console().print(Text(f"\n{section.title}", style="bold underline"))
        say(section.sentences)
        for sheet in section.sheets:
            table(sheet)


@contextmanager
def progress(currency: str = "", phase: str = "starting") -> Iterator[Callable[[Progress], None]]:
    """A listener that keeps one live line on standard error, or writes a line now and then if that is no terminal.

    Until it is told otherwise, it reports `phase`.
    """
    console = _console(stderr=True)
    has_plan = False

    def print_now_and_then(state: Progress) -> None:
        nonlocal has_plan
        is_first_plan = not has_plan and math.isfinite(state.cost)
        if is_first_plan:
            has_plan = True
        if is_first_plan or time.monotonic() - clock.last_line >= _SECONDS_BETWEEN_LINES:
            clock.last_line = time.monotonic()
            console.print(_progress_line(state, currency), soft_wrap=True)

    with ExitStack() as stack:
        status = stack.enter_context(console.status("")) if console.is_terminal else None

        def show_state(state: Progress) -> None:
            if status is None:
                print_now_and_then(state)
            else:
                status.update(Text(_progress_line(state, currency)))

        listener = stack.enter_context(heartbeat(show_state, Progress(0.0, phase)))
        listener(Progress(0.0, phase))
        yield listener


def _progress_line(state: Progress, currency: str) -> str:
    money = Money(state.cost if math.isfinite(state.cost) else state.bound, currency)
    parts = [f"{time.monotonic() - clock.started:.0f} s"]
    if math.isfinite(state.cost):
        parts.append(f"best {money.named(state.cost)}")
    if math.isfinite(state.bound):
        parts.append(f"bound {money.named(state.bound)}")
    if state.gap < 1:
        parts.append(f"gap {percent(state.gap)}")
    parts.append(state.phase)
    return " | ".join(parts)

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

_MOST_ROWS = 60
_SECONDS_BETWEEN_LINES = 5.0


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    # In a file or a pipe, a table is better wide than folded.
    return (
        console
        if console.is_terminal
        else Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=170)
    )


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
    say([sheet.note] * bool(sheet.note))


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
    console, has_plan = _console(stderr=True), False

    def line(state: Progress) -> str:
        money = Money(state.cost if math.isfinite(state.cost) else state.bound, currency)
        figures = [
            f"{name} {money.named(value)}"
            for name, value in (("best", state.cost), ("bound", state.bound))
            if math.isfinite(value)
        ]
        gap = [f"gap {percent(state.gap)}"] if state.gap < 1 else []
        return " | ".join([f"{time.monotonic() - clock.started:.0f} s", *figures, *gap, state.phase])

    def now_and_then(state: Progress) -> None:
        nonlocal has_plan
        first_plan = not has_plan and math.isfinite(state.cost)
        if first_plan or time.monotonic() - clock.last_line >= _SECONDS_BETWEEN_LINES:
            clock.last_line, has_plan = time.monotonic(), has_plan or first_plan
            console.print(line(state), soft_wrap=True)

    with ExitStack() as stack:
        status = stack.enter_context(console.status("")) if console.is_terminal else None
        show_state = now_and_then if status is None else lambda state: status.update(Text(line(state)))
        listener = stack.enter_context(heartbeat(show_state, Progress(0.0, phase)))
        listener(Progress(0.0, phase))
        yield listener

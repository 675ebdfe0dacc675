"""These functions print tables on standard output, and progress on standard error."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from calibrate.core import messages
from calibrate.core.progress import Progress
from calibrate.core.startup import resume_garbage_collection
from calibrate.core.timing import repeat_interrupts
from calibrate.reporting.tables.table import Column, Medium, NumberCell, Table
from calibrate.reporting.terminal.streams import get_language, say, tell, translate_text

if TYPE_CHECKING:
    from calibrate.reporting.wording.estimates import Card


def format_number(value: float | None, digits: int = 4) -> str:
    """Return a number to `digits` significant digits with the reader's marks, or "-" for None and NaN."""
    if value is None or math.isnan(value):
        return "-"
    return get_language().localize_marks(messages.format_number(value, digits))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print rows of text that no report shows. The first `text_columns` align left, and the others right."""
    columns = [
        Column(heading, texts if index < text_columns else [NumberCell(text, None) for text in texts])
        for index, (heading, *texts) in enumerate(zip(header, *rows, strict=True))
    ]
    print(Table("", columns).to_text())


def show_table(table: Table, title: str = "") -> None:
    """Print a table after a blank line and its title, if it has one. A table without rows prints nothing."""
    if table.select(Medium.TERMINAL).rows:
        print(f"\n{title}" if title else "", table.to_text(), sep="\n")


def print_cards(cards: Iterable["Card"]) -> None:
    """Print each headline number on an indented line, with its interval and its note."""
    for card in cards:
        interval = f" ({card.interval})" if card.interval else ""
        print(f"  {card.name}: {card.value}{interval}. {card.note}".rstrip())


def print_report(path: object) -> None:
    """Print the line that says where the HTML report is."""
    print(say("Report: {path}", path=path))


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Yield a callback that shows progress: as a bar on a terminal, and elsewhere as a line for each stage.

    If the work is interrupted, this says so and exits with the status 130.
    """
    resume_garbage_collection()
    try:
        with (
            repeat_interrupts(),
            _show_bar() if sys.stderr.isatty() else nullcontext(_make_line_printer()) as report,
        ):
            yield report
    except KeyboardInterrupt as stop:
        tell(" ".join([say("Stopped."), *map(translate_text, getattr(stop, "__notes__", []))]))
        raise SystemExit(130) from None


@contextmanager
def _show_bar() -> Iterator[Progress]:
    """Yield a callback that moves a progress bar, which disappears at the end."""
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(say("Starting"), total=None)
        # The bar never fills: a finished task would stop the clock and the spinner for the next stage.
        yield lambda stage, done, total: bar.update(
            task, description=translate_text(stage), completed=0.999 * done, total=total
        )


def _make_line_printer() -> Progress:
    """Return a callback that prints the name of each stage once, as it begins."""
    current = ""

    def report(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            current = stage
            tell(translate_text(stage))

    return report

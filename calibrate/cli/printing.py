"""Tables for standard output, and progress for standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from calibrate.core.messages import figure

if TYPE_CHECKING:
    from calibrate.runs.warnings.collect import RunWarning

Progress = Callable[[str, int, int], None]


def number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or value != value else figure(value, digits)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [
            cell.ljust(w) if i < text_columns else cell.rjust(w)
            for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        ]
        print("  ".join(cells).rstrip())


def print_warnings(warnings: Iterable["RunWarning"]) -> None:
    for finding in warnings:
        print(f"warning [{finding.code}]: {finding.message}", file=sys.stderr)


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a plain line as each stage begins."""
    try:
        with _bar() if sys.stderr.isatty() else nullcontext(_plain_lines()) as report:
            yield report
    except KeyboardInterrupt as stop:
        print("Stopped.", *getattr(stop, "__notes__", []), file=sys.stderr)
        raise SystemExit(130) from None


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)
        # The bar never fills: a finished task would stop the clock and the spinner for the next stage.
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=0.999 * done, total=total
        )


def _plain_lines() -> Progress:
    current = ""

    def report(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            current = stage
            print(stage, file=sys.stderr, flush=True)

    return report

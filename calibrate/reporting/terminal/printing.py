"""Tables for standard output, and progress for standard error."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from calibrate.core.messages import format_number
from calibrate.core.progress import Progress
from calibrate.core.startup import resume_garbage_collection
from calibrate.core.timing import lasting_interrupt
from calibrate.reporting.terminal.streams import language, say, tell, translated


def number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or value != value else language().localize_marks(format_number(value, digits))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [
            cell.ljust(w) if i < text_columns else cell.rjust(w)
            for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        ]
        print("  ".join(cells).rstrip())


def interval_headings() -> list[str]:
    return [language().localize_marks("2.5%"), say("median"), language().localize_marks("97.5%")]


def print_report(path: object) -> None:
    print(say("Report: {path}", path=path))


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a plain line as each stage begins."""
    resume_garbage_collection()
    try:
        with lasting_interrupt(), _bar() if sys.stderr.isatty() else nullcontext(_plain_lines()) as report:
            yield report
    except KeyboardInterrupt as stop:
        tell(" ".join([say("Stopped."), *map(translated, getattr(stop, "__notes__", []))]))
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
        task = bar.add_task(say("Starting"), total=None)
        # The bar never fills: a finished task would stop the clock and the spinner for the next stage.
        yield lambda stage, done, total: bar.update(
            task, description=translated(stage), completed=0.999 * done, total=total
        )


def _plain_lines() -> Progress:
    current = ""

    def report(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            current = stage
            tell(translated(stage))

    return report

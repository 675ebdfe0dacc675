"""The `calibrate` command, and how it ends."""

import logging
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from calibrate.cli import (
    analysis,
    checking,
    exchange,
    fitting,
    models,
    nowcasting,
    prediction,
    series,
    studies,
)
from calibrate.core.errors import InputError
from calibrate.core.progress import LOG
from calibrate.core.startup import postpone_garbage_collection, resume_garbage_collection
from calibrate.reporting.terminal.streams import LANGUAGES, say, tell, translated, warn
from calibrate.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
compare = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Compare integrators, or fits.")
app.command("run")(fitting.run)
app.command("fit")(fitting.fit)
app.command("forecast")(prediction.forecast)
app.command("nowcast")(nowcasting.nowcast)
app.command("scenarios")(prediction.scenarios)
app.command("backtest")(prediction.backtest)
app.command("batch")(prediction.batch)
app.command("check")(checking.check)
app.command("simulate")(models.simulate)
app.command("analyze")(analysis.analyze)
app.command("sweep")(studies.sweep)
app.add_typer(compare, name="compare")
compare.command("integrators")(studies.compare_integrators)
compare.command("fits")(fitting.compare_fits)
app.command("report")(fitting.report)
app.command("reproduce")(studies.reproduce)
app.command("data")(series.data)
app.command("init")(series.init)
app.command("import")(exchange.import_file)
app.command("export")(exchange.export)
app.command("schema")(models.schema)
app.command("list")(models.list_built_ins)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"epicalibrate {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Fit epidemic ODE models to case series. Try: calibrate run piura-2022

    Exit status: 0 done; 2 bad input; 3 finished and written, but not converged.
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    warn(message)


class _ToStandardError(logging.Handler):
    """To the stream of the moment, which a progress bar replaces with its own."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(translated(record.msg))


def _as_utf8(word: str) -> str:
    return word.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape")


def _run_command() -> None:
    """Run the command and write out what it printed, so that a full disk is an error like any other."""
    try:
        app(prog_name="calibrate")
    finally:
        try:
            sys.stdout.flush()
        except OSError:
            # Python would try again as it exits, and print a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise


def main() -> None:
    postpone_garbage_collection()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a Windows code page has no γ
    # Under an ASCII locale, the accents of an argument arrive as escaped bytes.
    sys.argv = [word if os.path.lexists(word) else _as_utf8(word) for word in sys.argv]
    LANGUAGES.clear()
    warnings.showwarning = _show_warning
    LOG.handlers = [_ToStandardError()]
    LOG.setLevel(logging.INFO)
    try:
        _run_command()
    except InputError as error:
        tell(say("error: {text}", text=translated(error)))
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        cause = (
            os.strerror(error.errno) if error.errno else translated(error.args[0] if error.args else error)
        )
        notes = map(translated, getattr(error, "__notes__", []))
        tell(" ".join([say("error: {text}", text=f"{place}{cause}."), *notes]))
        sys.exit(1)
    finally:
        resume_garbage_collection()

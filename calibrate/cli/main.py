"""The `calibrate` command is put together here, and its errors become exit statuses."""

import logging
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from calibrate.api.startup import UnfittedWarning
from calibrate.cli import exchange, fitting, models, prediction, starting
from calibrate.cli.commands import LANG, Command, choose_language
from calibrate.cli.help import TranslatedCommand, TranslatedGroup
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.progress import LOG
from calibrate.core.startup import postpone_garbage_collection, resume_garbage_collection
from calibrate.reporting.terminal.streams import LANGUAGES, tell, translate_text, warn
from calibrate.version import __version__

#: The commands by task, in the order of `--help`.
COMMANDS: dict[str, dict[str, Command]] = {
    say("Get started"): {
        "init": starting.init,
        "data": starting.data,
        "check": starting.check,
        "list": starting.list_bundled,
    },
    say("Fit a model to data"): {
        "run": fitting.run,
        "fit": fitting.fit,
        "batch": fitting.batch,
        "report": fitting.report,
        "compare fits": fitting.compare_fits,
    },
    say("Look ahead"): {
        "nowcast": prediction.nowcast,
        "forecast": prediction.forecast,
        "scenarios": prediction.scenarios,
        "backtest": prediction.backtest,
    },
    say("Study a model"): {
        "simulate": models.simulate,
        "analyze": models.analyze,
        "sweep": models.sweep,
        "reproduce": models.reproduce,
        "compare integrators": models.compare_integrators,
    },
    say("Work with other tools"): {
        "import": exchange.import_model,
        "export": exchange.export_model,
        "schema": exchange.schema,
    },
}


def _print_version(is_asked: bool) -> None:
    """Print the version and end the command, if --version was given."""
    if is_asked:
        print(f"epicalibrate {__version__}")
        raise typer.Exit


def _take_group_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help=say("Print the version."))
    ] = False,
    lang: Annotated[str | None, typer.Option(metavar=LANG.metavar, help=LANG.about)] = None,
) -> None:
    """Take the options that may stand before the name of a command."""
    choose_language(lang)


def _make_app() -> typer.Typer:
    """Return the Typer application with all of the commands."""
    shared: dict[str, Any] = {
        "cls": TranslatedGroup,
        "callback": _take_group_options,
        "no_args_is_help": True,
    }
    app = typer.Typer(
        help=say("Fit epidemic ODE models to case series. Try: calibrate run piura-2022"),
        epilog=say(
            "The exit status is 0 if all went well, 2 for bad input, and 3 if the result is written but has "
            "not converged."
        ),
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        **shared,
    )
    compare = typer.Typer(help=say("Compare fits, or integration methods."), rich_markup_mode=None, **shared)
    app.add_typer(compare, name="compare")
    for task, commands in COMMANDS.items():
        for name, command in commands.items():
            group = compare if name.startswith("compare ") else app
            group.command(name.split()[-1], cls=TranslatedCommand, rich_help_panel=task)(command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a Python warning as a line of the command's own, unless one of its notes says the same."""
    if not isinstance(message, UnfittedWarning):
        warn(message)


class _LogHandler(logging.Handler):
    """The log goes to the current standard error, which a progress bar replaces with a stream of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(translate_text(record.msg))


def _decode_argument(word: str) -> str:
    """Return an argument with its accents, which arrive as escaped bytes under an ASCII locale."""
    return word.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape")


def _run_command() -> None:
    """Run the command and write out what it printed, so that a full disk is an error like any other."""
    try:
        _make_app()(prog_name="calibrate")
    finally:
        try:
            sys.stdout.flush()
        except OSError:
            # Python would try again as it exits, and print a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise


def _describe_os_error(error: OSError) -> str:
    """Return the file and the cause of an error of the system, followed by the notes on how to go on."""
    place = f"{error.filename}: " if error.filename else ""
    cause = (
        os.strerror(error.errno) if error.errno else translate_text(error.args[0] if error.args else error)
    )
    return " ".join([f"{place}{cause}.", *map(translate_text, getattr(error, "__notes__", []))])


def main() -> None:
    """Run the command in `sys.argv`, and exit. The status is 2 for bad input, and 1 for an OSError."""
    postpone_garbage_collection()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a Windows code page has no γ
    sys.argv = [word if os.path.lexists(word) else _decode_argument(word) for word in sys.argv]
    LANGUAGES.clear()
    warnings.showwarning = _show_warning
    LOG.handlers = [_LogHandler()]
    LOG.setLevel(logging.INFO)
    try:
        _run_command()
    except InputError as error:
        tell(translate_text(say("error: {text}", text=error)))
        sys.exit(2)
    except OSError as error:
        tell(translate_text(say("error: {text}", text=_describe_os_error(error))))
        sys.exit(1)
    finally:
        resume_garbage_collection()

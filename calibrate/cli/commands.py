"""A command is declared here by its options, which it hands on to the public function of the same names."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from calibrate.api.startup import Preview, preview_input
from calibrate.core.language import Language
from calibrate.core.messages import say
from calibrate.reporting.terminal.printing import show_progress
from calibrate.reporting.terminal.streams import LANGUAGES

T = TypeVar("T")
Command = Callable[..., None]
_NOT_CONVERGED = 3


@dataclass(frozen=True)
class Option:
    """An option is given by a flag. Its `about` is translated by its text, so it must have no fields.

    Attributes:
        kind: The type of its value. `bool` makes a switch, and `bool | None` one that has a --no- form too.
        flag: The flag, if it is not the name of the Python argument with hyphens.
        parse: A function that turns the value into what the public function takes.
        heading: The section of the command's help that lists it, if that is not "Options".
    """

    kind: Any
    metavar: str
    about: str
    flag: str | None = None
    parse: Callable[[Any], Any] | None = None
    is_required: bool = False
    heading: str | None = None

    def make_parameter(self, name: str) -> inspect.Parameter:
        """Return the parameter from which Typer builds this option."""
        flags = [] if self.kind == bool | None else [self.flag or f"--{name.replace('_', '-')}"]
        info = typer.Option(
            *flags, metavar=self.metavar or None, help=self.about, rich_help_panel=self.heading
        )
        default = inspect.Parameter.empty if self.is_required else None
        annotation: Any = Annotated[self.kind | None, info]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


class Argument(Option):
    """An argument is given by its position, and is required."""

    def make_parameter(self, name: str) -> inspect.Parameter:
        annotation: Any = Annotated[self.kind, typer.Argument(metavar=self.metavar, help=self.about)]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation)


LANG = Option(str, "en|pt", say("The language of messages, of this help and of any report."))


def declare(about: str, /, **options: Option) -> Callable[[Command], Command]:
    """Return a decorator that makes a command with these options, and with `about` as its help.

    The function receives only the options that were given, so that the defaults are the public function's.
    Every command takes --lang, but the function receives it only if `lang` is among its options.
    """
    all_options = options | {"lang": LANG}

    def decorate(function: Command) -> Command:
        def command(**values: Any) -> None:
            values["lang"] = choose_language(values["lang"])
            given = {name: values[name] for name in options if values[name] not in (None, [])}
            function(**{name: _parse_value(options[name], value) for name, value in given.items()})

        parameters = [option.make_parameter(name) for name, option in all_options.items()]
        command.__doc__ = about
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


def _parse_value(option: Option, value: Any) -> Any:
    """Return the text of an option as the value that the Python function takes."""
    return option.parse(value) if option.parse else value


def choose_language(code: str | None) -> str | None:
    """Speak the language of a --lang flag. Return its code, or that of a flag before the command, or None."""
    if code is not None:
        LANGUAGES["flag"] = Language(code)
    return LANGUAGES["flag"].code if "flag" in LANGUAGES else None


def adopt_language(name: str | Path) -> Preview:
    """Speak the language of a config or a run folder, even in its own errors, and return its preview."""
    preview = preview_input(name)
    if preview.lang:
        LANGUAGES["file"] = Language(preview.lang)
    return preview


def call_with_progress(operation: Callable[..., T], **arguments: Any) -> T:
    """Return the result of a public function, whose progress is shown while it works."""
    with show_progress() as show:
        return operation(**arguments, progress=show)


def exit_unless(has_converged: bool | None) -> None:
    """End the command with the exit status 3 if its result, though written, has not converged."""
    if not has_converged:
        raise typer.Exit(_NOT_CONVERGED)

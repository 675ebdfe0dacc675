"""`--help` is written here, in the reader's language and with the commands grouped by task."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from typer.core import TyperCommand, TyperGroup

from calibrate.core.language import CODES, Language

#: The rows under each heading of a help page. A row has a name and what it is for.
Sections = dict[str, list[tuple[str, str]]]


def _find_language() -> Language:
    """Return the language that --lang asks for. It may follow --help, and then has not been parsed yet."""
    words = [part for word in sys.argv[1:] for part in word.split("=", 1)]
    asked = [code for flag, code in pairwise(words) if flag == "--lang" and code in CODES]
    return Language(asked[-1]) if asked else Language()


def _list_commands(group: TyperGroup, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each command under a group with its full name, such as "compare fits"."""
    for name, command in group.commands.items():
        if isinstance(command, TyperGroup):
            yield from _list_commands(command, f"{prefix}{name} ")
        else:
            yield f"{prefix}{name}", command


def _describe_parameters(command: Any, language: Language) -> Sections:
    """Return the rows for a command's arguments and options."""
    say, translate = language.say, language.translate_term
    sections: Sections = defaultdict(list)
    for parameter in command.params:
        about = translate(parameter.help)
        if parameter.param_type_name == "argument":
            sections[say("Arguments")].append((parameter.metavar, about))
            continue
        flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
        if parameter.required:
            about += " " + say("This option is required.")
        heading = translate(parameter.rich_help_panel or "") or say("Options")
        sections[heading].append((f"{flags} {parameter.metavar or ''}".strip(), about))
    sections[say("Options")].append(("--help", say("Show this help.")))
    return sections


def _write_help(
    command: Any, context: Any, formatter: Any, usage: str, commands: Sections, language: Language
) -> None:
    """Write a help page with Click's formatter: the usage, the description, any commands, and the options."""
    formatter.write_usage(context.command_path, usage, language.say("Usage:") + " ")
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(language.translate_term(command.help))
    for heading, rows in (commands | _describe_parameters(command, language)).items():
        with formatter.section(heading):
            formatter.write_dl(rows)
    if command.epilog:
        formatter.write_paragraph()
        formatter.write_text(language.translate_term(command.epilog))


class TranslatedCommand(TyperCommand):
    """A command's help lists its arguments, and then its options."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        language = _find_language()
        arguments = [str(item.metavar) for item in self.params if item.param_type_name == "argument"]
        _write_help(self, ctx, formatter, " ".join([language.say("[OPTIONS]"), *arguments]), {}, language)


class TranslatedGroup(TyperGroup):
    """A group's help lists its commands by task, each with the first sentence of its own help."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        language, commands = _find_language(), defaultdict(list)
        for name, command in _list_commands(self):
            first_sentence = language.translate_term(command.help).split(". ")[0].removesuffix(".")
            commands[language.translate_term(command.rich_help_panel)].append((name, f"{first_sentence}."))
        _write_help(self, ctx, formatter, language.say("[OPTIONS] COMMAND ..."), commands, language)

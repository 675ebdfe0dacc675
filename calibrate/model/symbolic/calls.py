"""Priors, observation models and delays are written as calls, such as `normal(2, 1, lower=0)`."""

from collections.abc import Mapping
from dataclasses import dataclass

from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.messages import say
from calibrate.model.symbolic.sharing import Expr
from calibrate.model.symbolic.syntax import explain_typos


@dataclass(frozen=True)
class Call:
    """A call has been parsed from `text` into its function's name and its arguments."""

    text: str
    name: str
    positional: tuple[Expr, ...]
    keywords: Mapping[str, Expr]

    def bind(self, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Expr]:
        """Return the arguments by name, or raise if they do not fit. An optional one needs its keyword."""
        name = self.name
        usage = explain_typos(self.text) or say(
            "Write {name}({names}).", name=name, names=", ".join(required)
        )
        if len(self.positional) > len(required):
            values = say("one value") if len(required) == 1 else say("{count} values", count=len(required))
            raise InputError(
                "{name} takes {values}, not {count}. {usage}",
                "syntax",
                name=name,
                values=values,
                count=len(self.positional),
                usage=usage,
            )
        arguments = dict(zip(required, self.positional, strict=False))
        for key, value in self.keywords.items():
            if key not in required + optional:
                hint = suggest_name(key, required + optional)
                raise InputError(
                    '{name} has no argument "{key}". {hint}', "unknown-name", name=name, key=key, hint=hint
                )
            if key in arguments:
                raise InputError(
                    '{name} is given "{key}" twice. {usage}', "conflict", name=name, key=key, usage=usage
                )
            arguments[key] = value
        if missing := quote_names(key for key in required if key not in arguments):
            raise InputError(
                "{name} lacks {names}. {usage}", "missing", name=name, names=missing, usage=usage
            )
        return arguments

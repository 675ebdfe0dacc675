"""What a user can say about a file, where the file does not say it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from calibrate.errors import InputError, listing

CHOICES = {
    "count": ("day", "week", "month"),
    "period": ("day", "week", "month", "year"),
    "dates": ("dmy", "mdy"),
    "decimal": (".", ","),
    "dash": ("zero", "missing"),
    "totals": ("check", "ignore"),
    "repeats": ("refuse", "sum"),
}


@dataclass(frozen=True)
class Options:
    """Each is a flag of `calibrate data`, a key of [[observe]] and an argument of `read_series`."""

    column: str | None = None
    time: str | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    row: str | None = None
    sheet: str | None = None
    year: int | None = None
    count: str | None = None
    period: str | None = None
    cumulative: bool | None = None
    dates: str | None = None
    decimal: str | None = None
    dash: str | None = None
    totals: str | None = None
    repeats: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f'{name} is "{getattr(self, name)}". Choose from {listing(choices)}.')
        if self.year is not None and not 1000 <= self.year <= 2999:
            raise InputError(f"year is {self.year}. Give all four digits.")


def conditions(where: Mapping[str, object] | None) -> dict[str, list[str]]:
    """`where` with a list of accepted texts for each column."""
    return {
        str(column): [str(item) for item in (value if isinstance(value, list | tuple | set) else [value])]
        for column, value in (where or {}).items()
    }


def option(name: str, value: str | int) -> str:
    """How to give an option, for a message that may be read at the command line or about a config."""
    if name == "where":
        column, _, wanted = str(value).partition("=")
        return f'--where "{value}" (in a config, where = {{ "{column}" = "{wanted}" }})'
    if isinstance(value, int):
        return f"--{name} {value} (in a config, {name} = {value})"
    flag = value if value.isalnum() else f'"{value}"'
    return f'--{name} {flag} (in a config, {name} = "{value}")'

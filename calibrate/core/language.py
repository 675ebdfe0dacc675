"""A Language writes words, numbers and dates as its readers expect them."""

import functools
import gettext
import math
import re
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, cast

from calibrate.core.errors import InputError, quote_names
from calibrate.core.messages import (
    ENGLISH_LISTS,
    TERM,
    Message,
    fill_template,
    format_number,
    join_list,
    significant_digits,
)
from calibrate.core.spelling import COMMAND_LINE, Spelling

MISSING = "–"
CODES = ("en", "pt")
TRANSLATIONS = Path(__file__).with_name("translations")
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@functools.cache
def _read_catalogue(code: str) -> gettext.NullTranslations:
    """Return a language's compiled gettext catalogue. English needs none, since the templates are English."""
    if code == "en":
        return gettext.NullTranslations()
    with (TRANSLATIONS / f"{code}.mo").open("rb") as file:
        return gettext.GNUTranslations(file)


@functools.cache
def _find_marks(code: str) -> dict[int, str]:
    """Return the table that turns English decimal and thousands marks into those of a language."""
    if code == "en":
        return {}
    from babel.numbers import get_decimal_symbol, get_group_symbol

    return {ord("."): get_decimal_symbol(code), ord(","): get_group_symbol(code)}


@dataclass(frozen=True)
class Language:
    """A Language translates messages, and spells their options for one front end."""

    code: str = "en"
    spelling: Spelling = COMMAND_LINE

    def __post_init__(self) -> None:
        if self.code not in CODES:
            raise InputError(
                'there is no language "{code}". Choose from {names}.',
                "unknown-name",
                code=self.code,
                names=quote_names(CODES),
            )

    def translate_term(self, text: str) -> str:
        """Translate text that may be ours, such as a built-in model's title. A user's text stays as it is."""
        return _read_catalogue(self.code).gettext(text) if text else text  # "" is the catalogue's header

    def say(self, template: str, /, **arguments: Any) -> str:
        """Return a sentence in this language, with the arguments in its fields."""
        return fill_template(self.translate_term(template), arguments, self._write_argument, self.spelling)

    def say_counted(self, singular: str, plural: str, /, **arguments: Any) -> str:
        """Return a sentence in this language, in the form that its argument `count` calls for."""
        count = arguments["count"]
        # gettext takes whole numbers only, and a fraction has the plural in both languages.
        template = _read_catalogue(self.code).ngettext(singular, plural, 1 if count == 1 else 2)
        return fill_template(template, arguments, self._write_argument, self.spelling)

    def translate(self, text: object) -> str:
        """Return a Message, or an error or a warning that holds one, as plain text in this language."""
        text = text.args[0] if isinstance(text, Warning) and text.args else text
        text = text if isinstance(text, str) else str(text)
        if not isinstance(text, Message):
            return text
        if text.plural is None:
            return self.say(text.template, **text.arguments)
        return self.say_counted(text.template, text.plural, **text.arguments)

    def _write_argument(self, value: Any, specification: str) -> str:
        """Return one argument of a message as text, according to its field's format specification."""
        if isinstance(value, list):
            items = [self._write_argument(item, specification) for item in value]
            return join_list(items, ENGLISH_LISTS if self.code == "en" else self.code)
        if not isinstance(value, Real):
            is_term = specification == TERM and not isinstance(value, Message)
            return self.translate_term(str(value)) if is_term else self.translate(value)
        if (digits := significant_digits(specification)) is not None:
            return self.format_number(cast(float, value), digits)
        text = format(value, specification)
        # The format "g" quotes a value that the user typed, which keeps its decimal point.
        return text if specification == "g" else self.localize_marks(text)

    def localize_decimals(self, text: str) -> str:
        """Return text whose numbers are written as in a config, with this language's decimal mark."""
        return re.sub(r"(?<=\d)\.(?=\d)", self.localize_marks("."), text)

    def localize_marks(self, number: str) -> str:
        """Return a number that is written in English, with this language's decimal and thousands marks."""
        return number.translate(_find_marks(self.code))

    def typeset_number(self, text: str) -> str:
        """Return a number that Python wrote, with the reader's marks and a power of ten for an exponent."""
        mantissa, _, exponent = text.partition("e")
        mantissa = self.localize_marks(mantissa.replace("-", "−"))
        if not exponent:
            return mantissa
        power = f"10{str(int(exponent)).translate(_SUPERSCRIPT)}"
        return power if mantissa == "1" else f"{mantissa}×{power}"

    def format_number(self, value: float | None, digits: int = 3) -> str:
        """Return a number to `digits` significant digits, or a dash if it is missing or infinite."""
        if value is None or not math.isfinite(value):
            return MISSING
        return self.typeset_number(format_number(value, digits))

    def format_fixed(self, value: float | None, decimals: int) -> str:
        """Return a number to `decimals` decimal places, or a dash if it is missing or infinite."""
        if value is None or not math.isfinite(value):
            return MISSING
        return self.typeset_number(f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}")

    def format_estimate(self, value: float | None, spread: float | None) -> str:
        """Return `value` to two digits of its uncertainty `spread`, and to at least two of its own."""
        if not value or not spread or not math.isfinite(value + spread):
            return self.format_number(value, 4)
        magnitude = math.floor(math.log10(abs(value)))
        digits = min(max(magnitude - math.floor(math.log10(spread)) + 2, 2), 9)
        if -4 <= magnitude < 9:
            return self.format_fixed(value, digits - 1 - magnitude)
        return self.typeset_number(f"{value:.{digits - 1}e}")

    def format_month(self, number: int) -> str:
        """Return the abbreviated name of a month, counted from 1."""
        from babel.dates import get_month_names

        return get_month_names("abbreviated", locale=self.code)[number].removesuffix(".")

    def format_date(self, moment: Any) -> str:
        """Return a NumPy date as "3 Feb 2024", and a plain time of the model as "t = 3"."""
        if isinstance(moment, Real):
            return f"t = {self.format_number(float(moment), 6)}"
        day = moment.astype("datetime64[D]").item()
        return f"{day.day} {self.format_month(day.month)} {day.year}"

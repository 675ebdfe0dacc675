"""Words, numbers and dates as their reader writes them."""

import functools
import math
import re
import tomllib
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Protocol

from calibrate.core.errors import InputError, listing
from calibrate.core.messages import Message, fill, format_number, joined, say

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SWAPPED = str.maketrans(".,", ",.")
# The arguments of a message that are phrases of ours, and those that need a fourth digit.
_OUR_WORDS = ("cause", "combinations", "unit", "what", "kind")
_EXACT = ("step", "until")
MISSING = "–"
CODES = ("en", "pt")


@functools.cache
def catalogue(code: str) -> dict[str, str]:
    """From each English sentence to its translation."""
    path = Path(__file__).with_name("translations") / f"{code}.toml"
    return {} if code == "en" else tomllib.loads(path.read_text(encoding="utf-8"))


class Stored(Protocol):
    message: str
    template: str
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Language:
    code: str = "en"

    def __post_init__(self) -> None:
        if self.code not in CODES:
            raise InputError(
                say(
                    'there is no language "{code}". Choose from {names}.',
                    code=self.code,
                    names=listing(CODES),
                ),
                "unknown-name",
            )

    def word(self, text: str) -> str:
        """Text that may be ours, such as a built-in model's, or a user's, which stays as it is."""
        return catalogue(self.code).get(text, text)

    def say(self, template: str, /, **arguments: Any) -> str:
        return fill(self.word(template), arguments, self._argument)

    def translate(self, text: object) -> str:
        """A Message, or an error or a warning that holds one, as plain text for a terminal."""
        text = text.args[0] if isinstance(text, Warning) and text.args else text
        text = text if isinstance(text, str) else str(text)
        if isinstance(text, Message) and self.code != "en":
            return self.say(text.template, **text.arguments)
        return text

    def stored(self, entry: Stored) -> str:
        """A warning or a note from `summary.json`. It stays in English if it has no translation."""
        if entry.template not in catalogue(self.code):
            return entry.message
        return self.say(entry.template, **entry.arguments)

    def _argument(self, name: str, value: Any, specification: str) -> str:
        if isinstance(value, list):
            return joined([self._argument(name, item, specification) for item in value], self.say("and"))
        if isinstance(value, Real) and not specification:
            return self.number(value, 4 if name in _EXACT else 3)  # type: ignore[arg-type]
        if isinstance(value, Real):  # a value that is quoted from the user keeps its decimal point
            text = format(value, specification)
            return text if specification == "g" else self.marks(text)
        if name in _OUR_WORDS and not isinstance(value, Message):
            return self.word(str(value))
        return self.translate(value)

    def decimals(self, text: str) -> str:
        """Text with numbers in it that are written as in a config."""
        return re.sub(r"(?<=\d)\.(?=\d)", ",", text) if self.code == "pt" else text

    def marks(self, number: str) -> str:
        """With the reader's decimal and thousands marks."""
        return number.translate(_SWAPPED) if self.code == "pt" else number

    def written(self, text: str) -> str:
        """A number as Python writes it, with the reader's marks and any exponent as a power of ten."""
        mantissa, _, exponent = text.partition("e")
        mantissa = self.marks(mantissa.replace("-", "−"))
        if not exponent:
            return mantissa
        power = f"10{str(int(exponent)).translate(_SUPERSCRIPT)}"
        return power if mantissa == "1" else f"{mantissa}×{power}"

    def number(self, value: float | None, digits: int = 3) -> str:
        if value is None or not math.isfinite(value):
            return MISSING
        return self.written(format_number(value, digits))

    def fixed(self, value: float | None, decimals: int) -> str:
        if value is None or not math.isfinite(value):
            return MISSING
        return self.written(f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}")

    def supported(self, value: float | None, spread: float | None) -> str:
        """`value` to two digits of its uncertainty, and to at least two of its own."""
        if not value or not spread or not math.isfinite(value + spread):
            return self.number(value, 4)
        magnitude = math.floor(math.log10(abs(value)))
        digits = min(max(magnitude - math.floor(math.log10(spread)) + 2, 2), 9)
        if -4 <= magnitude < 9:
            return self.fixed(value, digits - 1 - magnitude)
        return self.written(f"{value:.{digits - 1}e}")

    def month(self, number: int) -> str:
        return self.say("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec").split()[number - 1]

    def date(self, moment: Any) -> str:
        if isinstance(moment, Real):
            return f"t = {self.number(float(moment), 6)}"
        day = moment.astype("datetime64[D]").item()
        return f"{day.day} {self.month(day.month)} {day.year}"

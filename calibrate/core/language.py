"""Words, numbers and dates as a report's reader writes them."""

import functools
import math
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.core.errors import InputError, listing
from calibrate.core.messages import figure, joined

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SWAPPED = str.maketrans(".,", ",.")
# The arguments of a message that are phrases of ours, and those that need a fourth digit.
_OUR_WORDS = ("cause", "combinations")
_EXACT = ("step", "until")
MISSING = "–"
CODES = ("en", "pt")


@functools.cache
def catalogue(code: str) -> dict[str, str]:
    """From each English sentence to its translation."""
    path = Path(__file__).with_name("translations") / f"{code}.toml"
    return {} if code == "en" else tomllib.loads(path.read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Language:
    code: str = "en"

    def __post_init__(self) -> None:
        if self.code not in CODES:
            raise InputError(f'there is no language "{self.code}". Choose from {listing(CODES)}.')

    def word(self, text: str) -> str:
        """Text that may be ours, such as a built-in model's, or a user's, which stays as it is."""
        return catalogue(self.code).get(text, text)

    def say(self, template: str, **arguments: Any) -> str:
        return self.word(template).format(
            **{key: self._argument(key, value) for key, value in arguments.items()}
        )

    def stored(self, entry: dict[str, Any]) -> str:
        """A warning or a note from `summary.json`. It stays in English if it has no translation."""
        if entry["template"] not in catalogue(self.code):
            return str(entry["message"])
        return self.say(entry["template"], **entry["arguments"])

    def _argument(self, key: str, value: Any) -> str:
        if isinstance(value, list):
            return joined([self._argument(key, item) for item in value], self.say("and"))
        if isinstance(value, str):
            return self.word(value) if key in _OUR_WORDS else value
        return self.number(value, 4 if key in _EXACT else 3)

    def decimals(self, text: str) -> str:
        """Text with numbers in it that are written as in a config."""
        return re.sub(r"(?<=\d)\.(?=\d)", ",", text) if self.code == "pt" else text

    def written(self, text: str) -> str:
        """A number as Python writes it, with the reader's marks and any exponent as a power of ten."""
        mantissa, _, exponent = text.partition("e")
        mantissa = mantissa.replace("-", "−").translate(_SWAPPED if self.code == "pt" else {})
        if not exponent:
            return mantissa
        power = f"10{str(int(exponent)).translate(_SUPERSCRIPT)}"
        return power if mantissa == "1" else f"{mantissa}×{power}"

    def number(self, value: float | None, digits: int = 3) -> str:
        if value is None or not math.isfinite(value):
            return MISSING
        return self.written(figure(value, digits))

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
        if not isinstance(moment, np.datetime64):
            return f"t = {self.number(float(moment), 6)}"
        day = moment.astype("datetime64[D]").item()
        return f"{day.day} {self.month(day.month)} {day.year}"

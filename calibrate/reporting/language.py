"""Words, numbers and dates as a report's reader writes them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.messages import figure, joined

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
MISSING = "–"


@dataclass(frozen=True)
class Language:
    code: str = "en"

    def say(self, template: str, **arguments: Any) -> str:
        return self.translate(template, arguments)

    def translate(self, template: str, arguments: dict[str, Any] | None = None) -> str:
        """For a template that is not written out at the call: a stored warning, or an entry of a table."""
        return template.format(**{key: self._argument(value) for key, value in (arguments or {}).items()})

    def stored(self, entry: dict[str, Any]) -> str:
        """A warning or a note from `summary.json`."""
        return self.translate(entry["template"], entry["arguments"])

    def _argument(self, value: Any) -> str:
        if isinstance(value, list):
            return joined([self._argument(item) for item in value], self.say("and"))
        return value if isinstance(value, str) else self.number(value)

    def decimals(self, text: str) -> str:
        """Text with numbers in it that are written as in a config."""
        return text

    def _local(self, text: str) -> str:
        mantissa, _, exponent = text.partition("e")
        mantissa = mantissa.replace("-", "−")
        if not exponent:
            return mantissa
        power = f"10{str(int(exponent)).translate(_SUPERSCRIPT)}"
        return power if mantissa == "1" else f"{mantissa}×{power}"

    def number(self, value: float | None, digits: int = 3) -> str:
        if value is None or not math.isfinite(value):
            return MISSING
        return self._local(figure(value, digits))

    def fixed(self, value: float | None, decimals: int) -> str:
        if value is None or not math.isfinite(value):
            return MISSING
        return self._local(f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}")

    def supported(self, value: float | None, spread: float | None) -> str:
        """`value` to two digits of its uncertainty, and to at least two of its own."""
        if not value or not spread or not math.isfinite(value + spread):
            return self.number(value, 4)
        magnitude = math.floor(math.log10(abs(value)))
        digits = min(max(magnitude - math.floor(math.log10(spread)) + 2, 2), 9)
        if -4 <= magnitude < 9:
            return self.fixed(value, digits - 1 - magnitude)
        return self._local(f"{value:.{digits - 1}e}")

    def month(self, number: int) -> str:
        return self.translate(_MONTHS).split()[number - 1]

    def date(self, moment: Any) -> str:
        if not isinstance(moment, np.datetime64):
            return f"t = {self.number(float(moment), 6)}"
        day = moment.astype("datetime64[D]").item()
        return f"{day.day} {self.month(day.month)} {day.year}"

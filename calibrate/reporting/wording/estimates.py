"""These functions write estimates, shares, durations and dates in the way that every report shares."""

import math
from dataclasses import dataclass

import numpy as np

from calibrate.core.language import MISSING, Language
from calibrate.results.summaries.records import Interval
from calibrate.results.summaries.run import Optimum


@dataclass(frozen=True)
class Card:
    """A card is one headline number, with its interval and a note. Either of those two may be empty."""

    name: str
    value: str
    interval: str = ""
    note: str = ""
    #: Whether it shows that the epidemic is growing, which is the only thing that gets a colour.
    is_alarming: bool = False
    #: For the forecast of an ensemble, a sentence on what the model alone gives.
    comparison: str = ""


def format_interval(interval: Interval, language: Language) -> list[str]:
    """Return the median and the two ends of a 95% interval, rounded to the digits that its width supports."""
    middle, low, high = interval.centre_first
    spreads = [(high - low) / 2] * 3
    if spreads[0] and 0 < 20 * low < high:  # across orders of magnitude, each end has its own precision
        spreads = [(high - low) / 2, middle - low, high - middle]
    return [language.format_estimate(*pair) for pair in zip((middle, low, high), spreads, strict=True)]


def format_profile_interval(maximum: Optimum, name: str, language: Language) -> list[str]:
    """Return a quantity's best value and the two ends of its profile interval, rounded to suit its width.

    An end that the data do not limit reads "open". Both ends are dashes if the quantity has no profile.
    """
    value = (maximum.parameters | maximum.derived)[name]
    if (interval := maximum.intervals.get(name)) is None:
        return [language.format_number(value), MISSING, MISSING]
    ends = interval.lower, interval.upper
    distances = [abs(end - value) for end in ends if not math.isnan(end)]
    best = language.format_estimate(value, min(distances)) if distances else language.format_number(value, 2)
    texts = [
        language.say("open") if math.isnan(end) else language.format_estimate(end, abs(end - value))
        for end in ends
    ]
    return [best, *texts]


def join_interval(median: str, low: str, high: str, language: Language) -> str:
    """Return three formatted numbers as "2.1 (1.8 to 2.5)"."""
    return language.say("{median} ({low} to {high})", median=median, low=low, high=high)


def describe_interval(low: str, high: str, language: Language, level: int = 95) -> str:
    """Return two formatted ends as "95% interval 1.8 to 2.5"."""
    return language.say("{share}% interval {low} to {high}", share=level, low=low, high=high)


def format_duration(number: str, unit: str, language: Language) -> str:
    """Return a formatted number with the model's time unit, as in "1 week" or "23 days"."""
    count = 1 if number == "1" else 2
    return {
        "day": language.say_counted("{number} day", "{number} days", number=number, count=count),
        "week": language.say_counted("{number} week", "{number} weeks", number=number, count=count),
        "year": language.say_counted("{number} year", "{number} years", number=number, count=count),
    }[unit]


def format_chance(probability: float) -> str:
    """Return a probability as a percentage that never claims certainty: its extremes are <1% and >99%."""
    if probability < 0.01:
        return "<1%"
    return ">99%" if probability > 0.99 else f"{probability:.0%}"


def format_day(label: str, language: Language) -> str:
    """Return a time as results store it, an ISO date or a number, as "3 Feb 2024" or "t = 3"."""
    try:
        return language.format_date(float(label))
    except ValueError:
        return language.format_date(np.datetime64(label))

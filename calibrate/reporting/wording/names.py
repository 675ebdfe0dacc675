"""These are the names by which reports call the reproduction numbers and the objectives of a fit."""

from dataclasses import dataclass

from calibrate.core.language import Language
from calibrate.inference.optimize.objectives import Objective
from calibrate.results.summaries.run import Summary


@dataclass(frozen=True)
class Name:
    """A name holds what a report says about a quantity. All but the symbol may be empty."""

    #: The name as the config has it, so that a reader can find it there.
    symbol: str
    meaning: str = ""
    unit: str = ""
    prior: str = ""

    @property
    def meaning_with_unit(self) -> str:
        return f"{self.meaning} ({self.unit})".strip() if self.unit else self.meaning

    @property
    def in_words(self) -> str:
        """Return the name for use in a sentence, such as "gamma (recovery rate)"."""
        return f"{self.symbol} ({self.meaning})" if self.meaning else self.symbol


def name_objective(objective: Objective, language: Language) -> str:
    """Return the name of a fit's objective, with a capital letter."""
    return {
        "least-squares": language.say("Least squares"),
        "likelihood": language.say("Maximum likelihood"),
        "posterior": language.say("Maximum a posteriori"),
    }[objective]


def name_reproduction_numbers(language: Language) -> dict[str, Name]:
    """Return the names of R0 and Rt, per generation and from host to host, by their keys in a summary."""
    say = language.say
    return {
        "R0": Name("R₀", say("R₀ per generation")),
        "R0_host": Name(say("R₀ (host)"), say("R₀ from host to host")),
        "R_effective": Name("Rt", say("Rt per generation")),
        "R_effective_host": Name("Rt", say("effective reproduction number (Rt)")),
    }


def name_rise_numbers(language: Language) -> dict[str, str]:
    """Return the names of the reproduction numbers under `rise` in a summary, by their keys."""
    return {
        "R_effective_host": language.say("Rt during the rise"),
        "R0_host": language.say("R₀ during the rise"),
    }


def name_headline_r0(summary: Summary, key: str, language: Language) -> Name:
    """Return the name of the estimate `key` as the headline's R0."""
    meaning = name_reproduction_numbers(language)[key].meaning
    if summary.transmission_changes:
        meaning = language.say("{meaning}, at the start", meaning=meaning)
    return Name("R₀", meaning)


def name_estimated_numbers(summary: Summary, language: Language) -> dict[str, Name]:
    """Return the name of each reproduction number among a run's estimates.

    Only the headline's is called "R₀". The others get names that cannot be taken for it.
    """
    if not summary.conventions:
        return {}
    say, usual = language.say, name_reproduction_numbers(language)
    names = {
        "R0": usual["R0"],
        "R0_host": usual["R0_host"],
        "R_effective": Name(say("R at t = 0"), say("first day only, with its immunity, per generation")),
        "R_effective_host": Name(
            say("R at t = 0 (host)"), say("first day only, with its immunity, from host to host")
        ),
    }
    if summary.transmission_changes:
        names["R0"] = Name(
            say("R at t = 0, no immunity"), say("first day only, all susceptible, per generation")
        )
        names["R0_host"] = Name(
            say("R at t = 0, no immunity (host)"), say("first day only, all susceptible, from host to host")
        )
    elif summary.headline_r0:
        step = say("each step from host to vector, or back, counts as one generation")
        names["R0"] = Name(say("R per generation"), step)
    if key := summary.headline_r0:
        names[key] = name_headline_r0(summary, key, language)
    return names

"""The registry lists every warning that a result can get, and turns a result's warnings into its verdict.

A warning has a code, such as "poor-fit", for the kind of fault, and an id, such as "poor-fit.overdispersed",
for the check that found it. Both are stored and programs rely on them, so neither is ever renamed.
docs/reference/warnings.md explains each code.
"""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Literal, NamedTuple

from calibrate.core.messages import Message, say
from calibrate.results.summaries.records import RunWarning, can_be_used

Grade = Literal["good", "care", "bad"]


class Severity(Enum):
    """The severity says what a warning does to the verdict."""

    FATAL = auto()  # "do not use"
    FATAL_IF_STRONG = auto()  # "do not use" if the check finds strong evidence, and else "use with care"
    CARE = auto()  # "use with care"
    ASSUMPTION = auto()  # listed apart, so that the verdict stays as it is


FATAL, FATAL_IF_STRONG, CARE, ASSUMPTION = Severity


class Fault(NamedTuple):
    """A fault is what one warning code stands for.

    Attributes:
        reason: The clause by which a verdict names the fault.
        checks: The severity of each check that finds it, by what follows the code and a dot in the id. The
            id of the check "" is the code alone.
    """

    reason: Message
    checks: Mapping[str, Severity]


FAULTS = {
    # Faults of the data and the config
    "no-cases": Fault(say("there are no cases"), {"": FATAL}),
    "cumulative": Fault(say("the counts look like running totals"), {"": FATAL_IF_STRONG}),
    "coarse-data": Fault(say("the periods are too long to show growth"), {"": FATAL}),
    "incomplete": Fault(
        say("the last counts look incomplete"), {"by-column": CARE, "by-fall": CARE, "by-date": CARE}
    ),
    "small-population": Fault(say("the population is small for so many cases"), {"": CARE}),
    "late-start": Fault(say("the start leaves no time for the delay"), {"": CARE}),
    "misdated": Fault(
        say("a change is dated outside the data"), {"early": CARE, "late": CARE, "scenario": CARE}
    ),
    # Faults of the model
    "implausible-r0": Fault(say("R₀ is far outside the known range"), {"": FATAL_IF_STRONG}),
    "negative-state": Fault(say("a compartment goes below zero"), {"": FATAL_IF_STRONG}),
    "undefined-r0": Fault(say("R₀ is undefined at the start"), {"": CARE}),
    "disease-free": Fault(say("R₀ leaves out those infected at the start"), {"": CARE}),
    "undefined": Fault(say("a derived value is undefined"), {"always": CARE, "sometimes": CARE}),
    "constant-transmission": Fault(say("transmission is held constant over a season"), {"": CARE}),
    "poor-fit": Fault(
        say("the model misses the data"),
        {
            "worse-than-mean": FATAL,
            "long-runs": CARE,
            "correlated-noise": CARE,
            "overdispersed": CARE,
            "total-or-peak": CARE,
            "pooled": CARE,
        },
    ),
    "non-identifiable": Fault(
        say("the data cannot separate some parameters"),
        {"free-curve": FATAL, "no-effect": CARE, "structural": CARE, "practical": CARE, "few-values": CARE},
    ),
    # Faults of the priors
    "prior-dominated": Fault(
        say("the priors decide part of the result"),
        {
            "no-series": CARE,
            "parameters": CARE,
            "r0": CARE,
            "rt": CARE,
            "few-cases": CARE,
            "few-series": CARE,
        },
    ),
    "prior-conflict": Fault(say("the priors disagree with the data"), {"predictive": CARE, "best-fit": CARE}),
    "at-bound": Fault(say("a value lies at the edge of its range"), {"posterior": CARE, "best-fit": CARE}),
    # Faults of sampling and solving
    "not-converged": Fault(
        say("the sampler did not converge"),
        {
            "out-of-time": FATAL,
            "unweighed-modes": FATAL,
            "thin-ridge": FATAL,
            "divergences": FATAL,
            "chains": FATAL,
            "mode-shares": FATAL,
        },
    ),
    "divergences": Fault(say("the sampler may have missed a narrow region"), {"": CARE}),
    "multimodal": Fault(say("there is more than one answer"), {"posterior": CARE, "maximum": CARE}),
    "solver-failures": Fault(say("the solver had trouble"), {"no-likelihood": CARE, "inexact": CARE}),
    # Faults of a best fit
    "time-limit": Fault(say("least squares ran out of time"), {"": CARE}),
    "misweighted": Fault(say("least squares neglects a series"), {"": FATAL}),
    "no-maximum": Fault(say("there is no maximum"), {"": FATAL}),
    "unconfirmed-maximum": Fault(say("a higher maximum may exist"), {"": CARE}),
    "open-interval": Fault(say("the data leave an interval open"), {"": CARE}),
    "no-intervals": Fault(say("the profiles ran out of time"), {"": CARE}),
    # Faults of a pooled posterior
    "pooling-conflict": Fault(say("some series disagree with the others"), {"": CARE}),
    "outlying-series": Fault(say("some series lie far from the others"), {"": CARE}),
    "series-left-out": Fault(say("some series are left out of the pooled posterior"), {"": CARE}),
    # Faults of scenarios and backtests
    "no-effect": Fault(say("a scenario makes no difference"), {"": CARE}),
    "more-cases": Fault(say("a scenario raises the cases"), {"": CARE}),
    "counting-only": Fault(say("a scenario changes only what is counted"), {"": CARE}),
    "unfinished": Fault(
        say("a scenario's effect goes on after the end"), {"late-change": CARE, "rising": CARE}
    ),
    "unsettled-state": Fault(say("R₀ is taken at a state that would not last"), {"": CARE}),
    "no-regression": Fault(say("the regression made no forecast at some origins"), {"": CARE}),
    # Assumptions
    "prior-kept": Fault(say("some parameters keep their priors"), {"": ASSUMPTION}),
    "inseparable": Fault(say("the data cannot separate some parameters"), {"": ASSUMPTION}),
}
# Before the sampler has converged, only a fault of the data themselves is certain.
_CERTAIN_WITHOUT_CONVERGENCE = {"no-cases", "cumulative", "coarse-data"}


def make_warning(warning_id: str, message: Message, *, is_strong: bool = False) -> RunWarning:
    """Return a warning with the code and the severity that the registry gives its id.

    `is_strong` says that the evidence leaves no doubt. It matters only for the severity FATAL_IF_STRONG.
    """
    code, _, check = warning_id.partition(".")
    severity = FAULTS[code].checks[check]
    is_fatal = severity is FATAL or (severity is FATAL_IF_STRONG and is_strong)
    return RunWarning.from_message(message, code=code, id=warning_id, fatal=is_fatal)


def carry_into_pooling(code: str, message: Message, *, is_fatal: bool) -> RunWarning:
    """Return the warning of a pooled posterior that some of its series had `code` when fitted alone."""
    return RunWarning.from_message(message, code=code, id=f"{code}.fitted-alone", fatal=is_fatal)


def _list_reasons(warnings: Sequence[RunWarning]) -> list[str]:
    """Return the reason for each code, once. A code that only a later release knows is quoted as it is."""
    return [
        FAULTS[code].reason if code in FAULTS else say('there is the warning "{code}"', code=code)
        for code in dict.fromkeys(warning.code for warning in warnings)
    ]


def judge(warnings: Sequence[RunWarning], converged: bool | None) -> tuple[Grade, Message]:
    """Return how far a result can be believed, and the sentences that say why.

    `converged` is None for a best fit, which samples nothing. The grade is "bad" exactly if the result is not
    usable.
    """
    if not can_be_used(warnings, converged):
        fatal = [warning for warning in warnings if warning.fatal]
        if converged is False and _CERTAIN_WITHOUT_CONVERGENCE.isdisjoint(warning.code for warning in fatal):
            return "bad", say("Do not use these numbers yet: the sampler did not converge.")
        return "bad", say("Do not use these numbers: {reasons}.", reasons=_list_reasons(fatal))
    if warnings:
        return "care", say("Use with care: {reasons}.", reasons=_list_reasons(warnings))
    if converged:
        return "good", say(
            "The sampler converged and no check found a problem. The result still assumes that the model is "
            "right."
        )
    return "good", say(
        "No check found a problem. This is the best fit alone: {command:run} also gives its uncertainty."
    )

"""A verdict says in a sentence or two how far a computation can be believed."""

from collections.abc import Sequence
from typing import NamedTuple

from calibrate.core.language import Language
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.records import RunWarning
from calibrate.results.summaries.run import Summary
from calibrate.results.warnings.registry import Grade, judge


class Verdict(NamedTuple):
    """A verdict has a grade, which sets its weight on a page, and the sentences that explain the grade."""

    grade: Grade
    text: str


def label_verdict(grade: Grade, text: str, language: Language) -> Verdict:
    """Return a verdict that begins with words which keep it from being read as an alert or an all-clear."""
    text = language.say("This verdict is on the computation, not on the epidemic. {verdict}", verdict=text)
    return Verdict(grade, text)


def judge_warnings(warnings: Sequence[RunWarning], converged: bool | None, language: Language) -> Verdict:
    """Return the verdict on a result with these warnings. `converged` is None for a fit without sampling."""
    return label_verdict(*judge(warnings, converged), language)


def judge_run_briefly(summary: Summary, language: Language) -> Verdict:
    """Return the verdict on a run or a fit without its label, for a table that gives the label once."""
    grade, text = judge(summary.warnings, summary.converged)
    if grade == "good" and summary.maximum:  # its profile intervals already give the uncertainty
        return Verdict(
            grade, language.say("No check found a problem. The result still assumes that the model is right.")
        )
    return Verdict(grade, language.translate(text))


def judge_run(summary: Summary, language: Language) -> Verdict:
    """Return the verdict on a run or a fit."""
    return label_verdict(*judge_run_briefly(summary, language), language)


def judge_pooling(pooled: PooledSummary, language: Language) -> Verdict:
    """Return the verdict on the pooled posterior of a batch."""
    say, count = language.say, len(pooled.series)
    if not pooled.is_usable:
        return label_verdict("bad", say("Do not use the pooled result. The warnings say why."), language)
    if pooled.warnings:
        text = say(
            "The pooled sampler converged for all {count} series. Use it with care, and read the warnings.",
            count=count,
        )
        return label_verdict("care", text, language)
    text = say(
        "The pooled sampler converged for all {count} series, and no check found a problem. The result still "
        "assumes that the model is right.",
        count=count,
    )
    return label_verdict("good", text, language)

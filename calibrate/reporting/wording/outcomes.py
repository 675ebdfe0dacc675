"""These sentences sum up work with many fits: a batch, a comparison of runs, or a recovery check."""

from typing import TYPE_CHECKING

from calibrate.core.language import Language
from calibrate.reporting.wording.verdicts import Verdict, label_verdict
from calibrate.results.summaries.many_fits import CONVERGED, FAILED, NO_OUTBREAK, NOT_CONVERGED, BatchSummary

if TYPE_CHECKING:
    from calibrate.operations.check import Checked
    from calibrate.operations.compare_fits import Ranking


def describe_statuses(summary: BatchSummary, language: Language) -> str:
    """Return sentences that say how many series of a batch converged, failed and so on."""
    say_counted, counts = language.say_counted, summary.counts
    sentences = {
        CONVERGED: say_counted(
            "{count} series converged.", "{count} series converged.", count=counts[CONVERGED]
        ),
        NOT_CONVERGED: say_counted(
            "{count} series has not converged.",
            "{count} series have not converged.",
            count=counts[NOT_CONVERGED],
        ),
        NO_OUTBREAK: say_counted(
            "{count} series has no outbreak.", "{count} series have no outbreak.", count=counts[NO_OUTBREAK]
        ),
        FAILED: say_counted("{count} series failed.", "{count} series failed.", count=counts[FAILED]),
    }
    return " ".join(sentence for status, sentence in sentences.items() if counts[status])


def judge_batch(summary: BatchSummary, language: Language) -> Verdict:
    """Return the verdict on the separate fits of a batch, which is good if none failed or has a warning."""
    text = describe_statuses(summary, language)
    if warned := sum(bool(series.warnings) for series in summary.series):
        text += " " + language.say_counted(
            "{count} series has warnings.", "{count} series have warnings.", count=warned
        )
    return label_verdict("care" if warned or summary.counts[FAILED] else "good", text, language)


def describe_ranking(ranking: "Ranking", language: Language) -> str:
    """Return the conclusion of a ranking by LOO: which run predicts best, or which runs tie."""
    say, (best, *others) = language.say, ranking.places
    if tied := [place.entry.name for place in others if place.tied]:
        text = say(
            "It is a tie: the difference between {names} is within noise.", names=[best.entry.name, *tied]
        )
    else:
        text = say("{name} predicts these observations best, by more than noise.", name=best.entry.name)
    if any(place.entry.high_pareto for place in ranking.places):
        text += " " + say("Some observations have Pareto warnings, so the errors may be larger than shown.")
    return text


def describe_unconverged(checked: "Checked", language: Language) -> str:
    """Return a sentence that names the simulated series whose fits did not converge, or "" if all did."""
    numbers = [number for number, fit in enumerate(checked.simulated_fits, 1) if not fit.converged]
    if not numbers:
        return ""
    return language.say_counted(
        "The fit to simulation {numbers} did not converge.",
        "The fits to simulations {numbers} did not converge.",
        numbers=numbers,
        count=len(numbers),
    )

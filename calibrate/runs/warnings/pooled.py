"""The reasons not to believe a pooled posterior."""

from collections.abc import Iterator, Sequence

from scipy import special

from calibrate.core.errors import listing
from calibrate.core.messages import Message, say
from calibrate.inference.samplers.pooled.density import Layout
from calibrate.inference.samplers.pooled.sampler import PooledSamples
from calibrate.runs.pooled_assessment import SeriesAssessment
from calibrate.runs.summaries.records import RunWarning, warning

# The chance that any series of a batch is said to conflict with the others, when none does.
_FALSE_ALARM = 0.01
# Below this many series, their spread is too uncertain to be learnt from them.
_FEWEST_FOR_SPREAD = 5


def out_of_time(seconds: float) -> RunWarning:
    message = say(
        "The pooled sampler did not finish a round in {seconds} s. Raise [sampler] max_seconds, and run "
        "again with --force.",
        seconds=round(seconds),
    )
    return warning("not-converged", message, fatal=True)


def _not_converged(samples: PooledSamples, names: Sequence[str]) -> Message:
    late = [name for name, place in zip(names, samples.places, strict=True) if not place.converged]
    return say(
        "The pooled sampler has not converged for {names} (smallest ESS {ess}, largest R-hat {r_hat:.3f}). "
        "Raise [sampler] max_seconds and run again with --force, or leave out a series whose fit alone has "
        "several modes.",
        names=listing(late if samples.shared.converged else [*samples.shared.draws, *late]),
        ess=round(min((each.ess for each in samples.diagnoses), default=0)),
        r_hat=max((each.r_hat for each in samples.diagnoses), default=float("nan")),
    )


def _conflicting(assessments: Sequence[SeriesAssessment], constrained: int) -> list[str]:
    """Holding k parameters costs a series that agrees about (χ² − k) / 2 of its mean log likelihood."""
    limit = (special.chdtri(constrained, _FALSE_ALARM / len(assessments)) - constrained) / 2
    return [each.summary.name for each in assessments if each.summary.log_likelihood_loss > limit]


def of_pooled(
    layout: Layout, samples: PooledSamples, assessments: Sequence[SeriesAssessment], left_out: Sequence[str]
) -> Iterator[RunWarning]:
    names = [each.summary.name for each in assessments]
    if not samples.converged:
        yield warning("not-converged", _not_converged(samples, names), fatal=True)
        return
    if conflicting := _conflicting(assessments, max(len(layout.common) + len(layout.pooled), 1)):
        message = say(
            "Pooling fits {count} of the series clearly worse than their own fits do: {names}. They do not "
            "agree with the others on what is pooled. Give a shared parameter a common distribution instead, "
            "or leave these series out.",
            count=len(conflicting),
            names=listing(conflicting),
        )
        yield warning("pooling-conflict", message)
    if poor := [each.summary.name for each in assessments if each.fits_poorly]:
        message = say(
            "The pooled model fits {count} of the series poorly: {names}. Their intervals are too narrow, "
            "and they may pull the shared parameters. Look at their own reports.",
            count=len(poor),
            names=listing(poor),
        )
        yield warning("poor-fit", message)
    if layout.pooled and len(names) < _FEWEST_FOR_SPREAD:
        message = say(
            "With only {count} series, the spread of their common distribution rests mostly on its prior.",
            count=len(names),
        )
        yield warning("prior-dominated", message)
    if left_out:
        message = say(
            "{count} of the series are not in the pooled posterior, which therefore does not describe them: "
            "{names}.",
            count=len(left_out),
            names=listing(left_out),
        )
        yield warning("series-left-out", message)

"""These sentences say how a forecast was made, and how well such forecasts have done from earlier origins."""

from collections.abc import Sequence

from calibrate.core.language import Language
from calibrate.reporting.wording.verdicts import Verdict
from calibrate.results.summaries.many_fits import ENSEMBLE, MODEL, REGRESSION, BacktestSummary, HorizonScores
from calibrate.results.summaries.projections import ForecastSummary

# With fewer forecasts, the coverage of a 90% band rests on one or two misses.
_FEWEST_TO_JUDGE = 20


def name_methods(language: Language) -> dict[str, str]:
    """Return the name of each forecasting method and baseline, by its key in the scores."""
    say = language.say
    return {
        ENSEMBLE: say("Ensemble"),
        MODEL: say("Model"),
        REGRESSION: say("Regression"),
        "persistence": say("Persistence"),
        "seasonal": say("Seasonal"),
    }


def _list_ranges(horizons: Sequence[int]) -> list[str]:
    """Return ascending horizons with each unbroken stretch as a range: 1, 2, 3, 7 gives "1–3" and "7"."""
    firsts = [horizon for horizon in horizons if horizon - 1 not in horizons]
    lasts = [horizon for horizon in horizons if horizon + 1 not in horizons]
    return [f"{a}–{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True)]


def _describe_better_baselines(
    horizons: Sequence[HorizonScores], method: str, language: Language
) -> list[str]:
    """Return a sentence for each baseline that has beaten `method`, on the counts or on their logarithms."""
    names = {"persistence": language.say("Persistence"), "seasonal": language.say("The seasonal baseline")}
    sentences = []
    for baseline, name in names.items():
        lost = [row.horizon for row in horizons if row.methods[method].relative_wis[baseline] > 1]
        on_logs = [row.horizon for row in horizons if row.methods[method].relative_wis_log[baseline] > 1]
        if lost:
            sentences.append(
                language.say_counted(
                    "{name} has been better at horizon {spans}.",
                    "{name} has been better at horizons {spans}.",
                    name=name,
                    spans=_list_ranges(lost),
                    count=len(lost),
                )
            )
        if set(on_logs) - set(lost):
            sentences.append(
                language.say_counted(
                    "{name} has been better on the log scale at horizon {spans}.",
                    "{name} has been better on the log scale at horizons {spans}.",
                    name=name,
                    spans=_list_ranges(on_logs),
                    count=len(on_logs),
                )
            )
    return sentences


def judge_scores(horizons: Sequence[HorizonScores], method: str, language: Language) -> Verdict:
    """Return the verdict on a method's past forecasts.

    It is good if the method beats both baselines at every horizon, with bands that are wide enough, and bad
    if it never beats persistence. Too few forecasts make it neither.
    """
    say_counted, scores = language.say_counted, [row.methods[method] for row in horizons]
    wins = sum(row.relative_wis["persistence"] < 1 for row in scores)
    lead = say_counted(
        "{name} beats persistence at {wins} of {count} horizon.",
        "{name} beats persistence at {wins} of {count} horizons.",
        name=language.say("The ensemble") if method == ENSEMBLE else language.say("The model"),
        wins=wins,
        count=len(scores),
    )
    doubts = _describe_better_baselines(horizons, method, language)
    if (covered := min(row.coverage_90 for row in scores)) < 0.8:
        doubts.append(
            language.say(
                "Its 90% bands held as few as {share}% of the values, so they are too narrow.",
                share=round(100 * covered),
            )
        )
    if is_few := (count := min(row.forecasts for row in scores)) < _FEWEST_TO_JUDGE:
        doubts.append(
            say_counted(
                "With {count} forecast at a horizon, that may be chance.",
                "With {count} forecasts at a horizon, that may be chance.",
                count=count,
            )
        )
    text = " ".join([lead, *doubts])
    if not wins and not is_few:
        return Verdict("bad", text)
    return Verdict("good" if wins == len(scores) and not doubts else "care", text)


def judge_track_record(summary: ForecastSummary, language: Language) -> Verdict:
    """Return the verdict on a forecast's track record, or the reason why it has none."""
    if (record := summary.track_record).untested:
        reason = record.untested.translate(language)
        return Verdict(
            "care",
            language.say("This forecaster has not been tested on this series: {reason}", reason=reason),
        )
    return judge_scores(record.horizons, summary.default_method, language)


def _describe_unconverged(count: int, language: Language) -> str:
    """Return the sentence that fits which did not converge are scored too."""
    return language.say_counted(
        "{count} fit did not converge, and is scored like any other.",
        "{count} fits did not converge, and are scored like any others.",
        count=count,
    )


def describe_backtest_fits(summary: BacktestSummary, language: Language) -> str:
    """Return sentences that say how many fits a backtest made, and how many of those did not converge."""
    text = language.say_counted(
        "The model was fitted {count} time, to the data up to an earlier date.",
        "The model was fitted {count} times, each time to the data up to one date only.",
        count=summary.fits,
    )
    if summary.not_converged:
        text += " " + _describe_unconverged(summary.not_converged, language)
    return text


def describe_origins(summary: ForecastSummary, language: Language) -> str:
    """Return sentences on the origins from which a forecaster was tested. There must be at least one."""
    say, record = language.say, summary.track_record
    sentences = [
        language.say_counted(
            "The forecaster was tested on “{name}” from {count} origin, {first}.",
            "The forecaster was tested on “{name}” from {count} origins, {first} to {last}.",
            name=language.translate_term(summary.series[0].name),
            count=len(record.origins),
            first=record.origins[0],
            last=record.origins[-1],
        )
    ]
    if record.replayed:
        sentences.append(say("Each test used the counts as they stood at its origin."))
    else:
        sentences.append(
            say(
                "Each test used today's counts up to its origin, so a forecast from counts that are still "
                "coming in will do worse."
            )
        )
    if record.not_converged:
        sentences.append(_describe_unconverged(record.not_converged, language))
    if record.failed:
        sentences.append(
            language.say_counted(
                "The fit failed at {count} more origin.",
                "The fit failed at {count} more origins.",
                count=record.failed,
            )
        )
    return " ".join(sentences)


def describe_ensemble(summary: ForecastSummary, language: Language) -> list[str]:
    """Return sentences on how the model was combined with the regression, or none if it was not to be."""
    say = language.say
    if summary.not_combined:
        reason = summary.not_combined.translate(language)
        return [say("This is the model alone: the regression cannot be used, since {reason}.", reason=reason)]
    if not (weights := summary.model_weights):
        return []
    low, high = (round(100 * weight) for weight in (min(weights), max(weights)))
    sentences = [
        say(
            "The forecast is an ensemble of the model, with a weight of {share}%, and a regression on recent "
            "growth and earlier years.",
            share=f"{low}–{high}" if low < high else low,
        )
    ]
    if summary.track_record.untested:
        sentences.append(say("That weight is the default, with no earlier forecasts to learn from."))
    if len(weights) < summary.series[0].periods:
        sentences.append(
            say(
                "The regression ends at horizon {count}. After that the forecast returns gradually to the "
                "model's, and is the model's alone beyond horizon {other_count}.",
                count=len(weights),
                other_count=2 * len(weights),
            )
        )
    if len(summary.series) > 1:
        sentences.append(say("Only the first series is combined."))
    return sentences

"""How a forecaster has done, in words, for the reports and the terminal."""

from collections.abc import Sequence

from calibrate.core.language import Language
from calibrate.results.summaries.many_fits import ENSEMBLE, MODEL, REGRESSION, HorizonScores
from calibrate.results.summaries.projections import ForecastSummary

# With fewer forecasts, the coverage of a 90% band rests on one or two misses.
_FEWEST_TO_JUDGE = 20
_MOST_SHOWN = 8  # horizons


def method_names(language: Language) -> dict[str, str]:
    say = language.say
    return {
        ENSEMBLE: say("Ensemble"),
        MODEL: say("Model"),
        REGRESSION: say("Regression"),
        "persistence": say("Persistence"),
        "seasonal": say("Seasonal"),
    }


def shown(horizons: Sequence[int]) -> list[int]:
    """As many as a table has room for: the first, the last, and others evenly between."""
    if len(horizons) <= _MOST_SHOWN:
        return list(horizons)
    return [horizons[round(step * (len(horizons) - 1) / (_MOST_SHOWN - 1))] for step in range(_MOST_SHOWN)]


def _spans(horizons: Sequence[int]) -> list[str]:
    """1, 2, 3, 7 as "1–3" and "7"."""
    firsts = [horizon for horizon in horizons if horizon - 1 not in horizons]
    lasts = [horizon for horizon in horizons if horizon + 1 not in horizons]
    return [f"{a}–{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True)]


def _better_baselines(horizons: Sequence[HorizonScores], method: str, language: Language) -> list[str]:
    say, sentences = language.say, []
    for baseline, name in {
        "persistence": say("Persistence"),
        "seasonal": say("The seasonal baseline"),
    }.items():
        lost = [row.horizon for row in horizons if row.methods[method].relative_wis[baseline] > 1]
        on_logs = [row.horizon for row in horizons if row.methods[method].relative_wis_log[baseline] > 1]
        if lost:
            sentences.append(say("{name} has been better at horizon {spans}.", name=name, spans=_spans(lost)))
        if set(on_logs) - set(lost):
            sentences.append(
                say(
                    "{name} has been better on the log scale at horizon {spans}.",
                    name=name,
                    spans=_spans(on_logs),
                )
            )
    return sentences


def verdict(horizons: Sequence[HorizonScores], method: str, language: Language) -> tuple[str, str]:
    """The grade, which is "good", "care" or "bad", and the reasons."""
    say, scores = language.say, [row.methods[method] for row in horizons]
    wins = sum(row.relative_wis["persistence"] < 1 for row in scores)
    first = (
        say("The ensemble beats persistence at {wins} of {count} horizons.", wins=wins, count=len(scores))
        if method == ENSEMBLE
        else say("The model beats persistence at {wins} of {count} horizons.", wins=wins, count=len(scores))
    )
    doubts = _better_baselines(horizons, method, language)
    if (covered := min(row.coverage_90 for row in scores)) < 0.8:
        doubts.append(
            say(
                "Its 90% bands held as few as {share}% of the values, so they are too narrow.",
                share=round(100 * covered),
            )
        )
    if is_few := (count := min(row.forecasts for row in scores)) < _FEWEST_TO_JUDGE:
        doubts.append(say("With {count} forecasts at a horizon, that may be chance.", count=count))
    grade = "bad" if not wins and not is_few else "good" if wins == len(scores) and not doubts else "care"
    return grade, " ".join([first, *doubts])


def forecast_verdict(summary: ForecastSummary, language: Language) -> tuple[str, str]:
    if (record := summary.track_record).untested:
        reason = language.stored(record.untested)
        return "care", language.say(
            "This forecaster has not been tested on this series: {reason}", reason=reason
        )
    return verdict(record.horizons, summary.default_method, language)


def origins_tested(summary: ForecastSummary, language: Language) -> str:
    say, record = language.say, summary.track_record
    details = {
        "name": language.translate_term(summary.series[0].name),
        "count": len(record.origins),
        "first": record.origins[0],
        "last": record.origins[-1],
    }
    if record.replayed:
        text = say(
            "It was tested on “{name}” from {count} origins, {first} to {last}, with the counts as they "
            "stood at each.",
            **details,
        )
    else:
        text = say(
            "It was tested on “{name}” from {count} origins, {first} to {last}, with the data up to each.",
            **details,
        )
        text += " " + say(
            "Those are today's counts, so a forecast from counts that are still coming in will do worse."
        )
    if record.not_converged:
        text += " " + say(
            "Of these fits, {count} did not converge. They are scored like the others.",
            count=record.not_converged,
        )
    if record.failed:
        text += " " + say("At {count} more, the fit failed.", count=record.failed)
    return text


def how_combined(summary: ForecastSummary, language: Language) -> list[str]:
    """No sentences for a config that does not combine."""
    say = language.say
    if summary.not_combined:
        reason = language.stored(summary.not_combined)
        return [
            say(
                "This is the model alone: the regression cannot be used, since {reason}.",
                reason=reason,
            )
        ]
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

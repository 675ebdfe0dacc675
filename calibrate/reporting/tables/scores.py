"""These tables show the scores of past forecasts, for a backtest and for a forecast's track record."""

from collections.abc import Mapping, Sequence

from calibrate.core.language import Language
from calibrate.reporting.tables.table import NO_NUMBER, Column, Medium, NumberCell, Table
from calibrate.reporting.wording.track_record import name_methods
from calibrate.results.summaries.many_fits import BacktestSummary, HorizonScores, MethodScores

_MOST_HORIZONS = 8
#: A row of a table that has a column for each horizon.
_Row = Mapping[int, NumberCell]


def choose_horizons(horizons: Sequence[int]) -> list[int]:
    """Return as many horizons as a screen has room for: the first, the last, and others evenly between."""
    if len(horizons) <= _MOST_HORIZONS:
        return list(horizons)
    return [
        horizons[round(step * (len(horizons) - 1) / (_MOST_HORIZONS - 1))] for step in range(_MOST_HORIZONS)
    ]


def select_scores(horizons: Sequence[HorizonScores], method: str) -> dict[int, MethodScores]:
    """Return one method's scores by horizon, for the horizons at which it made forecasts."""
    return {row.horizon: row.methods[method] for row in horizons if method in row.methods}


def _tabulate_by_horizon(name: str, heading: str, rows: Mapping[str, _Row], language: Language) -> Table:
    """Return a table with the rows' labels under `heading`. Only its file has every horizon's column."""
    horizons = sorted({horizon for row in rows.values() for horizon in row})
    columns = [Column(heading, list(rows))]
    for horizon in horizons:
        cells = [row.get(horizon, NO_NUMBER) for row in rows.values()]
        media = Medium.ALL if horizon in choose_horizons(horizons) else Medium.FILE
        columns.append(Column(language.say("{count} ahead", count=horizon), cells, media))
    return Table(name, columns)


def _make_ratio_row(ratios: Mapping[int, float], language: Language) -> _Row:
    return {horizon: NumberCell(language.format_fixed(ratio, 2), ratio) for horizon, ratio in ratios.items()}


def _compare_with_baseline(
    horizons: Sequence[HorizonScores], method: str, baseline: str, language: Language
) -> _Row:
    """Return the row of a method's WIS divided by a baseline's."""
    scores = select_scores(horizons, method)
    return _make_ratio_row(
        {horizon: each.relative_wis[baseline] for horizon, each in scores.items()}, language
    )


def tabulate_baselines(horizons: Sequence[HorizonScores], method: str, language: Language) -> Table:
    """Return one method's WIS divided by that of each baseline, by horizon."""
    rows = {
        name_methods(language)[baseline]: _compare_with_baseline(horizons, method, baseline, language)
        for baseline in ("persistence", "seasonal")
    }
    return _tabulate_by_horizon("relative", language.say("Against"), rows, language)


def tabulate_methods(horizons: Sequence[HorizonScores], language: Language) -> Table:
    """Return each method's WIS divided by that of persistence: on the counts, and then on the log scale."""
    on_counts, on_logs = {}, {}
    for method, name in name_methods(language).items():
        if method != "persistence" and (scores := select_scores(horizons, method)):
            on_counts[name] = _compare_with_baseline(horizons, method, "persistence", language)
            ratios = {horizon: each.relative_wis_log["persistence"] for horizon, each in scores.items()}
            on_logs[language.say("{name}, on the log scale", name=name)] = _make_ratio_row(ratios, language)
    return _tabulate_by_horizon("methods", language.say("Method"), on_counts | on_logs, language)


def tabulate_scores_by_series(summary: BacktestSummary, language: Language) -> Table:
    """Return, for each series of a backtest, the default method's WIS divided by that of persistence."""
    rows = {
        name: _compare_with_baseline(horizons, summary.default_method, "persistence", language)
        for name, horizons in summary.series.items()
    }
    return _tabulate_by_horizon("by-series", language.say("Series"), rows, language)


def tabulate_calibration(horizons: Sequence[HorizonScores], method: str, language: Language) -> Table:
    """Return the shares of the later values that fell in, below and above a method's bands, by horizon."""
    say = language.say
    rows: dict[str, dict[int, NumberCell]] = {}
    for horizon, scores in select_scores(horizons, method).items():
        shares = {
            say("In the 50% band"): scores.coverage_50,
            say("In the 90% band"): scores.coverage_90,
            say("Below the 90% band"): scores.below_90,
            say("Above the 90% band"): scores.above_90,
        }
        for label, share in shares.items():
            rows.setdefault(label, {})[horizon] = NumberCell(f"{share:.0%}", share)
        count = NumberCell(language.format_number(scores.forecasts), scores.forecasts)
        rows.setdefault(say("Forecasts"), {})[horizon] = count
    return _tabulate_by_horizon("calibration", say("What followed"), rows, language)


def tabulate_mean_scores(
    horizons: Sequence[HorizonScores], methods: Sequence[str], language: Language
) -> Table:
    """Return the mean WIS, CRPS and coverage, with a row for each of `methods` at each horizon."""
    say, names = language.say, name_methods(language)
    rows = [
        (method, row.horizon, row.methods[method])
        for method in methods
        for row in horizons
        if method in row.methods
    ]
    scores, shown = [each for _, _, each in rows], choose_horizons([row.horizon for row in horizons])
    columns = [
        Column(say("Method"), [names[method] for method, _, _ in rows]),
        Column.from_numbers(say("Horizon"), [horizon for _, horizon, _ in rows], language),
        Column.from_numbers(say("Forecasts"), [each.forecasts for each in scores], language),
        Column.from_numbers("WIS", [each.wis for each in scores], language),
        Column.from_numbers("CRPS", [each.crps for each in scores], language),
        Column.from_shares(say("In the 50% band"), [each.coverage_50 for each in scores]),
        Column.from_shares(say("In the 90% band"), [each.coverage_90 for each in scores]),
    ]
    return Table("scores", columns, [index for index, (_, horizon, _) in enumerate(rows) if horizon in shown])

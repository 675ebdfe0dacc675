"""Scenarios start from the run's forecast. If that is an ensemble, the model's effect is carried over."""

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.operations.forecast.draws import ForecastDraws, add_up_forecast
from calibrate.operations.forecast.start import find_later_end
from calibrate.results.summaries.projections import Baseline

_TINY = 1e-9


def describe_baselines(drawn: ForecastDraws, ensemble: Floats | None) -> list[Baseline]:
    """Return the total of new cases that is forecast without any intervention, for each series.

    `ensemble` has the combined forecast's draws, which then replace the model's for the first series.
    """
    counts = [drawn.paths.counts[0] if ensemble is None else ensemble, *drawn.paths.counts[1:]]
    return [
        Baseline(
            series=observed.series.name,
            forecast_total=add_up_forecast(observed.series, counts[number], drawn.added[number]),
            file_ends=find_later_end(drawn.study.config, number),
        )
        for number, observed in enumerate(drawn.problem.observed)
        if observed.counts_cases and drawn.added[number]
    ]


def carry_over_effect(baseline: Floats, without: Floats, within: Floats) -> Floats:
    """Return the cases under a scenario, from `baseline` and the model's cases `without` and `within` it.

    All are `[period, draw]`. Each period loses the share of its cases that it loses in the model. The cases
    that the model adds, such as those that were only put off, are scaled as the averted ones were. Their
    own ratio would be useless, since it is huge wherever the model's epidemic is over without the scenario.
    """
    fewer, more = np.maximum(without - within, 0), np.maximum(within - without, 0)
    averted = baseline * np.minimum(fewer / np.maximum(without, _TINY), 1)
    # Where nothing is averted, the scale is the ratio of the totals.
    scale = (averted + 1e-3 * baseline).sum(axis=0) / np.maximum((fewer + 1e-3 * without).sum(axis=0), _TINY)
    return np.asarray(baseline - averted + scale * more)

"""These draws continue a run's data. A forecast describes them, and scenarios start from them."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.messages import say
from calibrate.core.progress import announce
from calibrate.forecasting import forecasts
from calibrate.forecasting.depletion import Population
from calibrate.inference.problem import Problem
from calibrate.operations.backtest.methods import combine_with_regression
from calibrate.operations.forecast.track_record import TrackRecordTest, make_track_record
from calibrate.operations.projection import drop_trailing_missing, extend_problem, find_population
from calibrate.results.summaries.many_fits import ENSEMBLE, MODEL
from calibrate.results.summaries.projections import Total
from calibrate.results.summaries.records import Json, StoredMessage
from calibrate.series.series import Series, format_moment
from calibrate.study.study import Study


@dataclass(frozen=True)
class ForecastDraws:
    """The model's draws are `[period, draw]` for each series, with `added` periods after those fitted."""

    study: Study
    problem: Problem
    added: list[int]
    paths: forecasts.Paths
    populations: list[Population | None]

    def combine(self, test: TrackRecordTest) -> tuple[Floats | None, Json]:
        """Return the ensemble's draws of the first series, and the summary's fields on how they were made.

        The draws are None if the config does not combine forecasters, or if they cannot be combined.
        """
        config = self.study.config
        record, weights = make_track_record(config, self.added[0], test)
        fields: Json = {"default_method": MODEL, "track_record": record}
        if not config.spec.outlook.combine:
            return None, fields
        fitted, model = np.split(self.paths.counts[0], [-self.added[0]])
        history, others = drop_trailing_missing(config.inputs.history), config.inputs.others
        combined = combine_with_regression(config, history, others, self.populations[0], model, weights)
        if combined.obstacle:
            return None, fields | {"not_combined": StoredMessage.from_message(combined.obstacle)}
        fields |= {"default_method": ENSEMBLE, "model_weights": combined.weights.tolist()}
        return np.concatenate([fitted, combined.ensemble]), fields


@announce(say("Forecasting"))
def draw_forecast(
    study: Study, posterior: Values, added: list[int], rng: np.random.Generator
) -> ForecastDraws:
    """Solve each draw of the posterior for `added` more periods of each series, and draw their counts."""
    config, problem = study.config, extend_problem(study, added)
    paths = forecasts.project(problem, posterior, rng)
    histories = [config.inputs.history, *config.inputs.eligible[1:]]
    populations = [
        find_population(config, number, drop_trailing_missing(past)) for number, past in enumerate(histories)
    ]
    for counts, more, population in zip(paths.counts, added, populations, strict=True):
        if population and more:
            counts[-more:] = population.cap(counts[-more:])
    return ForecastDraws(study, problem, added, paths, populations)


def add_up_forecast(series: Series, counts: Floats, added: int) -> Total:
    """Return the total of the last `added` periods of `counts[period, draw]`, with their dates."""
    return Total.from_draws(
        counts[-added:].sum(axis=0),
        first=format_moment(series.start[-added]),
        until=format_moment(series.end[-1]),
    )

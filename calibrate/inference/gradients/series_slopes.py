"""Where a series' log likelihood has no compiled adjoint, its slopes come from central differences.

They are differences of the observation model alone, on one solution. Each term depends on its own prediction
and at most on the one before, so a few evaluations give all slopes, however long the series is. Only the
incomplete periods of a nowcast, on which all later ones depend, are moved one at a time. Some slopes have no
closed form, such as that of a censored count by the negative binomial's k.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.observed import ObservedSeries
from calibrate.model.symbolic.expressions import collect_names
from calibrate.probability.observation_models import PREDICTED

# This relative step is near the cube root of the rounding error, where a central difference is most exact.
_STEP = 1e-5


def _nudge(
    known: Mapping[str, Floats], names: Sequence[str], leading: int
) -> tuple[dict[str, Floats], list[Floats]]:
    """Return a batch of copies of the `known` values, and the step that was used for each of `names`.

    The batch has `leading` unchanged copies, and then for each name one copy above its value and one below.
    """
    copies = {name: np.tile(value, (leading + 2 * len(names), 1)) for name, value in known.items()}
    steps = [_STEP * np.where(known[name] == 0, 1.0, np.abs(known[name])) for name in names]
    for number, (name, step) in enumerate(zip(names, steps, strict=True)):
        copies[name][leading + 2 * number] += step
        copies[name][leading + 2 * number + 1] -= step
    return {name: value.ravel() for name, value in copies.items()}, steps


def _halve_differences(batch: Floats, lanes: int) -> Iterator[Floats]:
    """Yield half the difference within each pair of copies in a batch, as `[row, lane]`."""
    pairs = batch.reshape(len(batch), -1, 2, lanes)
    return iter(np.moveaxis(pairs[:, :, 0] - pairs[:, :, 1], 1, 0) / 2)


class SeriesSlopes:
    """This function differentiates one series' log likelihood. `names` are the parameters that it needs."""

    def __init__(self, series: ObservedSeries, estimated: Sequence[str]) -> None:
        self._series = series
        noise_names = collect_names(*series.noise.expressions) - {PREDICTED.name, *series.inputs}
        report_names = collect_names(*series.notification.expressions) if series.notification else set()
        self.names = sorted(noise_names | report_names)
        self._noise_names, self._report_names = (
            sorted(used & set(estimated)) for used in (noise_names, report_names)
        )
        # The predictions of a group of observations are moved together: no term depends on two of one group.
        groups = 1 if series.noise.correlation is None else 2
        self._groups = [np.arange(len(series.data))[:, None] % groups == group for group in range(groups)]
        if series.errors.nowcast is not None:
            alone = [np.arange(len(series.data))[:, None] == row for row in series.errors.nowcast.rows]
            self._groups = [~np.any(alone, axis=0), *alone]

    def __call__(self, known: Mapping[str, Floats], read: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Return the slopes by `read[row, lane]`, and those by each estimated parameter with `read` held.

        `read` is what the series reads from the solution. Its rows are the observations, or the intervals of
        the series' notification if it has one.
        """
        series, notification, lanes = self._series, self._series.notification, read.shape[1]
        with np.errstate(all="ignore"):
            if notification is None:
                return self._differentiate_likelihood(known, read)
            nudged, steps = _nudge(known, self._report_names, 1)
            reports = series.select_present(
                notification.compute_reports(nudged, np.tile(read, 1 + 2 * len(steps)))
            )
            by_means, by_name = self._differentiate_likelihood(known, reports[:, :lanes])
            changes = _halve_differences(reports[:, lanes:], lanes) if steps else ()
            for name, step, change in zip(self._report_names, steps, changes, strict=True):
                by_name[name] = by_name.get(name, 0.0) + np.sum(by_means * change, axis=0) / step
            by_reports = np.zeros((len(series.present), lanes))
            by_reports[series.present] = by_means
            return notification.reverse(known, by_reports), by_name

    def _measure_scales(self, known: Mapping[str, Floats], means: Floats) -> Floats:
        """Return the distance over which each term of the likelihood bends, as its prediction moves."""
        if self._series.noise.model.signed:
            return self._series.errors.spreads(known, means)
        return np.abs(means if self._series.tested is None else np.minimum(means, 1 - means))

    def _differentiate_likelihood(
        self, known: Mapping[str, Floats], means: Floats
    ) -> tuple[Floats, dict[str, Floats]]:
        """Return the slopes by `means[observation, lane]`, and by each estimated parameter of the noise."""
        shifts = _STEP * self._measure_scales(known, means)
        nudged, steps = _nudge(known, self._noise_names, 2 * len(self._groups))
        moved = [means + sign * group * shifts for group in self._groups for sign in (1, -1)]
        batch = np.hstack([*moved, *[means] * (2 * len(steps))])
        terms = self._series.errors.likelihood(nudged, batch).pointwise
        changes, by_means = _halve_differences(terms, means.shape[1]), np.zeros_like(means)
        for group, change in zip(self._groups, changes, strict=False):
            if self._series.errors.nowcast is not None and group is not self._groups[0]:
                change = change.sum(axis=0)
            elif self._series.noise.correlation is not None:
                change[:-1] += change[1:].copy()
            by_means += np.where(group & (shifts > 0), change / shifts, 0.0)
        named = zip(self._noise_names, steps, changes, strict=True)
        return by_means, {name: change.sum(axis=0) / step for name, step, change in named}

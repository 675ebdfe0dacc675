"""The slopes of one series' log likelihood, where it has no compiled adjoint.

They are central differences of the observation model alone, on one solution. Each term depends on its own
prediction and at most on the one before, so a few evaluations give all slopes, however long the series is.
Only the incomplete periods of a nowcast, on which all later ones depend, are moved one at a time.
Some have no closed form, such as that of a censored count by the negative binomial's k.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.observed import ObservedSeries
from calibrate.model.symbolic.expressions import names_in
from calibrate.probability.observation_models import PREDICTED

# Relative. Near the cube root of the rounding error, where a central difference is most exact.
_STEP = 1e-5


def _nudged(
    known: Mapping[str, Floats], names: Sequence[str], leading: int
) -> tuple[dict[str, Floats], list[Floats]]:
    """In one batch: `leading` plain copies, then for each name one above and one below. With the steps."""
    copies = {name: np.tile(value, (leading + 2 * len(names), 1)) for name, value in known.items()}
    steps = [_STEP * np.where(known[name] == 0, 1.0, np.abs(known[name])) for name in names]
    for number, (name, step) in enumerate(zip(names, steps, strict=True)):
        copies[name][leading + 2 * number] += step
        copies[name][leading + 2 * number + 1] -= step
    return {name: value.ravel() for name, value in copies.items()}, steps


def _differences(batch: Floats, lanes: int) -> Iterator[Floats]:
    """Half the difference within each pair of copies, `[row, lane]`."""
    pairs = batch.reshape(len(batch), -1, 2, lanes)
    return iter(np.moveaxis(pairs[:, :, 0] - pairs[:, :, 1], 1, 0) / 2)


class SeriesSlopes:
    """`names` are the parameters that it needs, beside what is read from the solution."""

    def __init__(self, series: ObservedSeries, estimated: Sequence[str]) -> None:
        self._series = series
        of_noise = names_in(*series.noise.expressions) - {PREDICTED.name, *series.inputs}
        of_reports = names_in(*series.notification.expressions) if series.notification else set()
        self.names = sorted(of_noise | of_reports)
        self._of_noise, self._of_reports = (sorted(used & set(estimated)) for used in (of_noise, of_reports))
        # Observations whose predictions are moved together: no term depends on two of one group.
        groups = 1 if series.noise.correlation is None else 2
        self._groups = [np.arange(len(series.data))[:, None] % groups == group for group in range(groups)]
        if series.errors.nowcast is not None:
            alone = [np.arange(len(series.data))[:, None] == row for row in series.errors.nowcast.rows]
            self._groups = [~np.any(alone, axis=0), *alone]

    def __call__(self, known: Mapping[str, Floats], read: Floats) -> tuple[Floats, dict[str, Floats]]:
        """By `read[row, lane]`, and by each estimated parameter with `read` held.

        The rows are the observations, or the intervals of the series' notification if it has one.
        """
        series, notification, lanes = self._series, self._series.notification, read.shape[1]
        with np.errstate(all="ignore"):
            if notification is None:
                return self._of_likelihood(known, read)
            nudged, steps = _nudged(known, self._of_reports, 1)
            reports = series.where_present(notification.reports(nudged, np.tile(read, 1 + 2 * len(steps))))
            by_means, by_name = self._of_likelihood(known, reports[:, :lanes])
            changes = _differences(reports[:, lanes:], lanes) if steps else ()
            for name, step, change in zip(self._of_reports, steps, changes, strict=True):
                by_name[name] = by_name.get(name, 0.0) + np.sum(by_means * change, axis=0) / step
            by_reports = np.zeros((len(series.present), lanes))
            by_reports[series.present] = by_means
            return notification.reverse(known, by_reports), by_name

    def _sizes(self, known: Mapping[str, Floats], means: Floats) -> Floats:
        """The distance over which a term bends, as its prediction moves."""
        if self._series.noise.model.signed:
            return self._series.errors.spreads(known, means)
        return np.abs(means if self._series.tested is None else np.minimum(means, 1 - means))

    def _of_likelihood(self, known: Mapping[str, Floats], means: Floats) -> tuple[Floats, dict[str, Floats]]:
        shifts = _STEP * self._sizes(known, means)
        nudged, steps = _nudged(known, self._of_noise, 2 * len(self._groups))
        moved = [means + sign * group * shifts for group in self._groups for sign in (1, -1)]
        terms = self._series.errors.likelihood(
            nudged, np.hstack([*moved, *[means] * (2 * len(steps))])
        ).pointwise
        changes, by_means = _differences(terms, means.shape[1]), np.zeros_like(means)
        for group, change in zip(self._groups, changes, strict=False):
            if self._series.errors.nowcast is not None and group is not self._groups[0]:
                change = change.sum(axis=0)
            elif self._series.noise.correlation is not None:
                change[:-1] += change[1:].copy()
            by_means += np.where(group & (shifts > 0), change / shifts, 0.0)
        named = zip(self._of_noise, steps, changes, strict=True)
        return by_means, {name: change.sum(axis=0) / step for name, step, change in named}

"""A fit is refused if its first reports are of infections from before the model starts.

The model has nobody infected before its start. To explain such reports, a likelihood would raise the first
infections and slow their growth, which lowers R0. Only the user can say when the initial values hold.
"""

import math

import numpy as np

from calibrate.core.errors import InputError
from calibrate.inference.optimize.least_squares import Score
from calibrate.model.symbolic.formula import Formula
from calibrate.series.series import format_moment
from calibrate.study.study import Study

# The first report is unexplained if it is this many times the best fit, and this many standard deviations
# of a count above it. Least squares is led by the larger values, so it shows what the first ought to be.
_LEAST_RATIO, _LEAST_DEVIATIONS = 2.0, 5.0
# So many standard deviations above its mean hold over 99% of a gamma or an exponential delay.
_LONGEST_DELAY = 4.0


def check_start(study: Study, best: Score) -> None:
    """Raise an error with the start to use, if the delay explains why `best` misses the first report."""
    problem = study.problem
    if problem.model.start != 0:
        return
    known, clock = {**problem.model.defaults, **best.parameters}, problem.clock
    for observed, means in zip(problem.observed, best.means, strict=False):
        notification, first = observed.notification, int(np.argmax(observed.present))
        if notification is None or notification.delay is None or not observed.present.any():
            continue
        reported, fitted = float(observed.data[0]), max(float(means[first]), 0.0)
        chance = _LEAST_DEVIATIONS * math.sqrt(fitted + 1) if observed.noise.model.discrete else 0.0
        is_unexplained = reported > max(_LEAST_RATIO * fitted, fitted + chance)
        if not (is_unexplained and notification.share_from_before_start(known, first) > 1 / _LEAST_RATIO):
            continue
        mean, sd = Formula([notification.delay.mean, notification.delay.sd])(known)
        start = observed.begin[first] - mean - _LONGEST_DELAY * sd
        raise InputError(
            'the first value of "{name}" is {reported:g}, and the model can give only {fitted:.3g}: with the '
            "delay, most of it is of infections before the model starts. Write start = {start}, and give the "
            "initial values of that time.",
            "conflict",
            study.config.path,
            "start",
            name=observed.series.name,
            reported=reported,
            fitted=fitted,
            start=format_moment(
                clock.to_day(start) if clock.dated else float(math.floor(clock.origin + start))
            ),
        )

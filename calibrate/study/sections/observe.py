"""The [[observe]] tables of a config: each series placed in the model's time."""

from collections.abc import Mapping

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.core.python_objects import PythonObject
from calibrate.inference.observed import ObservedSeries
from calibrate.model.events import just_before
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, names_in, parse
from calibrate.series.series import Series, stops
from calibrate.study.inputs.inputs import Inputs
from calibrate.study.sections.changes import earliest_start
from calibrate.study.sections.noise import NoiseBuilder
from calibrate.study.sections.notification import notification_of

_SHARE_OF_PERIOD = {None: 0.0, "start": 0.0, "middle": 0.5, "end": 1.0}


def _observed(
    model: OdeModel,
    inputs: Inputs,
    number: int,
    series: Series,
    fixed: Mapping[str, Expr],
) -> ObservedSeries:
    section, clock, place = inputs.spec.observe[number], inputs.clock, inputs.place(number)
    if (section.total is None) == (section.level is None):
        raise InputError(
            'give either total = "…" (new cases in each period) or level = "…" (the number at one moment).',
            "missing",
            place,
        )
    if section.total is not None and section.at is not None:
        raise InputError(
            'a total covers its whole period. Remove "at", or use "level".', "conflict", f"{place} at"
        )
    if section.level is not None and section.gaps == "accumulate":
        raise InputError(
            'it acts on new cases over periods, so it needs total = "…". Use that, or remove it.',
            "conflict",
            f"{place} gaps",
        )
    text = section.total or section.level or ""
    with at(f"{place} {'level' if section.total is None else 'total'}"):
        if isinstance(text, PythonObject):
            expression = sum((parse(name, fixed) for name in text.parameters), ZERO)
        else:
            expression = model.parse_level(text) if section.total is None else model.parse_rate(text)
    with at(f"{place} noise"):
        noise, noise_inputs = NoiseBuilder(model, fixed, set(inputs.spec.estimate), section, series).build()
    earliest = 0.0 if section.delay is None else min(earliest_start(model, inputs), 0.0)
    notification = notification_of(section, series, clock, fixed, earliest, place)
    with at(f"{place} patch"):
        patch = None if section.patch is None else model.network.index(section.patch)
    begin, finish = clock.times(series.start), clock.times(stops(series))
    if section.total is not None:
        return ObservedSeries(
            series, "total", text, expression, noise, begin, finish, patch, noise_inputs, notification
        )
    if (
        section.at == "end" and model.time_varying and np.all(finish > begin)
    ):  # before the next period's change acts
        expression = expression.xreplace({TIME: TIME - 1e-9})
    moment = begin + _SHARE_OF_PERIOD[section.at] * (finish - begin)
    if section.at == "end" and model.events and np.all(finish > begin):
        moment = just_before(moment)
    return ObservedSeries(series, "level", text, expression, noise, moment, moment, patch, noise_inputs)


def observations(inputs: Inputs, model: OdeModel, series: list[Series]) -> tuple[ObservedSeries, ...]:
    """`series` are those of `inputs`, or the same with more periods."""
    changing = {"t", *model.states}
    fixed = {name: meaning for name, meaning in model.scope().items() if not names_in(meaning) & changing}
    with at(inputs.path):
        return tuple(_observed(model, inputs, number, cases, fixed) for number, cases in enumerate(series))

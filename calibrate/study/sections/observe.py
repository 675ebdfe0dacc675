"""Each [[observe]] table places a series in the model's time, and says what the model predicts for it."""

from collections.abc import Mapping

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.core.python_objects import PythonObject
from calibrate.inference.observed import ObservedSeries
from calibrate.model.events import step_back
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, collect_names, parse
from calibrate.series.series import Series, find_stops
from calibrate.spec.series import ObserveSection
from calibrate.study.inputs.inputs import Inputs, name_observe_table
from calibrate.study.sections.changes import find_earliest_start
from calibrate.study.sections.noise import NoiseBuilder
from calibrate.study.sections.notification import read_notification

_SHARE_OF_PERIOD = {None: 0.0, "start": 0.0, "middle": 0.5, "end": 1.0}


def _check_kind(section: ObserveSection, place: str) -> None:
    """Raise an error unless the table observes either a total or a level, with the keys of that kind."""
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


def _observe_series(
    model: OdeModel, inputs: Inputs, number: int, series: Series, fixed: Mapping[str, Expr]
) -> ObservedSeries:
    """Return a series as its table, counted from 0, observes it. `fixed` has the names constant in time."""
    section, clock, place = inputs.spec.observe[number], inputs.clock, name_observe_table(number)
    _check_kind(section, place)
    text = section.total or section.level or ""
    with at(f"{place} {'level' if section.total is None else 'total'}"):
        if isinstance(text, PythonObject):
            expression = sum((parse(name, fixed) for name in text.parameters), ZERO)
        else:
            expression = model.parse_level(text) if section.total is None else model.parse_rate(text)
    text = text if isinstance(text, PythonObject) else str(text)
    with at(f"{place} noise"):
        noise, noise_inputs = NoiseBuilder(model, fixed, set(inputs.spec.estimate), section, series).build()
    earliest = 0.0 if section.delay is None else min(find_earliest_start(model, inputs), 0.0)
    notification = read_notification(section, series, clock, fixed, earliest, place)
    with at(f"{place} patch"):
        patch = None if section.patch is None else model.network.index(section.patch)
    begin, finish = clock.to_times(series.start), clock.to_times(find_stops(series))
    if section.total is not None:
        return ObservedSeries(
            series, "total", text, expression, noise, begin, finish, patch, noise_inputs, notification
        )
    # A level at the end of a period is read before the next period's change or event acts.
    is_at_end = section.at == "end" and np.all(finish > begin)
    if is_at_end and model.time_varying:
        expression = expression.xreplace({TIME: TIME - 1e-9})
    moment = begin + _SHARE_OF_PERIOD[section.at] * (finish - begin)
    if is_at_end and model.events:
        moment = step_back(moment)
    return ObservedSeries(series, "level", text, expression, noise, moment, moment, patch, noise_inputs)


def observe_all_series(inputs: Inputs, model: OdeModel, series: list[Series]) -> tuple[ObservedSeries, ...]:
    """Return each series as the model observes it. `series` are those of `inputs`, or longer ones."""
    changing = {"t", *model.states}
    fixed = {
        name: meaning
        for name, meaning in model.build_scope().items()
        if not collect_names(meaning) & changing
    }
    with at(inputs.path):
        return tuple(
            _observe_series(model, inputs, number, cases, fixed) for number, cases in enumerate(series)
        )

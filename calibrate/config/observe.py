"""The [[observe]] tables of a config: each series placed in the model's time."""

from collections.abc import Mapping

import numpy as np

from calibrate.config.series_schema import ObserveSection
from calibrate.config.sources import Sources
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.data.clock import Clock
from calibrate.data.series import Series, label, stops
from calibrate.inference.observed import ObservedSeries
from calibrate.model.events import just_before
from calibrate.model.expressions import TIME, ZERO, Expr, names_in, parse, symbol
from calibrate.model.model import OdeModel
from calibrate.probability.observation_models import parse_noise

_SHARE_OF_PERIOD = {None: 0.0, "start": 0.0, "middle": 0.5, "end": 1.0}


def _observed(
    model: OdeModel,
    section: ObserveSection,
    series: Series,
    clock: Clock,
    scope: Mapping[str, Expr],
    fixed: Mapping[str, Expr],
    place: str,
) -> ObservedSeries:
    if (section.total is None) == (section.level is None):
        raise InputError(
            say(
                'give either total = "…" (new cases in each period) or level = "…" (the number at one '
                "moment)."
            ),
            "missing",
            place,
        )
    if section.total is not None and section.at is not None:
        raise InputError(
            say('a total covers its whole period. Remove "at", or use "level".'),
            "conflict",
            f"{place} at",
        )
    text = section.total or section.level or ""
    with at(f"{place} {'level' if section.total is None else 'total'}"):
        if isinstance(text, PythonObject):
            constants = {name: symbol(name) for name in model.parameters}
            expression = sum((parse(name, constants) for name in text.parameters), ZERO)
        else:
            expression = parse(text, scope)
    with at(f"{place} noise"):
        noise = parse_noise(section.noise, fixed)
        if len(wrong := np.flatnonzero(~noise.model.accepts(series.value) & ~np.isnan(series.value))):
            value, when = series.value[wrong[0]], label(series.start[wrong[0]])
            raise InputError(
                say(
                    "the series has {value:g} at {when}, but {name} needs {needs}.",
                    value=value,
                    when=when,
                    name=noise.name,
                    needs=noise.model.support,
                ),
                "invalid-data",
            )
    with at(f"{place} patch"):
        patch = None if section.patch is None else model.network.index(section.patch)
    begin, finish = clock.times(series.start), clock.times(stops(series))
    if section.total is not None:
        return ObservedSeries(series, "total", text, expression, noise, begin, finish, patch)
    if (
        section.at == "end" and model.time_varying and np.all(finish > begin)
    ):  # before the next period's change acts
        expression = expression.xreplace({TIME: TIME - 1e-9})
    moment = begin + _SHARE_OF_PERIOD[section.at] * (finish - begin)
    if section.at == "end" and model.events and np.all(finish > begin):
        moment = just_before(moment)
    return ObservedSeries(series, "level", text, expression, noise, moment, moment, patch)


def observations(sources: Sources, model: OdeModel, series: list[Series]) -> tuple[ObservedSeries, ...]:
    """`series` are those of `sources`, or the same with more periods."""
    changing = {"t", *model.states}
    fixed = {name: meaning for name, meaning in model.scope().items() if not names_in(meaning) & changing}
    scope = {**model.scope(), **model.time_varying}
    pairs = enumerate(zip(sources.file.observe, series, strict=True))
    with at(sources.path):
        return tuple(
            _observed(model, section, cases, sources.clock, scope, fixed, sources.place(number))
            for number, (section, cases) in pairs
        )

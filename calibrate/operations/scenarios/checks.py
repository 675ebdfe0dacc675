"""What can make a scenario's result mislead: refused where it must be a mistake, and else a caution."""

import math
from collections.abc import Iterator

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.inference.observed import ObservedSeries
from calibrate.model.defined import as_declared, made_of
from calibrate.model.model import count_draws
from calibrate.model.symbolic.expressions import names_in, parse
from calibrate.model.symbolic.formula import Formula
from calibrate.results.summaries.records import RunWarning, warning
from calibrate.study.sections.changes import changed_model, earliest_start, period_of
from calibrate.study.study import Study

NO_DIFFERENCE = 1e-4  # a relative difference that may be the solver's error
_SHARE_UNFINISHED = 0.25  # of the draws
_STILL_TO_COME = 0.02  # of the cases averted

Window = tuple[Floats, Floats]


def windows_of(study: Study, draws: Values) -> dict[str, list[Window]]:
    """When each change of each scenario begins and is over, in each draw."""
    config, windows = study.config, dict[str, list[Window]]()
    known = {**config.model.defaults, **draws}
    for name, changes in config.spec.scenarios.items():
        changed_model(config.base_model, config.inputs, scenario=name)  # it names the place of any fault
        windows[name] = []
        for change in changes:
            begin, finish = period_of(change, study.problem.clock)
            written = parse(change.delay or 0, config.base_model.scope())
            delay = Formula([written])(known, (count_draws(draws),))[0]
            windows[name].append((delay + (begin or 0.0), delay + (math.inf if finish is None else finish)))
    return windows


def of_changes(study: Study, name: str, windows: list[Window], span: float) -> Iterator[RunWarning]:
    is_late, config = [begin.min() >= span for begin, _ in windows], study.config
    start = earliest_start(config.model, config.inputs)
    with at(config.path, f"[scenarios.{name}]"):
        if any(finish.max() <= start for _, finish in windows):
            raise InputError("it is over before the start. Correct its dates.", "invalid-value")
        if all(is_late):
            raise InputError(
                "it begins after the last period, so it would avert nothing. Ask for more weeks.",
                "invalid-value",
            )
    if any(is_late):
        message = say("A part of “{name}” begins after the last period, and is not counted.", name=name)
        yield warning("unfinished", message)
    if any(begin.max() < start for begin, _ in windows):
        message = say(
            "“{name}” begins before the start, so it acts from the start. Check its date.", name=name
        )
        yield warning("misdated", message)
    model = as_declared(config.base_model)
    acting = made_of(model, names_in(*model.derivatives.values()))
    keys = [change.parameter for change in config.spec.scenarios[name] if change.parameter]
    acting |= {key for key in keys if not acting.isdisjoint(model.strata.members(key).values())}
    varied = [change.parameter for change in config.spec.scenarios[name] if change.parameter]
    if idle := [parameter for parameter in varied if parameter not in acting]:
        message = say(
            "In “{name}”, {names} changes only what is counted, and prevents no infection.",
            name=name,
            names=idle,
        )
        yield warning("counting-only", message)


def _is_unfinished(observed: ObservedSeries, without: Floats, within: Floats) -> bool:
    """The cases end rising; or above those without, and falling too slowly for the rest not to matter."""
    before, last = within[-2:] / (observed.finish - observed.begin)[-2:, None]
    is_rising = last > 1.001 * before + 1e-12 * within.max(axis=0)
    excess, averted = (within - without)[-1], np.abs((without - within).sum(axis=0))
    # The rest is taken as a geometric series: the excess times last / (before - last).
    is_above = (excess > NO_DIFFERENCE * averted) & (
        excess * last > _STILL_TO_COME * averted * (before - last)
    )
    return bool(np.mean(is_rising | is_above) >= _SHARE_UNFINISHED)


def of_cases(
    study: Study, name: str, observed: ObservedSeries, without: Floats, within: Floats
) -> Iterator[RunWarning]:
    """From the expected cases of one series, `[period, draw]`."""
    error, series = NO_DIFFERENCE * np.abs(without).max(axis=0), observed.series.name
    if share := np.mean((within.min(axis=0) < -error) & (without.min(axis=0) >= -error)):
        raise InputError(
            "it gives negative cases in {share:.1%} of the draws. Keep its factors and values, and their "
            "priors, above 0.",
            "invalid-value",
            study.config.path,
            f"[scenarios.{name}]",
            share=share,
        )
    if np.all(np.abs(within - without) <= error):
        message = say(
            "“{name}” makes no difference to “{series}”. Check its dates, its size and its parameter.",
            name=name,
            series=series,
        )
        yield warning("no-effect", message)
        return
    if np.median((within - without).sum(axis=0) - error) > 0:
        message = say(
            "“{name}” raises “{series}”. If it should not, check its size: a cut of 30% is factor = 0.7.",
            name=name,
            series=series,
        )
        yield warning("more-cases", message)
    if len(within) > 1 and _is_unfinished(observed, without, within):
        message = say(
            "With “{name}”, in many draws “{series}” is still rising at the end, or is higher than without "
            "it. More weeks could change the number averted.",
            name=name,
            series=series,
        )
        yield warning("unfinished", message)

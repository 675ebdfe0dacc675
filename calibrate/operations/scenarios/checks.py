"""A scenario that must be a mistake is refused here, and one whose result may mislead gets a caution."""

import math
from collections.abc import Iterator

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.inference.observed import ObservedSeries
from calibrate.model.defined import trace_definitions
from calibrate.model.model import count_draws
from calibrate.model.symbolic.expressions import collect_names, parse
from calibrate.model.symbolic.formula import Formula
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import make_warning
from calibrate.spec.changes import ParameterChange
from calibrate.study.sections.changes import apply_changes, find_change_period, find_earliest_start
from calibrate.study.study import Study

NO_DIFFERENCE = 1e-4  # a relative difference that may be the solver's error
_SHARE_UNFINISHED = 0.25  # a scenario is unfinished if it is so in this share of the draws
_STILL_TO_COME = 0.02  # the share of the cases averted that may still come back unnoticed

#: The times at which a change begins and is over, in each draw. A lasting change is over at infinity.
Window = tuple[Floats, Floats]


def find_windows(study: Study, draws: Values) -> dict[str, list[Window]]:
    """Return the window of each change of each scenario, by the scenario's name."""
    config, windows = study.config, dict[str, list[Window]]()
    known = {**config.model.defaults, **draws}
    for name, changes in config.spec.scenarios.items():
        apply_changes(config.declared_model, config.inputs, scenario=name)  # to name the place of a fault
        windows[name] = []
        for change in changes:
            begin, finish = find_change_period(change, study.problem.clock)
            written = parse(change.delay or 0, config.base_model.build_scope())
            delay = Formula([written])(known, (count_draws(draws),))[0]
            windows[name].append((delay + (begin or 0.0), delay + (math.inf if finish is None else finish)))
    return windows


def check_changes(study: Study, name: str, windows: list[Window], span: float) -> Iterator[RunWarning]:
    """Yield cautions on the timing and the parameters of a scenario, or raise if it can have no effect.

    `span` is the model's time at the end of the last period that is counted.
    """
    is_late, config = [begin.min() >= span for begin, _ in windows], study.config
    start = find_earliest_start(config.model, config.inputs)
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
        yield make_warning("unfinished.late-change", message)
    if any(begin.max() < start for begin, _ in windows):
        message = say(
            "“{name}” begins before the start, so it acts from the start. Check its date.", name=name
        )
        yield make_warning("misdated.scenario", message)
    model = config.declared_model
    acting = trace_definitions(model, collect_names(*model.derivatives.values()))
    varied = [
        change.parameter for change in config.spec.scenarios[name] if isinstance(change, ParameterChange)
    ]
    acting |= {key for key in varied if not acting.isdisjoint(model.strata.name_members(key).values())}
    if idle := [parameter for parameter in varied if parameter not in acting]:
        message = say(
            "In “{name}”, {names} changes only what is counted, and prevents no infection.",
            name=name,
            names=idle,
        )
        yield make_warning("counting-only", message)


def _is_unfinished(observed: ObservedSeries, without: Floats, within: Floats) -> bool:
    """Return whether more weeks could change the cases averted, given the cases `[period, draw]`.

    That is so if, in many draws, the cases within the scenario end rising, or end above those without it
    and fall too slowly for the rest not to matter.
    """
    before, last = within[-2:] / (observed.finish - observed.begin)[-2:, None]
    is_rising = last > 1.001 * before + 1e-12 * within.max(axis=0)
    excess, averted = (within - without)[-1], np.abs((without - within).sum(axis=0))
    # The rest is taken as a geometric series: the excess times last / (before - last).
    is_above = (excess > NO_DIFFERENCE * averted) & (
        excess * last > _STILL_TO_COME * averted * (before - last)
    )
    return bool(np.mean(is_rising | is_above) >= _SHARE_UNFINISHED)


def check_cases(
    study: Study, name: str, observed: ObservedSeries, without: Floats, within: Floats
) -> Iterator[RunWarning]:
    """Yield cautions on a scenario's effect on one series, or raise if it gives negative cases.

    `without` and `within` are the expected cases, `[period, draw]`, without and within the scenario.
    """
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
        yield make_warning("no-effect", message)
        return
    if np.median((within - without).sum(axis=0) - error) > 0:
        message = say(
            "“{name}” raises “{series}”. If it should not, check its size: a cut of 30% is factor = 0.7.",
            name=name,
            series=series,
        )
        yield make_warning("more-cases", message)
    if len(within) > 1 and _is_unfinished(observed, without, within):
        message = say(
            "With “{name}”, in many draws “{series}” is still rising at the end, or is higher than without "
            "it. More weeks could change the number averted.",
            name=name,
            series=series,
        )
        yield make_warning("unfinished.rising", message)

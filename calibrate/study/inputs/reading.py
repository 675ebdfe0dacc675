"""`read_inputs` does all the reading, downloading and nowcasting that a config calls for."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.forecasting.nowcasts import drop_periods_to_come
from calibrate.series.clock import today
from calibrate.series.seasons import learn_usual_growth, make_weeks_around
from calibrate.series.series import Series
from calibrate.series.usual_incidence import learn_usual_incidence
from calibrate.spec.config import ConfigSpec
from calibrate.spec.series import USUAL, CovariateSection, ObserveSection
from calibrate.study.inputs.inputs import Inputs, name_observe_table
from calibrate.study.inputs.nowcasting import add_nowcast, find_export_day, wants_nowcast
from calibrate.study.inputs.originals import Original, read_original
from calibrate.study.inputs.others import align_others, read_named_others
from calibrate.study.inputs.periods import keep_eligible, keep_latest, set_clock
from calibrate.study.inputs.sources import read_covariate
from calibrate.study.inputs.stored import name_stored_series


def read_inputs(
    spec: ConfigSpec, path: Path, time_unit: str, as_read: list[Series], batch: Sequence[Series] = ()
) -> Inputs:
    """Return all the data of the config at `path`, given its observed series from `read_observed`.

    `batch` has all series of the batch that the config belongs to, which are the default of `others`.
    """
    inputs = prepare_observed(spec, path, time_unit, as_read)
    if spec.learns_from_history and spec.observe:
        inputs = _add_others(inputs, batch)
    covariates = {name: _load_covariate(inputs, name, section) for name, section in spec.covariates.items()}
    return replace(inputs, covariates=covariates)


def prepare_observed(spec: ConfigSpec, path: Path, time_unit: str, as_read: list[Series]) -> Inputs:
    """Return inputs with the observed series nowcast and cut, and as yet no covariates or other places."""
    completed, eligible = [], []
    with at(path):
        for number, (section, series) in enumerate(zip(spec.observe, as_read, strict=True)):
            place = name_observe_table(number)
            completed.append(
                add_nowcast(section, series, place) if wants_nowcast(section, series) else series
            )
            eligible.append(keep_eligible(completed[-1], section, place))
        fitted = keep_latest(eligible, spec.latest)
        clock = set_clock(spec, fitted, time_unit)
    originals = [_find_original(spec.observe[n], n, series, path) for n, series in enumerate(as_read)]
    return Inputs(path, spec, as_read, completed, eligible, fitted, originals, clock)


def _find_original(section: ObserveSection, number: int, series: Series, path: Path) -> Original:
    """Return what the user's own file said of a series. A run folder keeps that beside its stored series."""
    if section.nowcast == USUAL and series.dated:
        series = drop_periods_to_come(series, find_export_day(section, series, name_observe_table(number)))
    if section.file != name_stored_series(number):
        return Original(series, today(), section.nowcast)
    kept = read_original(path.parent / name_stored_series(number), series.name)
    if kept is None:
        return Original(series, None, section.nowcast)
    return kept if section.nowcast in (None, True) else replace(kept, nowcast=section.nowcast)


def _add_others(inputs: Inputs, batch: Sequence[Series]) -> Inputs:
    """Return the inputs with the series of other places: those in [outlook] others, or else the batch's."""
    file = inputs.spec.outlook.others
    as_read = list(batch) if file is None else read_named_others(file, inputs.spec.observe[0], inputs.path)
    others = align_others(inputs, inputs.history, as_read)
    if file and not others:
        warnings.warn(
            say(
                "[outlook] others: no other column of {file} has cases in the periods of the series, so "
                "nothing is learned from it. Check that its weeks start on the same day.",
                file=str(file),
            ),
            stacklevel=2,
        )
    return replace(inputs, others_as_read=as_read, others=others)


def _load_covariate(inputs: Inputs, name: str, section: CovariateSection) -> Series:
    """Return the series of a covariate, which is read from its file or learned from the history."""
    if not section.usual:
        return read_covariate(name, section, inputs.path)
    if not inputs.series or section.model_fields_set - {"usual", "lag"}:
        raise InputError(
            'it is learned from the first [[observe]] series. Give one, and no key here but "lag".',
            "conflict",
            inputs.path,
            f"[covariates.{name}] usual",
        )
    return learn_usual(inputs, name, inputs.history, inputs.others, inputs.clock.origin)


def learn_usual(inputs: Inputs, name: str, history: Series, others: list[Series], since: Any) -> Series:
    """Return a covariate's usual growth rate or incidence, per unit of the model's time.

    It has a value for each week from a year before the day `since` to two years after `history`.
    """
    with at(inputs.path, f"[covariates.{name}] usual"):
        weeks = make_weeks_around(history, since)
        if inputs.spec.covariates[name].usual == "growth":
            per_day = learn_usual_growth(history, others, weeks)
        elif inputs.spec.observe[0].total is not None:
            per_day = learn_usual_incidence(history, weeks)
        else:
            raise InputError(
                'it acts on new cases over periods, so it needs total = "…". Use that, or remove it.',
                "conflict",
            )
    return replace(per_day, name=name, value=per_day.value * inputs.clock.days)

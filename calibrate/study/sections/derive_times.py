"""These functions find the times at which derived quantities are read, and the names that depend on time."""

import math

import numpy as np

from calibrate.analysis.next_generation import NextGeneration, r0_depends_on_time
from calibrate.core.errors import InputError, at
from calibrate.inference.derived import NUMBERS
from calibrate.model.events import step_back
from calibrate.model.model import OdeModel
from calibrate.series.series import find_stops, format_moment
from calibrate.study.inputs.inputs import parse_config_time
from calibrate.study.loading import Config
from calibrate.study.sections.changes import find_earliest_start


def find_end_of_data(config: Config) -> tuple[float, str]:
    """Return the time at which the data end, and their last day. What begins on the day after is not seen."""
    inputs = config.inputs
    if not inputs.series:
        return inputs.end, f"t = {inputs.end:g}"
    last = max(inputs.series, key=lambda series: find_stops(series)[-1])
    is_period = find_stops(last)[-1] > last.start[-1]
    is_abrupt = bool(config.model.events or config.model.time_varying)
    end = step_back(np.array(inputs.end)) if is_period and is_abrupt else inputs.end
    return float(end), format_moment(last.end[-1])


def read_time(config: Config, key: str, text: str) -> float:
    """Return the model's time for a key. A date stands for its first moment, but `to` includes its day."""
    with at(key):
        first, last = parse_config_time(text, config.inputs.clock.dated)
        is_over = key == "to" and config.inputs.clock.dated
        time = config.inputs.clock.to_time(last + np.timedelta64(1, "D") if is_over else first)
        if not math.isfinite(time):
            raise InputError("{time} is not a time. Give a finite one.", "invalid-value", time=text)
        if time < find_earliest_start(config.model, config.inputs) and (
            key != "from" or config.model.start == 0
        ):
            raise InputError("{time} is before the start. Give a later time.", "invalid-value", time=text)
        for name, end in config.model.known_until.items():
            if time > end + 1e-9:
                raise InputError(
                    '{time} is after the data, where "{name}" is not known. Give an earlier time, or use '
                    "{command:forecast}.",
                    "invalid-value",
                    time=text,
                    name=name,
                )
    return time


def find_changing_names(model: OdeModel) -> set[str]:
    """Return the names of the parameters, and of the stand-ins for NUMBERS, that depend on the time."""
    names = set(model.time_varying)
    names |= {name for course in model.time_varying for name in model.network.label_patches([course])}
    if model.infected:
        names |= {NUMBERS["R_effective"].name, NUMBERS["R_effective_host"].name}
        if r0_depends_on_time(model):
            names |= {NUMBERS["R0"].name, NUMBERS["R0_host"].name}
    return names


def is_users_reproduction_number(config: Config, name: str) -> bool:
    """Return whether `name` is a user's own name for a reproduction number that changes in time.

    That is the R0 of beta = "R0 * gamma". Read at a time, it follows any change of beta.
    """
    model = config.model
    if name not in NUMBERS or NUMBERS[name].name not in find_changing_names(model):
        return False
    if name in config.spec.derive or name in config.spec.estimate:
        return True  # the study is refused if it differs from the model's number
    if name not in model.parameters:
        return False
    numbers = NextGeneration(model)
    at_start = numbers.compute_basic({}) if name.startswith("R0") else numbers.compute_initial({})
    value = at_start.host if name.endswith("_host") else at_start.generation
    return bool(np.isclose(model.defaults[name], value[0]))

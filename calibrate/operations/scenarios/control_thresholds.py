"""A control threshold is the factor on a parameter of [outlook] cut that brings R0 below 1."""

from collections.abc import Iterator

import numpy as np

from calibrate.core.arrays import Values
from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.messages import say
from calibrate.forecasting.control_thresholds import Control, find_r0_names, find_r0_parameters
from calibrate.model.model import count_draws, take_draws
from calibrate.model.time_varying import find_start_time
from calibrate.results.summaries.projections import ControlThreshold
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import make_warning
from calibrate.spec.changes import ParameterChange
from calibrate.study.study import Study

# These draws give a probability to about 0.01, and these times are two weeks apart over a year.
_DRAWS, _TIMES = 1024, 27


def list_controlled_parameters(study: Study) -> list[str]:
    """Return the parameters in [outlook] cut, or else those that the scenarios change and R0 depends on."""
    config, model = study.config, study.problem.model
    declared = config.declared_model
    in_r0 = find_r0_parameters(declared) | find_r0_names(model) if model.infected else set()
    acting = in_r0 & {*model.parameters, *declared.parameters}

    def acts(key: str) -> bool:
        return not acting.isdisjoint(model.strata.name_members(key).values())

    changes = [change for scenario in config.spec.scenarios.values() for change in scenario]
    changed = [change.parameter for change in changes if isinstance(change, ParameterChange)]
    if (names := config.spec.outlook.cut) is None:
        names = [name for name in changed if acts(name)]
    with at(config.path, "[outlook] cut"):
        members = (name for key in names for name in model.strata.name_members(key).values())
        declared.check_parameters(
            name for name in members if name not in {*model.parameters, *declared.parameters}
        )
        if idle := [name for name in names if not acts(name)]:
            raise InputError(
                "the model has no R0 that depends on {names}. Remove it from the list.",
                "invalid-value",
                names=quote_names(idle),
            )
    return list(dict.fromkeys(names))


def _warn_of_unsettled(states: list[str]) -> Iterator[RunWarning]:
    """Yield a caution if R0 is taken at values of `states` that would not last even without disease."""
    if states:
        message = say(
            "R₀ is taken at values of {states} that would not last even without disease, and the change that "
            "brings it below 1 leaves that out. Try the change as a scenario too.",
            states=states,
        )
        yield make_warning("unsettled-state", message)


def find_control_thresholds(
    study: Study, draws: Values, probability: float
) -> tuple[list[ControlThreshold], list[RunWarning]]:
    """Return, for each controlled parameter, the factor that brings R0 below 1 with `probability`.

    The factor is found at the start, and for the whole fit too if R0 depends on time. Any cautions follow.
    """
    model, span = study.problem.model, study.problem.span
    thinned = take_draws(draws, np.linspace(0, count_draws(draws) - 1, _DRAWS).astype(int))
    controls = {
        name: Control(study.config.declared_model, model, name) for name in list_controlled_parameters(study)
    }
    start = find_start_time(model, {name: np.median(column) for name, column in thinned.items()})
    across = np.linspace(start, span * (1 - 1e-9), _TIMES)
    moments = {"at_start": across[:1]}
    if any(control.depends_on_time for control in controls.values()):
        moments["throughout"] = across
    thresholds: list[ControlThreshold] = []
    drifting: dict[str, None] = {}
    for name, control in controls.items():
        factors = {
            key: control.find_needed_factor(thinned, times, probability) for key, times in moments.items()
        }
        thresholds.append(ControlThreshold(parameter=name, **factors))
        for factor in (1.0, *filter(np.isfinite, factors.values())):
            drifting |= dict.fromkeys(control.find_drifting_states(thinned, across, factor))
    return thresholds, list(_warn_of_unsettled(list(drifting)))

"""A Study is the last stage of a config: the Problem that it describes, and the settings for fitting it."""

from dataclasses import dataclass, field, replace

import numpy as np

from calibrate.analysis.next_generation import CONVENTIONS
from calibrate.analysis.reference_state import describe_first_cases_left_out
from calibrate.core.errors import InputError, at, raise_doubt
from calibrate.core.messages import say
from calibrate.core.processes import can_be_sent
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.model.symbolic.expressions import parse, parse_constant, read_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.spec.changes import SmoothChange
from calibrate.study.loading import Config, ConfigSource, read_config
from calibrate.study.sections.changes import KNOT_PRIOR
from calibrate.study.sections.derive import Derived, read_derived
from calibrate.study.sections.functions import try_functions
from calibrate.study.sections.observe import observe_all_series

_PURPOSES = ("least squares", "sampler", "checks", "forecast")


@dataclass(frozen=True)
class Published:
    """A paper's parameter values are scored beside the fit.

    The paper's error E is the RMSE divided by `per`, and `printed` is its value there. Either may be None.
    """

    source: str
    values: dict[str, float]
    per: float | None
    printed: float | None


@dataclass(frozen=True)
class Study:
    """A study is a config with its data read, as a problem that is ready to be fitted."""

    config: Config
    problem: Problem
    settings: SamplerSettings
    seed: int
    published: Published | None
    derived: Derived = field(default_factory=Derived)

    @property
    def has_free_curve(self) -> bool:
        """Return whether a smooth curve's `sd` is estimated, in which case only priors restrain the curve."""
        sizes = (change.smooth.sd for change in self.config.spec.change if isinstance(change, SmoothChange))
        return any(read_names(size) & set(self.problem.priors) for size in sizes)

    def spawn_seed(self, purpose: str) -> np.random.SeedSequence:
        """Return the seed for "least squares", "sampler", "checks" or "forecast", each one independent."""
        return np.random.SeedSequence(self.seed, spawn_key=(_PURPOSES.index(purpose),))


def read_study(
    name: ConfigSource, seed: int | None = None, lang: str | None = None, **sampler: float | None
) -> Study:
    """Return the study of a config that is about to be fitted, after trying its Python functions.

    The seed, the language and the keys of [sampler] replace those of the config, where they are not None.
    """
    config = read_config(name, lang=lang, sampler=sampler)
    check_estimates(config)
    study = make_study(config, seed)
    with at(config.path):
        try_functions(study.problem, config.spec)
    return study


def check_estimates(config: Config) -> None:
    """Raise an error if the config estimates neither a parameter nor a smooth curve."""
    if not config.spec.estimate and not any(
        isinstance(change, SmoothChange) for change in config.spec.change
    ):
        raise InputError(
            'there is nothing to estimate. Add [estimate], with lines such as gamma = "uniform(0.1, 1)".',
            "missing",
            config.path,
        )


def make_study(config: Config, seed: int | None = None) -> Study:
    """Return the study of a config, after reading any unread data. `seed` replaces the config's."""
    if seed is not None and seed < 0:
        raise InputError("the seed is {seed:d}. Give a whole number from 0 up.", "invalid-value", seed=seed)
    if config.spec.batch is not None:
        raise InputError(
            "it has a [batch] table, so it stands for many series. Use {command:batch}, or remove that "
            "table.",
            "conflict",
            config.path,
        )
    config = config.read_data()
    priors = config.priors | dict.fromkeys(config.model.knots, KNOT_PRIOR)
    derived = read_derived(config)
    observed = observe_all_series(config.inputs, config.model, config.inputs.series)
    problem = Problem(
        config.model,
        priors,
        observed,
        config.inputs.clock,
        config.make_solver(),
        derived.terms,
        derived.readings,
        derived.profiled,
    )
    _check_reproduction_names(config, problem)
    settings = SamplerSettings(**config.spec.sampler.model_dump())
    if not can_be_sent(config.spec.functions):
        settings = replace(settings, cores=1)
    seed = config.spec.seed if seed is None else seed
    return Study(config, problem, settings, seed, _read_published(config, problem), derived)


def _check_reproduction_names(config: Config, problem: Problem) -> None:
    """Raise a doubt if the user gives a name such as R0 to another number, such as R at t = 0."""
    taken = [name for name in CONVENTIONS if name in problem.priors or name in problem.derived]
    with at(config.path, "[patches]"):
        numbers = problem.next_generation
    if not taken or numbers is None:
        return
    values = problem.prior.draw_values(16, np.random.default_rng(0))
    computed = problem.derived_quantities(values)
    for name in taken:
        stated = values[name] if name in values else problem.compute_config_quantities(values)[name]
        if not np.allclose(stated, computed[name], rtol=1e-6, equal_nan=True):
            section = "estimate" if name in problem.priors else "derive"
            cause = next(describe_first_cases_left_out(numbers, values, noticeable=1e-6), None)
            raise_doubt(
                InputError(
                    'the results use "{name}" for the number derived from the model, and yours differs from '
                    'it. {value} another name, such as "{name}_own".',
                    "conflict",
                    config.path,
                    f"[{section}] {name}",
                    name=name,
                    value=say("{cause:term} Or choose", cause=cause) if cause else say("Choose"),
                )
            )


def _read_published(config: Config, problem: Problem) -> Published | None:
    """Return the values of [published], with defaults for the fitted parameters that it omits."""
    section = config.spec.published
    if section is None:
        return None
    values = {}
    for name, text in section.values.items():
        with at(config.path, f"[published.values] {name}"):
            problem.model.check_parameters([name])
            values[name] = parse_constant(text)
    known = {**problem.model.defaults, **values}
    per = None
    if section.per is not None:
        with at(config.path, "[published] per"):
            per = float(Formula([parse(section.per, {name: symbol(name) for name in known})])(known)[0])
            if not per > 0:
                raise InputError("it comes to {per:g}. Make it greater than 0.", "invalid-value", per=per)
    elif section.error is not None:
        per = 1.0
    return Published(
        section.source,
        {name: known[name] for name in (*problem.fitted_names, *values) if name in known},
        per,
        section.error,
    )

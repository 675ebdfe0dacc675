"""Commands such as `simulate` use one value of each estimated parameter, and say where it came from."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from calibrate.core.lookup import search
from calibrate.core.messages import Message, join_messages, say, say_counted
from calibrate.inference.problem import ProblemDensity
from calibrate.model.schema import ModelSpec
from calibrate.spec.values import list_mentioned_names
from calibrate.storage.same_likelihood import check_same_likelihood
from calibrate.storage.stored_inputs import CONFIG
from calibrate.storage.stored_run import StoredRun, read_run_folder, read_stored_study
from calibrate.storage.written_files import SUMMARY
from calibrate.study.loading import (
    Config,
    ConfigSource,
    Estimates,
    build_config,
    read_calendar,
    read_model_or_config,
)

_MOST_SHOWN = 8
# The medians stand for a posterior if they fit the data better than this share of its draws do.
_WORST_SHARE = 0.05


def _summarise_posterior(run: StoredRun) -> Estimates:
    """Return the posterior medians, or the most central draw where the medians together miss the data.

    On a curved ridge, or between two modes, the point made of each parameter's median is far from any draw.
    """
    problem, posterior = run.study.problem, run.read_draws("posterior")
    draws = np.array([posterior[name].ravel() for name in problem.priors])
    medians = dict(zip(problem.priors, np.median(draws, axis=1).tolist(), strict=True))
    if problem.observed:
        likelihoods = run.read_draws("log_likelihood")["y"].sum(axis=-1).ravel()
        as_draw = {name: np.array([value]) for name, value in medians.items()}
        at_medians = ProblemDensity(problem).log_likelihood(as_draw).total[0]
        if not at_medians >= np.quantile(likelihoods, _WORST_SHARE):
            ranks = draws.argsort(axis=1).argsort(axis=1) / draws.shape[1]
            distances = np.where(
                likelihoods >= np.median(likelihoods), ((ranks - 0.5) ** 2).sum(axis=0), np.inf
            )
            central = dict(zip(problem.priors, draws[:, distances.argmin()].tolist(), strict=True))
            return Estimates(central, say("a central posterior draw of {folder}", folder=run.folder))
    return Estimates(medians, say("the posterior medians of {folder}", folder=run.folder))


def _read_estimates(run: StoredRun) -> Estimates:
    """Return the values that stand for a run. Their source says so if the run's report warns against them."""
    sources = {
        "least-squares": say("the least-squares fit of {folder}", folder=run.folder),
        "likelihood": say("the maximum-likelihood fit of {folder}", folder=run.folder),
        "posterior": say("the maximum a posteriori fit of {folder}", folder=run.folder),
    }
    if run.sampled:
        estimates = _summarise_posterior(run)
    else:
        estimates = Estimates(run.summary.best_fit.parameters, sources[run.summary.objective])
    if run.summary.is_usable:
        return estimates
    return Estimates(
        estimates.values, say("{source}, whose report says not to use it", source=estimates.source)
    )


def list_estimated(config: Config) -> list[str]:
    """Return the names of the estimated parameters, with those that shape a smooth curve last."""
    return [*config.spec.estimate, *config.model.knots]


def read_with_estimates(name: ConfigSource | ModelSpec) -> Config:
    """Read a model or a config. A run's folder, or the config in it, comes with the run's fitted values."""
    if isinstance(name, str | PathLike) and (Path(name) / SUMMARY).is_file():
        name = read_run_folder(Path(name)).find_file(CONFIG)
    path = search(name, "configs") if isinstance(name, str | Path) else None
    if path is None or path.name != CONFIG or not path.with_name(SUMMARY).is_file():
        return read_model_or_config(name)
    folder = read_run_folder(path.parent)
    config = read_calendar(build_config(folder.read_config_document()))
    # A config that was edited after its run may estimate what the run did not.
    if folder.sampled and not set(list_estimated(config)) <= folder.read_draws("posterior").keys():
        return config
    run = read_stored_study(folder)
    if not config.spec.functions:  # a folder does not hold the functions, so they cannot be tried
        check_same_likelihood(run)
    estimates = _read_estimates(run)
    values = {key: estimates.values[key] for key in list_estimated(config) if key in estimates.values}
    return config.with_estimates(Estimates(values, estimates.source))


def _list_values(values: Mapping[str, float]) -> Message:
    """Return the first few values as a list such as "beta = 0.3; gamma = 0.1"."""
    shown = [say("{parameter} = {value:.4g}", parameter=name, value=value) for name, value in values.items()]
    more = ["…"] if len(shown) > _MOST_SHOWN else []
    return join_messages(*shown[:_MOST_SHOWN], *more, separator="; ")


def describe_unfitted(config: Config, replaced: Iterable[str] = ()) -> Message | None:
    """Return a sentence on any estimated parameters that are neither fitted nor `replaced`, or else None."""
    used = config.model.dynamic_names.union(
        *(list_mentioned_names(series.total or series.level) for series in config.spec.observe)
    )
    known = {*replaced, *config.given, *(config.estimates.values if config.estimates else ())}
    names = [name for name in list_estimated(config) if name in used and name not in known]
    if not names:
        return None
    published = config.spec.published.values if config.spec.published else {}
    if set(names) <= set(published):
        source = say_counted("its published value", "their published values", count=len(names))
    elif set(names) & set(published):
        source = say("published or default values")
    else:
        source = say_counted("its default value", "default values", count=len(names))
    return say_counted(
        "This parameter is to be estimated, and here has {source}: {values}. For its fitted value, give the "
        "folder of a run in place of its config.",
        "These parameters are to be estimated, and have {source} here: {values}. For fitted values, give the "
        "folder of a run in place of its config.",
        count=len(names),
        source=source,
        values=_list_values({name: config.model.get_default(name) for name in names}),
    )


def describe_estimates(config: Config, replaced: Iterable[str] = ()) -> list[Message]:
    """Return sentences that say which values the estimated parameters have, but for those in `replaced`."""
    sentences, given = [], {*replaced, *config.given}
    fitted = config.estimates.values if config.estimates else {}
    values = {name: value for name, value in fitted.items() if name not in given}
    if config.estimates and values:
        sentences.append(
            say_counted(
                "The estimated parameter is taken from {source}: {values}.",
                "The estimated parameters are taken from {source}: {values}.",
                count=len(values),
                source=config.estimates.source,
                values=_list_values(values),
            )
        )
    if unfitted := describe_unfitted(config, given):
        sentences.append(unfitted)
    return sentences

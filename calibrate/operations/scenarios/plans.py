"""A plan is a file of scenarios for a run that is already fitted."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from calibrate.core.documents import read_document
from calibrate.core.errors import InputError, at, without_doubts
from calibrate.model.symbolic.expressions import read_names
from calibrate.model.symbolic.indices import split_key
from calibrate.spec.config import ConfigSpec
from calibrate.spec.document import REMOVE, ConfigDocument
from calibrate.storage.stored_run import AS_WRITTEN, StoredRun
from calibrate.study.loading import Config, ConfigSource, build_config, read_config_document, read_named_model
from calibrate.study.sections.parameters import collect_used_names
from calibrate.study.study import Study, make_study

_KEYS_OF_THE_FIT = ("model", "start", "observe", "covariates", "change", "patches", "solver")
# A plan sets these keys of [outlook]. The others stay the run's, since they shape its baseline.
_OUTLOOK_KEYS = ("weeks", "cut", "probability")
_VALUE_TABLES = ("set", "estimate")


def _list_fitted_specs(run: StoredRun) -> list[ConfigSpec]:
    """Return the run's config as it was stored, and as its author wrote it if that was kept."""
    specs = [run.study.config.document.spec]
    with suppress(InputError):
        specs.append(ConfigDocument.parse(read_document(path := run.folder / AS_WRITTEN), path).spec)
    return specs


def _check_same_fit(run: StoredRun, plan: ConfigDocument, free: set[str]) -> None:
    """Raise an error if the plan differs from the run's config in a way that would need a new fit.

    `free` has the plan's keys of [set] and [estimate] that only scenarios use.
    """
    fits, model = _list_fitted_specs(run), run.study.config.model
    differing = [
        key
        for key in _KEYS_OF_THE_FIT
        if key in plan.spec.model_fields_set
        and all(getattr(plan.spec, key) != getattr(fit, key) for fit in fits)
    ]
    for table in _VALUE_TABLES:
        for name, text in getattr(plan.spec, table).items():
            if name in free or any(text == getattr(fit, table).get(name) for fit in fits):
                continue
            if (
                not model.declared_parameters.is_parameter(name)
                and split_key(name)[0] not in model.strata.families
            ):
                raise InputError(
                    'no scenario uses "{name}". Use it, or remove it.',
                    "unknown-name",
                    plan.path,
                    f"[{table}] {name}",
                    name=name,
                )
            differing.append(f"[{table}] {name}")
    if differing:
        raise InputError(
            "it differs from what {folder} was fitted with, and scenarios use that fit. Remove it, write it "
            "as a scenario, or fit again with {command:run}.",
            "conflict",
            plan.path,
            differing[0],
            folder=run.folder,
        )


class _Names:
    """This finds which names a run's config needs, with or without the scenarios of a plan.

    Each name is stripped of its stratum, so that a family of parameters counts as one.
    """

    def __init__(self, config: Config) -> None:
        with without_doubts():
            model = read_named_model(config.spec, config.path)
        parameters, network = model.parameters, config.model.network
        self._family_of = config.model.strata.index_members()
        self._parameters = set(map(self.strip_stratum, (*parameters, *network.label_patches(parameters))))
        fitted = (
            self.find_needed(config.spec.model_copy(update={"scenarios": {}}), config.path) | self._parameters
        )
        #: These names bear on the fit, so that no plan may change them.
        self.fitted = fitted | {*network.label_patches(fitted), *config.model.knots}

    def strip_stratum(self, name: str) -> str:
        """Return "beta" for "beta_child" or "beta[age]", and any other name as it is."""
        return self._family_of[name][0] if name in self._family_of else split_key(name)[0]

    def find_needed(self, spec: ConfigSpec, path: Path) -> set[str]:
        """Return the names that a config's expressions use, with all that [set] defines them from."""
        parts: dict[str, set[str]] = defaultdict(set)
        for key, value in spec.set.items():
            with at(path, f"[set] {key}"):
                for text in np.ravel(np.array(value, dtype=object)):
                    if not isinstance(text, int | float | dict | list):
                        parts[self.strip_stratum(key)] |= set(map(self.strip_stratum, read_names(text)))
        names = set(map(self.strip_stratum, collect_used_names(spec, path))) | (
            parts.keys() & self._parameters
        )
        while more := set().union(*(parts[name] for name in names)) - names:
            names |= more
        return names


def _apply_plan(run: StoredRun, plan: ConfigDocument) -> ConfigDocument:
    """Return the run's config with the plan's scenarios, and its values for the names that they bring."""
    config, names = run.study.config, _Names(run.study.config)
    document = config.document.revise(scenarios=REMOVE, outlook=dict.fromkeys(_OUTLOOK_KEYS, REMOVE))
    outlook = {key: value for key, value in plan.spec.outlook.to_dict().items() if key in _OUTLOOK_KEYS}
    document = document.revise(scenarios=plan.spec.scenarios, outlook=outlook)
    # The run's own values are removed first, since a revision would merge a table into them.
    with_all_values = document.revise(set=dict.fromkeys(plan.spec.set, REMOVE)).revise(set=plan.spec.set)
    free = names.find_needed(with_all_values.spec, plan.path) - names.fitted
    given = {
        table: {
            name: text
            for name, text in getattr(plan.spec, table).items()
            if names.strip_stratum(name) in free
        }
        for table in _VALUE_TABLES
    }
    given_names = {name for values in given.values() for name in values}
    _check_same_fit(run, plan, given_names)
    # The run's own values go if the plan replaces them, or if only the run's own scenarios used them.
    dropped = set(map(names.strip_stratum, given_names))
    dropped |= names.find_needed(config.spec, config.path) - names.fitted - free
    removals = {
        table: {
            name: REMOVE for name in getattr(document.spec, table) if names.strip_stratum(name) in dropped
        }
        for table in _VALUE_TABLES
    }
    return document.revise(**removals).revise(**given)


@contextmanager
def apply_scenario_plan(run: StoredRun, source: ConfigSource) -> Iterator[Study]:
    """Give the run's study with the scenarios of the plan `source`. Errors in the block name the plan."""
    plan = read_config_document(source)
    document = _apply_plan(run, plan)
    try:
        with without_doubts():
            study = make_study(build_config(document), run.study.seed)
        yield study
    except InputError as error:  # the run's own part was checked when it ran
        raise error.rename_path(document.path, str(plan.path)) from None

"""Scenarios from a file of their own, for a run that is already fitted."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.doubts import without_doubts
from calibrate.core.errors import InputError, at
from calibrate.core.lookup import find
from calibrate.core.specs import validate
from calibrate.model.defined import as_declared
from calibrate.model.symbolic.expressions import mentioned
from calibrate.model.symbolic.indices import split_key
from calibrate.spec.config import ConfigSpec
from calibrate.storage.stored_run import AS_WRITTEN, StoredRun
from calibrate.study.loading import ConfigSource, make_config, named_model
from calibrate.study.sections.parameters import names_used
from calibrate.study.study import Study, make_study

_SHAPING_THE_FIT = ("model", "start", "observe", "covariates", "change", "patches", "solver")
# The keys of [outlook] that a plan sets. The others stay the run's, since they shape its baseline.
_OF_A_PLAN = ("weeks", "cut", "probability")
_VALUES = ("set", "estimate")


def _check_same_fit(run: StoredRun, plan: dict[str, Any], free: set[str], path: Path) -> None:
    """A plan may repeat the run's config. What differs from it would need a new fit."""
    fits, written = [run.study.config.content], run.folder / AS_WRITTEN
    if written.is_file():
        fits.append(parse_toml(read_document(written), str(written)))
    differing = [
        key for key in _SHAPING_THE_FIT if key in plan and all(plan[key] != fit.get(key) for fit in fits)
    ]
    for key in _VALUES:
        for name, text in plan.get(key, {}).items():
            if name in free or any(text == fit.get(key, {}).get(name) for fit in fits):
                continue
            model = as_declared(run.study.config.model)
            if not model.is_parameter(name) and split_key(name)[0] not in model.strata.families:
                raise InputError(
                    'no scenario uses "{name}". Use it, or remove it.',
                    "unknown-name",
                    path,
                    f"[{key}] {name}",
                    name=name,
                )
            differing.append(f"[{key}] {name}")
    if differing:
        raise InputError(
            "it differs from what {folder} was fitted with, and scenarios use that fit. Remove it, write it "
            "as a scenario, or fit again with `calibrate run`.",
            "conflict",
            path,
            differing[0],
            folder=run.folder,
        )


@contextmanager
def planned(run: StoredRun, name: ConfigSource) -> Iterator[Study]:
    """The run's problem, with the file's [scenarios] and [outlook], and its values for their own names."""
    config = run.study.config
    if isinstance(name, str | Path):
        path = find(name, "configs")
        validate(plan := parse_toml(read_document(path), str(path)), ConfigSpec, str(path))
    else:
        path, plan = (
            Path(ConfigSpec.origin),
            (name if isinstance(name, ConfigSpec) else ConfigSpec(**name)).to_dict(),
        )
    outlook = {
        key: value for key, value in config.content.get("outlook", {}).items() if key not in _OF_A_PLAN
    }
    outlook |= {key: value for key, value in plan.get("outlook", {}).items() if key in _OF_A_PLAN}
    content = {**config.content, "scenarios": plan.get("scenarios", {}), "outlook": outlook}
    with without_doubts():
        model = as_declared(named_model(config.spec, config.path))
    family_of = config.model.strata.family_of()

    def bare(name: str) -> str:
        return family_of[name][0] if name in family_of else split_key(name)[0]

    def needed(file: ConfigSpec, place: Path) -> set[str]:
        """With all that [set] defines those names, and the model's, from."""
        parts: dict[str, set[str]] = defaultdict(set)
        for key, value in file.set.items():
            with at(place, f"[set] {key}"):
                texts = (text for text in np.ravel(np.array(value, dtype=object)) if isinstance(text, str))
                parts[bare(key)] |= {bare(name) for text in texts for name in mentioned(text)}
        names = set(map(bare, names_used(file, place))) | (parts.keys() & parameters)
        while more := set().union(*(parts[name] for name in names)) - names:
            names |= more
        return names

    parameters = set(map(bare, (*model.parameters, *config.model.network.labels(model.parameters))))
    fitted = needed(config.spec.model_copy(update={"scenarios": {}}), config.path) | parameters
    fitted |= {*config.model.network.labels(fitted), *config.model.knots}
    both = content | {"set": config.content.get("set", {}) | plan.get("set", {})}
    free = needed(validate(both, ConfigSpec, str(path)), path) - fitted
    given = {name for key in _VALUES for name in plan.get(key, {}) if bare(name) in free}
    _check_same_fit(run, plan, given, path)
    dropped = set(map(bare, given)) | (needed(config.spec, config.path) - fitted - free)
    for key in _VALUES:
        content[key] = {
            name: text for name, text in config.content.get(key, {}).items() if bare(name) not in dropped
        }
        content[key] |= {name: text for name, text in plan.get(key, {}).items() if name in given}
    try:
        with without_doubts():
            study = make_study(make_config(config.path, config.text, content), run.study.seed)
        yield study
    except InputError as error:  # the run's own part was checked when it ran
        raise error.rename_path(config.path, str(path)) from None

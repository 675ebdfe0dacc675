"""Scenarios from a file of their own, for a run that is already fitted."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from calibrate.config.loading import make_config, names_used
from calibrate.config.schema import ConfigSpec
from calibrate.config.study import Study, make_study
from calibrate.core.documents import parse_toml, read_document, validate
from calibrate.core.errors import InputError
from calibrate.core.lookup import find
from calibrate.model.parsing import read_model
from calibrate.runs.folder.stored_run import AS_WRITTEN, StoredRun

_SHAPING_THE_FIT = ("model", "start", "observe", "covariates", "change", "patches", "solver")
_VALUES = ("set", "estimate")


def _check_same_fit(run: StoredRun, plan: dict[str, Any], free: set[str], path: Path) -> None:
    """A plan may repeat the run's config. What differs from it would need a new fit."""
    fits, written = [run.study.config.content], run.folder / AS_WRITTEN
    if written.is_file():
        fits.append(parse_toml(read_document(written), str(written)))
    differing = [
        key for key in _SHAPING_THE_FIT if key in plan and all(plan[key] != own.get(key) for own in fits)
    ]
    for key in _VALUES:
        for name, text in plan.get(key, {}).items():
            if name in free or any(text == own.get(key, {}).get(name) for own in fits):
                continue
            if not run.study.config.model.is_parameter(name):
                raise InputError(f'{path}, [{key}] {name}: no scenario uses "{name}". Use it, or remove it.')
            differing.append(f"[{key}] {name}")
    if differing:
        raise InputError(
            f"{path}, {differing[0]}: it differs from what {run.folder} was fitted with, and scenarios use "
            "that fit. Remove it, write it as a scenario, or fit again with `calibrate run`."
        )


@contextmanager
def planned(run: StoredRun, name: str | Path) -> Iterator[Study]:
    """The run's problem, with the file's [scenarios] and [outlook], and its values for their own names."""
    path, own = find(name, "configs"), run.study.config
    plan = parse_toml(read_document(path), str(path))
    validate({**plan, "model": ""}, ConfigSpec, str(path))
    content = {**own.content, "scenarios": plan.get("scenarios", {}), "outlook": plan.get("outlook", {})}
    fitted = names_used(own.file.model_copy(update={"scenarios": {}}), own.path)
    fitted |= set(read_model(own.file.model, own.path.parent).parameters)
    fitted |= {*own.model.network.labels(fitted), *own.model.knots}
    free = names_used(validate(content, ConfigSpec, str(path)), path) - fitted
    _check_same_fit(run, plan, free, path)
    given = free & {name for key in _VALUES for name in plan.get(key, {})}
    dropped = given | (names_used(own.file, own.path) - fitted - free)
    for key in _VALUES:
        content[key] = {name: text for name, text in own.content.get(key, {}).items() if name not in dropped}
        content[key] |= {name: text for name, text in plan.get(key, {}).items() if name in given}
    try:
        yield make_study(make_config(own.path, own.text, content), run.study.seed)
    except InputError as error:  # the run's own part was checked when it ran
        raise InputError(str(error).replace(str(own.path), str(path))) from None

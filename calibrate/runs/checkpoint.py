"""`checkpoint.npz`: the sampler's state, and a description of what it is the state of.

It holds arrays and one JSON text, and never a pickle, so a folder from someone else is safe to open.
"""

import hashlib
import json
import zipfile
from collections import Counter
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.config.study import Study
from calibrate.core.atomic import replacing
from calibrate.core.documents import parse_toml
from calibrate.core.errors import InputError
from calibrate.inference.samplers.ensembles import ChainSegment, Ensemble
from calibrate.inference.samplers.mixture import Mixture
from calibrate.inference.samplers.sampler import SamplerState
from calibrate.inference.samplers.smc import SMCState
from calibrate.inference.samplers.tempered_posterior import EvaluationStats
from calibrate.inference.samplers.transport import Shear
from calibrate.runs.folder.written_files import CHECKPOINT

FORMAT = 2  # format 1 has no counts of proposals, which then start from zero
# Their names and fields are part of the format: a change to one needs a migration here.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (SamplerState, SMCState, Ensemble, ChainSegment, EvaluationStats, Mixture, Shear)
}
_MODEL_KEYS = ("time_unit", "states", "define", "flows", "equations")


def _digest(text: str) -> str:
    return f"#{hashlib.sha256(text.encode()).hexdigest()}"


def fingerprint(study: Study) -> dict[str, str]:
    """All that the draws depend on, each part under the words that a message would use for it."""
    problem, settings = study.problem, study.settings
    model, document = problem.model, parse_toml(problem.model.text, "model")
    found = {f"the model's {key}": _digest(json.dumps(document.get(key))) for key in _MODEL_KEYS}
    moves = study.config.file.patches.move if study.config.file.patches else {}
    found["the patches"] = _digest(repr((model.network.names, model.network.links, moves)))
    found |= {
        f"the value of {name}": repr(value)
        for name, value in model.defaults.items()
        if name not in problem.priors
    }
    for name, prior in problem.priors.items():
        bounds = f" from {prior.lower:.15g} to {prior.upper:.15g}"
        found[f"the prior of {name}"] = (
            f"{prior.family}({', '.join(f'{value:.15g}' for value in prior.arguments)}){bounds}"
        )
    found["the order of [estimate]"] = ", ".join(problem.priors)
    for number, (observed, section) in enumerate(
        zip(problem.observed, study.config.file.observe, strict=True), 1
    ):
        found[f"the data of series {number}"] = _digest(observed.series.to_csv())
        what = [observed.kind, observed.text.replace(" ", ""), section.at, section.patch]
        found[f"what series {number} observes"] = " ".join(filter(None, what))
        found[f"the noise of series {number}"] = observed.noise.text.replace(" ", "")
    for place, change in study.config.file.changes().items():
        found[place] = _digest(
            repr(
                (
                    change.parameter,
                    change.first,
                    change.to,
                    change.expressions,
                    change.smooth and change.smooth.every,
                )
            )
        )
    for name, series in study.config.sources.covariates.items():
        rule = study.config.file.covariates[name]
        found[f"the covariate {name}"] = _digest(f"{series.to_csv()}{rule.lag} {rule.future}")
    solver = problem.solver
    found |= {
        "the start": str(problem.clock.origin),
        "the solver": f"{solver.method}, step {solver.step}, rtol {solver.rtol}",
    }
    return (
        found
        | {"the seed": str(study.seed)}
        | {
            f"the number of {key}": str(getattr(settings, key))
            for key in ("ensembles", "walkers", "particles")
        }
    )


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, np.random.Generator):
        return {"generator": value.bit_generator.state}
    if isinstance(value, Counter):
        return {"counts": dict(value)}
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    if type(value).__name__ in _CLASSES:
        names = (
            [item.name for item in fields(value)]
            if is_dataclass(value)
            else ["weights", "means", "covariances"]
        )
        return {
            "class": type(value).__name__,
            "fields": {name: _encode(getattr(value, name), arrays) for name in names},
        }
    return value


def _decode(value: Any, arrays: Any) -> Any:
    match value:
        case {"array": name}:
            return arrays[name]
        case {"generator": state}:
            generator = np.random.Generator(np.random.PCG64())
            generator.bit_generator.state = state
            return generator
        case {"counts": counts}:
            return Counter(counts)
        case {"class": kind, "fields": content}:
            return _CLASSES[kind](**{name: _decode(item, arrays) for name, item in content.items()})
        case list():
            return tuple(_decode(item, arrays) for item in value)
    return value


def _change(part: str, before: str | None, now: str | None) -> str:
    if before is None or now is None:
        return f"{part} is {'new' if before is None else 'gone'}"
    return f"{part} changed" if before.startswith("#") else f"{part} was {before} and is now {now}"


class Checkpoint:
    def __init__(self, folder: Path, study: Study) -> None:
        self._path, self._fingerprint = folder / CHECKPOINT, fingerprint(study)
        self.is_saved = False  # whether the file is this run's, and not that of one which --force replaces

    def save(self, state: SamplerState) -> None:
        arrays: dict[str, Any] = {}
        header = json.dumps(
            {"format": FORMAT, "fingerprint": self._fingerprint, "state": _encode(state, arrays)}
        )
        with replacing(self._path) as temporary, temporary.open("wb") as file:
            np.savez(file, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
        self.is_saved = True

    def load(self) -> SamplerState | None:
        """None if the run was stopped before it saved anything."""
        if not self._path.exists():
            return None
        try:
            with self._path.open("rb") as file, np.load(file) as arrays:
                header = json.loads(arrays["header"].tobytes())
                is_newer = header["format"] > FORMAT
                state: SamplerState | None = None if is_newer else _decode(header["state"], arrays)
        except (zipfile.BadZipFile, ValueError, KeyError, TypeError, EOFError):
            raise InputError(
                f"{self._path} is damaged, so the run cannot be resumed. Start it again with --force."
            ) from None
        if is_newer:
            raise InputError(
                f"{self._path} has format {header['format']}, and this version reads {FORMAT}. "
                f"Upgrade epicalibrate."
            )
        before, now = header["fingerprint"], self._fingerprint
        if changes := [
            _change(part, before.get(part), now.get(part))
            for part in before | now
            if before.get(part) != now.get(part)
        ]:
            raise InputError(
                f"{self._path.parent} cannot be resumed, since its draws are from another problem: "
                f"{'; '.join(changes[:5])}. Undo the change, or start a new run in another folder."
            )
        self.is_saved = True
        return state

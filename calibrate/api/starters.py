"""`init` makes a first config for a file of cases."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.ingest.options import Options
from calibrate.series.series import Series
from calibrate.spec.config import ConfigSpec
from calibrate.starters.cases import Prompter
from calibrate.starters.starter import Starter, make_starter, name_starter

if TYPE_CHECKING:
    import pandas as pd


class StarterConfig(ConfigSpec):
    """A config from `init` also has its notes and its commented text. It equals a spec of the same keys."""

    _starter: Starter

    @property
    def notes(self) -> list[str]:
        """Return the sentences that say what was assumed in reading the file and in writing the config."""
        return list(self._starter.notes)

    @property
    def text(self) -> str:
        """Return the config as TOML, with the comments that explain it."""
        return self._starter.text

    @property
    def path(self) -> Path | None:
        """Return the file that was written, or None if `out` was not given."""
        return self._starter.path

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ConfigSpec) and self.to_dict() == other.to_dict()


def init(
    file: "str | Path | pd.DataFrame | Series",
    population: float | str | None = None,
    out: str | Path | bool | None = None,
    *,
    disease: str | None = None,
    model: str | Path | None = None,
    forecast: bool = False,
    next_season: bool = False,
    force: bool = False,
    lang: str | None = None,
    prompter: Prompter | None = None,
    **options: Any,
) -> StarterConfig:
    """Return a config for a file of cases, which `run` takes as it stands.

    Args:
        file: A path, a bundled name, a URL, a DataFrame or a Series.
        population: The people who live in the place. It may be left out if the file states it.
        out: A file to write the commented config to. True names it after `file`, in the working directory.
        disease: "dengue", "chikungunya" or "zika", for the priors to start from. Default: dengue.
        model: A built-in model or a model file. Default: "host-vector-seir".
        forecast: Make a config that forecasts the next weeks, and learns from earlier years.
        next_season: Make a config that forecasts the whole next season, from the earlier ones.
        force: Replace `out` if it exists.
        lang: "en" or "pt", for the comments and for the config's reports.
        prompter: An object that asks the user in place of an error. Its `answer(question)` returns more
            options for the reader, and its `ask_population()` returns the population as it was typed.
        options: Those of `read_series`, such as `column` and `row`.

    Returns:
        A `ConfigSpec` that also has `notes` on what was assumed, the commented `text`, and any `path`.
    """
    if out is True:
        # A table that has no file gets a stand-in, since any `out` is then refused with the reason.
        out = name_starter(file) if isinstance(file, str | Path) else "cases.toml"
    starter = make_starter(
        file,
        Options().merge(options),
        population=population,
        out=Path(out) if out else None,
        force=force,
        disease=disease,
        model=model,
        forecast=forecast,
        next_season=next_season,
        lang=lang,
        prompter=prompter,
    )
    for warning in starter.warnings:
        warnings.warn(warning, stacklevel=2)
    config = StarterConfig.model_construct(starter.spec.model_fields_set, **dict(starter.spec))
    config._starter = starter
    return config

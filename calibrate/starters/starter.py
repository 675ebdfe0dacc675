"""`init` writes a commented config for a user's table of cases, which runs as it stands."""

import os
import tomllib
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError, suggest_name
from calibrate.core.language import Language
from calibrate.core.lookup import Kind, find, list_bundled_files
from calibrate.core.messages import Message, say
from calibrate.forecasting.nowcasts import drop_periods_to_come
from calibrate.ingest.counts import round_to_counts
from calibrate.ingest.options import Options
from calibrate.ingest.reader import TableSource
from calibrate.ingest.sources.download import locate
from calibrate.model.model import OdeModel
from calibrate.model.parsing import read_model
from calibrate.series.clock import today
from calibrate.series.series import Series
from calibrate.spec.config import ConfigSpec
from calibrate.starters.cases import (
    CaseTable,
    Prompter,
    name_place,
    parse_population,
    read_cases,
    read_stated_population,
)
from calibrate.starters.derived import derive_values
from calibrate.starters.forecast import USUAL_R, plan_forecast
from calibrate.starters.host_vector import DEFAULT_MODEL, choose_knot_spacing, scale_host_vector
from calibrate.starters.late import LatePlan, plan_late_reports
from calibrate.starters.rendering import has_template, render_starter
from calibrate.starters.season import choose_challenge_column, plan_next_season
from calibrate.starters.window import choose_season
from calibrate.study.diseases import DISEASES, Disease
from calibrate.study.inputs.others import has_a_column_per_place
from calibrate.study.scaling import STARTER_OPENING

# Without a disease's generation interval, the knots are as far apart as suits dengue.
_PLAIN_KNOT_DAYS = 21
# The text of a starter calls a table that was given in Python by this name.
_UNSAVED_FILE = "cases.csv"
#: A body is the name of a template, and the values that only that template takes.
_Body = tuple[str, dict[str, object]]


@dataclass(frozen=True)
class Starter:
    """A starter is a first config for a table of cases.

    Attributes:
        text: The config as commented TOML. It names files from the folder of `path`.
        spec: The same config, validated. It names files by absolute paths, and holds a table that was given
            in Python.
        notes: What was assumed in reading the table and in writing the config.
        warnings: Signs that the population is wrong.
        path: The file that has `text`, or None if none was written.
    """

    text: str
    spec: ConfigSpec
    notes: list[Message]
    warnings: list[Message]
    path: Path | None


@dataclass(frozen=True)
class _Observed:
    """A starter's [[observe]] table says how to read the `counts`, and which `season` of them to fit.

    `needs_rounding` says that the table has fractions or negative corrections.
    """

    table: CaseTable
    counts: Series
    season: Series
    late: LatePlan
    needs_rounding: bool

    @property
    def reader_keys(self) -> dict[str, object]:
        """Return the reader's options that are set, as keys of the config."""
        options = self.table.options
        where = {
            column: wanted[0] if len(wanted) == 1 else wanted for column, wanted in options.where.items()
        }
        keys = asdict(options) | {"where": where}
        return {key: value for key, value in keys.items() if value or value is False}

    @property
    def is_past_season(self) -> bool:
        """Return whether the fitted season ends before the table does."""
        return bool(self.season.end[-1] < self.counts.end[-1])


def name_starter(file: str | Path) -> Path:
    """Return the default path of a file's starter: its name with `.toml`, in the working directory."""
    return Path(f"{Path(locate(str(file)).name.removesuffix('.gz')).stem}.toml")


def _check_can_write(out: Path, source: TableSource, force: bool) -> None:
    """Raise unless a starter for the table `source` can be written to `out`."""
    if not isinstance(source, Path):
        raise InputError(
            "a config file cannot name a table that exists only in Python. Save the table and give its path, "
            "or leave out {option:out}.",
            "conflict",
        )
    if out.is_dir() or not out.parent.is_dir() or out.resolve() == source.resolve():
        raise InputError(
            "{target} cannot be the config. Give {option:out} a new file in a folder that exists.",
            "folder-unavailable",
            target=out,
        )
    if out.exists() and not force:
        raise InputError(
            "{target} exists already. Choose another name with {option:out}, or add {option:force=true} to "
            "replace it.",
            "folder-unavailable",
            target=out,
        )


def _choose_population(
    table: CaseTable, given: float | str | None, prompter: Prompter | None
) -> tuple[int, list[Message], list[Message]]:
    """Return the population that is given, stated in the table or asked for, with its notes and warnings."""
    stated = read_stated_population(table)
    if given is None and stated:
        return (
            stated,
            [say('The population, {people:,}, is the last in the column "pop".', people=stated)],
            [],
        )
    if given is None:
        if prompter is None:
            raise InputError(
                "the model needs the population of the place. Add {option:population=N}.", "missing"
            )
        given = prompter.ask_population()
    people = parse_population(given)
    if stated and not stated / 2 < people < 2 * stated:
        doubt = say(
            'the column "pop" has {stated:,} people, and not {people:,}.', stated=stated, people=people
        )
        return people, [], [doubt]
    return people, [], []


def _plan_observations(table: CaseTable, population: int, is_forecast: bool) -> _Observed:
    """Return how a starter observes the table. A forecast keeps every season, to learn from them."""
    series, counts = table.series, round_to_counts(table.series)
    if np.isnan(counts.value).all():
        raise InputError(
            '"{name}" has only negative values. Choose the column of cases.', "invalid-data", name=series.name
        )
    late = plan_late_reports(table, counts)
    if late.is_current and counts.dated:
        series, counts = (drop_periods_to_come(each, today()) for each in (series, counts))
    season = choose_season(counts, late.is_current)
    if population < max(cases := np.nansum(season.value), 100):
        raise InputError(
            "a population of {population:,} is too small for {cases:,.0f} cases. Give the number of "
            "inhabitants, in full. If the values are running totals, add {option:cumulative=true}.",
            "invalid-value",
            population=population,
            cases=cases,
        )
    needs_rounding = not np.array_equal(round_to_counts(series).value, series.value, equal_nan=True)
    return _Observed(table, counts, counts if is_forecast else season, late, needs_rounding)


def _plan_season_body(observed: _Observed, population: int, disease: Disease | None) -> _Body:
    """Return the body that forecasts the next season. `disease` is None for any model but the default."""
    if disease is None:
        raise InputError(
            "{option:next_season=true} has only the default model. Leave out {option:model}.", "conflict"
        )
    plan = plan_next_season(observed.counts)
    return "season-ahead", {"plan": plan, "values": scale_host_vector(observed.counts, population, disease)}


def _plan_weeks_body(observed: _Observed, population: int, model: OdeModel, disease: Disease | None) -> _Body:
    """Return the body that forecasts the next weeks. `disease` is None for any model but the default."""
    plan, table = plan_forecast(observed.counts), observed.table
    common = {"plan": plan, "has_others": has_a_column_per_place(table.source, table.options)}
    if disease is None:
        return "derived", common | {"values": derive_values(model, population, _PLAIN_KNOT_DAYS, plan)}
    values = scale_host_vector(observed.counts, population, disease)
    return "weeks-ahead", common | {"values": values, "usual_r": USUAL_R}


def _plan_analysis_body(
    observed: _Observed, population: int, model: OdeModel, disease: Disease | None
) -> _Body:
    """Return the body that analyses one season. `disease` is None for a model that is not built in."""
    if disease and has_template(model.name):
        return model.name, {"values": scale_host_vector(observed.season, population, disease)}
    knot_days = choose_knot_spacing(observed.season, _PLAIN_KNOT_DAYS)
    return "derived", {"plan": None, "values": derive_values(model, population, knot_days)}


def _name_file(path: Path, kind: Kind, folder: Path | None = None) -> str:
    """Return what a config calls a file: its bundled name, its path from a near `folder`, or a full path."""
    if path in list_bundled_files(kind).values():
        return path.stem
    if folder is None:
        return path.resolve().as_posix()
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # it is on another drive
        return path.resolve().as_posix()
    return (path.resolve() if relative.parts[:2] == ("..", "..") else relative).as_posix()


def _make_spec(text: str, cases: TableSource | Series, model_file: Path) -> ConfigSpec:
    """Return a starter as a spec, which has no folder and so names its files in full."""
    keys = tomllib.loads(text)
    file = _name_file(cases, "observations") if isinstance(cases, Path) else cases
    keys["model"], keys["observe"][0]["file"] = _name_file(model_file, "models"), file
    if "others" in keys.get("outlook", ()):
        keys["outlook"]["others"] = file
    return ConfigSpec(**keys)


def make_starter(
    file: str | TableSource | Series,
    options: Options,
    *,
    population: float | str | None = None,
    out: Path | None = None,
    force: bool = False,
    disease: str | None = None,
    model: str | Path | None = None,
    forecast: bool = False,
    next_season: bool = False,
    lang: str | None = None,
    prompter: Prompter | None = None,
) -> Starter:
    """Return a first config for a table of cases, and write it to `out` if that is given.

    Args:
        file: A path, a bundled name, a pandas DataFrame or Series, or a Series that was read already.
        options: How to read the table.
        population: The people who live in the place. The default is the last value of a column `pop`.
        out: The file to write. It must be new, unless `force` is true.
        disease: The disease whose priors are used. The default is the model's.
        model: A built-in model or a model file.
        forecast: Whether to forecast the next weeks, in place of analysing one season.
        next_season: Whether to forecast the whole next season. It takes precedence over `forecast`.
        lang: The language of the comments, which also becomes the config's own.
        prompter: Who answers the reader's questions and gives a missing population. Without one, each is an
            error.
    """
    language = Language(lang or "en")
    if disease is not None and disease not in DISEASES:
        raise InputError(
            '{option:disease}: there is no "{disease}". {hint}',
            "unknown-name",
            disease=disease,
            hint=suggest_name(disease, DISEASES),
        )
    cases = locate(str(file)) if isinstance(file, str | Path) else file
    if out is not None:
        _check_can_write(out, cases, force)
    table = read_cases(cases, options, prompter)
    people, population_notes, warnings = _choose_population(table, population, prompter)
    notes = [*table.series.notes, *population_notes]
    if next_season:
        table, challenge_notes = choose_challenge_column(table)
        notes += challenge_notes
    observed = _plan_observations(table, people, is_forecast=forecast or next_season)
    notes += filter(
        None, (*round_to_counts(table.series).notes[len(table.series.notes) :], observed.late.note)
    )

    model_file = find(model or DEFAULT_MODEL, "models")
    equations = read_model(model_file)
    disease = disease or equations.disease
    # The templates of the built-in models quote what is published about a disease.
    published = DISEASES[disease] if disease and model_file in list_bundled_files("models").values() else None
    for_default_model = published if equations.name == DEFAULT_MODEL else None
    if next_season:
        template, body = _plan_season_body(observed, people, for_default_model)
    elif forecast:
        template, body = _plan_weeks_body(observed, people, equations, for_default_model)
    else:
        template, body = _plan_analysis_body(observed, people, equations, published)

    folder = Path() if out is None else out.parent
    text = render_starter(
        template,
        language,
        opening=STARTER_OPENING,
        title=f"{DISEASES[disease].title}: {name_place(table)}" if disease else name_place(table),
        model=_name_file(model_file, "models", folder),
        disease=disease,
        lang=lang,
        file=_name_file(cases, "observations", folder) if isinstance(cases, Path) else _UNSAVED_FILE,
        is_saved=isinstance(cases, Path),
        observed=observed,
        today=today(),
        **body,
    )
    spec = _make_spec(text, cases, model_file)
    if out is not None:
        write_text(out, text)
    return Starter(text, spec, notes, warnings, out)

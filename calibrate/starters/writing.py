"""A commented config for a user's data file, which runs as it stands."""

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.lookup import bundled, find
from calibrate.core.messages import Message
from calibrate.forecasting.nowcasts import drop_periods_to_come
from calibrate.ingest.counts import as_counts
from calibrate.ingest.options import Options
from calibrate.ingest.reader import read
from calibrate.model.model import OdeModel
from calibrate.model.parsing import read_model
from calibrate.series.clock import today
from calibrate.series.series import Series, label
from calibrate.spec.toml_text import line
from calibrate.starters.derived import derived_starter
from calibrate.starters.forecast import ForecastPlan, forecast_body
from calibrate.starters.late import LatePlan, plan_late_reports
from calibrate.starters.season import season_body
from calibrate.starters.window import choose_season
from calibrate.study.diseases import DISEASES, Disease
from calibrate.study.inputs.others import has_a_column_per_place
from calibrate.study.scaling import DEFAULT_MODEL, knot_spacing, starter_values

# Without a disease's generation interval, one like dengue's.
_PLAIN_KNOT_DAYS = 21
_PAST_SEASON = """
[outlook]
past_season = true  # so `calibrate forecast` does not take its end for the present
"""
#: What a config is to forecast.
Ahead = Literal["weeks", "season"] | None


@dataclass(frozen=True)
class Request:
    """`folder` is where the config will be: it names other files relative to there."""

    path: Path
    options: Options
    population: int
    folder: Path
    model: str | None = None
    disease: str | None = None
    lang: str | None = None
    ahead: Ahead = None


def stated_population(path: Path, options: Options) -> int | None:
    """InfoDengue's files give it in the column `pop`."""
    try:
        read(path, replace(options, column="casos_est"))
        return int(read(path, replace(options, column="pop", cumulative=False)).value[-1])
    except (InputError, ValueError):
        return None


def _line(key: str, value: object) -> str:
    if isinstance(value, dict):
        value = {name: wanted[0] if len(wanted) == 1 else wanted for name, wanted in value.items()}
    return line(key, value)


def _named_from(folder: Path, path: Path) -> str:
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # another drive
        return path.resolve().as_posix()
    return (path.resolve() if relative.parts[:2] == ("..", "..") else relative).as_posix()


def _file(request: Request) -> str:
    is_bundled = request.path in bundled("observations").values()
    return request.path.stem if is_bundled else _named_from(request.folder, request.path)


def _source(request: Request, series: Series, window: Series, late: LatePlan) -> str:
    """Return the lines of [[observe]] that say what to read."""
    keys: dict[str, object] = {"file": _file(request)}
    keys |= {key: value for key, value in asdict(request.options).items() if value or value is False}
    lines = [_line(key, value) for key, value in keys.items()]
    if late.lines:
        lines.append(late.lines)
    if not np.array_equal(as_counts(series).value, series.value, equal_nan=True):
        lines.append("as_counts = true  # fractions are rounded, and a negative correction counts as missing")
    if len(window) < len(series):
        is_going_on = late.is_current and window.end[-1] == series.end[-1]
        season = "the season that is going on" if is_going_on else "its largest outbreak"
        lines += [
            f"# The file runs from {label(series.start[0])} to {label(series.end[-1])}. This is {season}.",
            f"from = {label(window.start[0])}",
        ]
    if window.end[-1] < series.end[-1]:
        lines.append(f"to = {label(window.end[-1])}")
    return "\n".join(lines)


def _forecast_body(
    request: Request, counts: Series, model: OdeModel, disease: Disease | None, source: str
) -> str:
    """`disease` is None for any model but the default."""
    if request.ahead == "season":
        if disease is None:
            raise InputError(
                "{option:next_season=true} has only the default model. Leave out {option:model}.", "conflict"
            )
        return season_body(counts, request.population, disease, source)
    has_places = has_a_column_per_place(request.path, request.options)
    plan = ForecastPlan(counts, _line("others", _file(request)) if has_places else None)
    if disease is None:
        return derived_starter(model, request.population, _PLAIN_KNOT_DAYS, source, plan)
    return forecast_body(plan, request.population, disease, source)


def starter_config(request: Request, series: Series, notes: list[Message] | None = None) -> str:
    """Return the text of the config. What the user should be told of it is added to `notes`."""
    if request.disease is not None and request.disease not in DISEASES:
        raise InputError(
            '{option:disease}: there is no "{disease}". {hint}',
            "unknown-name",
            disease=request.disease,
            hint=suggest_name(request.disease, DISEASES),
        )
    counts = as_counts(series)
    if np.isnan(counts.value).all():
        raise InputError(
            '"{name}" has only negative values. Choose the column of cases.', "invalid-data", name=series.name
        )
    late = plan_late_reports(request.path, request.options, counts)
    if late.is_current and counts.dated:
        series, counts = (drop_periods_to_come(each, today()) for each in (series, counts))
    window = choose_season(counts, late.is_current)
    if request.population < max(cases := np.nansum(window.value), 100):
        raise InputError(
            "a population of {population:,} is too small for {cases:,.0f} cases. Give the number of "
            "inhabitants, in full. If the values are running totals, add {option:cumulative=true}.",
            "invalid-value",
            population=request.population,
            cases=cases,
        )
    model_file = find(request.model or DEFAULT_MODEL, "models")
    model, is_built_in = read_model(model_file), model_file in bundled("models").values()
    disease, place = request.disease or model.disease, request.options.row or request.path.stem
    head = [
        "# Run this with `calibrate run`. docs/reference/config.md describes every key.",
        _line("title", f"{DISEASES[disease].title}: {place}" if disease else place),
        _line("model", model.name if is_built_in else _named_from(request.folder, model_file)),
        *([_line("disease", disease)] if disease else []),
        *([_line("lang", request.lang)] if request.lang else []),
        "seed = 1\n",
    ]
    source = _source(request, series, series if request.ahead else window, late)
    template = Path(__file__).with_name(f"{model.name}.txt")
    if request.ahead:
        is_default = is_built_in and model.name == DEFAULT_MODEL
        body = _forecast_body(
            request, counts, model, DISEASES[disease] if disease and is_default else None, source
        )
    elif is_built_in and disease and template.is_file():
        values = starter_values(window, request.population, DISEASES[disease])
        body = template.read_text(encoding="utf-8").format(source=source, **values)
    else:
        body = derived_starter(model, request.population, knot_spacing(window, _PLAIN_KNOT_DAYS), source)
    if not request.ahead and window.end[-1] < counts.end[-1]:
        body += _PAST_SEASON
    if notes is not None and late.note is not None:
        notes.append(late.note)
    return "\n".join(head) + body

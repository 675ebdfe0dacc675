"""Some values of a batch's config suit one place only, so each series gets its own in their stead.

`calibrate init` scales a config to one place: to its population, and to its first counts.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.notes import Notes
from calibrate.ingest.reader import open_table, read
from calibrate.model.model import OdeModel
from calibrate.series.series import Series
from calibrate.spec.series import ObserveSection
from calibrate.study.diseases import DISEASES
from calibrate.study.inputs.reading import prepare_observed
from calibrate.study.inputs.sources import fetch_source, make_reader_options
from calibrate.study.loading import Config
from calibrate.study.scaling import (
    FIRST_INFECTIOUS,
    POPULATION,
    count_first_infectious,
    has_starter_opening,
    name_population,
)

_HEADINGS = r"pop|populacao|population|poblacion|habitantes|inhabitants"


def count_people(model: OdeModel) -> float | None:
    """Return the size of the population, where one parameter holds it."""
    name = name_population(model)
    return model.defaults[name] if name else None


def _is_for_one_place(config: Config) -> bool:
    """Return whether `init` wrote the config, by its opening comment or by the keys that `init` sets."""
    spec = config.spec
    has_keys = spec.disease is not None or POPULATION in spec.set
    return has_keys or has_starter_opening(config.text)


def _read_headings(sections: Iterable[ObserveSection], beside: Path) -> list[str] | None:
    """Return the headings of the first table that can be opened, or None if none can."""
    for section in sections:
        with (
            suppress(InputError),
            open_table(fetch_source(section, beside, ""), make_reader_options(section), Notes()) as table,
        ):
            return table.header
    return None


def _refuse_one_population(name: str, value: object, column: str | None) -> InputError:
    """Return the error for a population in [set] that all series would share. `column` may have their own."""
    if column is None:
        way = say('Give each its own in [batch.values], with set = {{ {name} = "a column" }}.', name=name)
    else:
        way = say('To give each its own from the file, write population = "{column}".', column=column)
    return InputError(
        "every series would have the one population of [set], {name} = {value}. {way} If they do all have "
        "that population, write population = false.",
        "missing",
        name=name,
        value=value if isinstance(value, int | float) else str(value),
        way=way,
    )


def choose_population_column(
    config: Config, sections: Iterable[ObserveSection], count: int, varying: list[str]
) -> str | None:
    """Return the column from which each series takes its population, or None if the config gives it.

    `sections` has the first [[observe]] table of each of the `count` series, and `varying` has the parameters
    of [batch.values]. It is an error if the config's population is likely that of one of the places.
    """
    spec, batch, name = config.spec, config.spec.batch, name_population(config.base_model)
    if batch is None or batch.population is False:
        return None
    is_open = name is not None and name not in (*varying, *spec.estimate) and not spec.patches
    has_own_rows = bool(batch.by or batch.files)
    if batch.population and not (is_open and has_own_rows):
        raise InputError(
            "population names a column only with by or files, and for a model whose population is one "
            "parameter that nothing else gives. Use [batch.values].",
            "conflict",
        )
    if batch.population or not is_open or name is None:
        return batch.population
    if (headings := _read_headings(sections, config.path.parent)) is None:
        return None  # each series then says what is wrong with its file
    candidates = [heading for heading in headings if re.fullmatch(_HEADINGS, words.fold(heading))]
    column = candidates[0] if len(candidates) == 1 and has_own_rows else None
    if column and (name not in spec.set or _is_for_one_place(config)):
        return column
    # Columns of one table that has a population are counts of the same place.
    is_doubtful = not batch.columns if candidates else _is_for_one_place(config)
    if name in spec.set and count > 1 and is_doubtful:
        raise _refuse_one_population(name, spec.set[name], column)
    return None


def _read_population(config: Config, fitted: Series, column: str) -> float:
    """Return the population in the last period of the `fitted` series, or the last one given before it."""
    section = config.spec.observe[0]
    with at(config.path):
        source = fetch_source(section, config.path.parent, "[[observe]] 1")
    with at(config.path, "[batch] population"):
        series = read(source, make_reader_options(section), {column: False})
        people = series.columns.get(column, np.full(len(series), np.nan))[series.start <= fitted.start[-1]]
        people = people[~np.isnan(people)]
        if not len(people) or people[-1] < max(np.nanmax(fitted.value), 1):
            raise InputError(
                '"{column}" gives this series no population, or fewer people than cases. Correct it, or give '
                "the populations in [batch.values].",
                "invalid-data",
                column=column,
            )
    return float(people[-1])


def scale_to_series(
    config: Config, as_read: list[Series], column: str | None, varying: list[str]
) -> dict[str, float]:
    """Return the values that one series of a batch takes from its own data, in place of those in [set].

    They are its population, if a `column` has it, and its first infectious people, if `init` set those.
    """
    model, name = config.base_model, name_population(config.base_model)
    disease = (
        model.disease if FIRST_INFECTIOUS in config.spec.set and FIRST_INFECTIOUS not in varying else None
    )
    if name is None or not (column or disease):
        return {}
    fitted = prepare_observed(config.spec, config.path, model.time_unit, as_read).series[0]
    values = {name: _read_population(config, fitted, column)} if column else {}
    if disease:
        people = values.get(name, model.defaults[name])
        values[FIRST_INFECTIOUS] = count_first_infectious(fitted, people, DISEASES[disease])
    return values

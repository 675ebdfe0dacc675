"""These tables show what went into a run: its fixed values, and the nowcasts of incomplete counts."""

import math
from dataclasses import dataclass

import numpy as np

from calibrate.core.language import Language
from calibrate.inference.problem import Problem
from calibrate.model.defined import find_fixed_values
from calibrate.reporting.tables.run import make_name_columns
from calibrate.reporting.tables.table import Column, Table
from calibrate.reporting.wording.glossary import Glossary
from calibrate.series.incomplete import Nowcast
from calibrate.series.series import Series

_MOST_NOWCAST_ROWS = 8


@dataclass(frozen=True)
class FixedValues:
    """These are the parameters that a run does not estimate."""

    #: The value of each parameter that is not an entry of a matrix.
    scalars: dict[str, float]
    table: Table
    #: The table of each parameter with two indices, by its caption.
    matrices: dict[str, Table]


def tabulate_fixed_values(problem: Problem, glossary: Glossary, language: Language) -> FixedValues:
    """Return the value of every parameter that is not estimated, and does not follow from one that is."""
    model, parameters = problem.model, problem.model.declared_parameters
    known = find_fixed_values(model, problem.priors)
    values = {
        name: known[name]
        for name in parameters
        if name not in problem.priors and not math.isnan(known.get(name, math.nan))
    }
    matrices: dict[str, Table] = {}
    for name, family in model.strata.families.items():
        if len(family.dimensions) != 2 or values.keys().isdisjoint(family.members.values()):
            continue
        down, across = (model.strata.dimensions[dimension] for dimension in family.dimensions)
        entries = {labels: values.pop(member, None) for labels, member in family.members.items()}
        columns = [
            Column.from_numbers(label, [entries.get((row, label)) for row in down], language, 4)
            for label in across
        ]
        caption = f"{name}[{', '.join(family.dimensions)}]"
        if about := parameters[next(iter(family.members.values()))].about:
            caption += f": {language.translate_term(about)}"
        matrices[caption] = Table(f"matrix-{len(matrices) + 1}", [Column("", down), *columns])
    columns = make_name_columns([glossary[name] for name in values], language)
    columns.append(Column.from_numbers(language.say("Value"), values.values(), language, 5))
    return FixedValues(values, Table("fixed", columns), matrices)


def tabulate_nowcast(number: int, series: Series, nowcast: Nowcast, language: Language) -> Table:
    """Return the latest incomplete counts of the series `number`, with their nowcast and its 90% interval."""
    say, rows = language.say, np.flatnonzero(nowcast.is_incomplete)[-_MOST_NOWCAST_ROWS:]
    counts = np.column_stack([nowcast.known, nowcast.quantiles([0.5, 0.05, 0.95])])[rows]
    columns = [Column(say("Period from"), list(map(language.format_date, series.start[rows])))]
    for heading, values in zip((say("Known so far"), say("Nowcast"), "5%", "95%"), counts.T, strict=True):
        columns.append(Column.from_decimals(heading, values, language, 0))
    return Table(f"nowcast-{number}", columns)

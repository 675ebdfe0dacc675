"""The keys of a config's [batch] table say which series the config stands for."""

from typing import Literal

from pydantic import Field

from calibrate.core.specs import Section
from calibrate.spec.values import FileName, Word, Words


class ValuesSection(Section):
    """[batch.values] names a table of the parameter values that differ between the series."""

    file: FileName = Field(description="A table with a row for each series.")
    sha256: str | None = Field(default=None, pattern="^[0-9a-fA-F]{64}$")
    key: Word = Field(description="The column that has the series' names or IBGE codes.")
    set: dict[str, Word] = Field(min_length=1, description="For each parameter, the column of its values.")
    where: dict[str, Words] = Field(default_factory=dict)
    sheet: Word | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class BatchSection(Section):
    """[batch] makes one config stand for many series. It has one of `columns`, `rows`, `files` and `by`."""

    columns: Words | None = Field(default=None, description='One series for each of these columns, or "all".')
    rows: Words | None = Field(default=None, description='One series for each of these places, or "all".')
    files: Words | None = Field(default=None, description="One series for each of these files or patterns.")
    by: Word | None = Field(default=None, description="One series for each value of this column.")
    values: ValuesSection | None = Field(default=None, description="Parameter values for each series.")
    population: Word | Literal[False] | None = Field(
        default=None,
        description="The column that has each series' population, or false if all have the config's.",
    )
    least_cases: float = Field(
        default=20,
        ge=0,
        description="A series with fewer cases is not fitted. With `shared`, the default is 0.",
    )
    shared: Words | None = Field(
        default=None,
        description="Estimated parameters that have one value for all series, which are then pooled.",
    )

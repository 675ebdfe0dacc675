"""The keys of a config's [batch] table."""

from typing import Literal

from pydantic import Field

from calibrate.core.specs import Section
from calibrate.spec.values import (
    FileName,
    Word,
    Words,
)


class ValuesSection(Section):
    file: FileName
    """A table with a row for each series."""
    sha256: str | None = Field(default=None, pattern="^[0-9a-fA-F]{64}$")
    key: Word
    """Its column of the series' names or IBGE codes."""
    set: dict[str, Word] = Field(min_length=1)
    """For each parameter, the column of its values."""
    where: dict[str, Words] = Field(default_factory=dict)
    sheet: Word | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class BatchSection(Section):
    columns: Words | None = None
    """One series for each of these columns, or "all"."""
    rows: Words | None = None
    """One series for each of these places, or "all"."""
    files: Words | None = None
    """One series for each of these files or patterns."""
    by: Word | None = None
    """One series for each value of this column."""
    values: ValuesSection | None = None
    """Parameter values that differ between the series."""
    population: Word | Literal[False] | None = None
    """The column that has each series' population, or false if all have the config's."""
    least_cases: float = Field(default=20, ge=0)
    """A series with fewer cases is not fitted. With `shared`, the default is 0."""
    shared: Words | None = None
    """Estimated parameters that have one value for all series. One posterior then pools them all."""

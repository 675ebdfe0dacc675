"""The files, downloads and DataFrames that a config names are found and read here."""

from dataclasses import replace
from pathlib import Path

from calibrate.core.errors import InputError, at
from calibrate.core.python_objects import PythonObject
from calibrate.forecasting.nowcasts import list_nowcast_columns
from calibrate.ingest.counts import round_to_counts
from calibrate.ingest.late.series import cut_at_time
from calibrate.ingest.options import DECLARATIONS, ConfigOptions, Options
from calibrate.ingest.reader import TableSource, read
from calibrate.ingest.sources import infodengue
from calibrate.ingest.sources.download import locate
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import read_names
from calibrate.series.series import Series
from calibrate.spec.config import ConfigSpec
from calibrate.spec.series import PREDICTED_WORD, CovariateSection, ObserveSection, SourceSection
from calibrate.study.inputs.inputs import name_observe_table
from calibrate.study.inputs.stored import HEADINGS, is_stored, read_stored_series


def locate_table(file: str | PythonObject, sha256: str | None, beside: Path) -> TableSource:
    """Return the path or the DataFrame that the key `file` stands for. A URL is downloaded."""
    if not isinstance(file, PythonObject):
        return locate(file, sha256, beside)
    table = file.require()
    return table.to_frame() if isinstance(table, Series) else table


def fetch_source(section: SourceSection, beside: Path, place: str) -> TableSource:
    """Return the path or the DataFrame of a section's series, after any download. Errors name `place`."""
    if (section.file is None) == (section.infodengue is None):
        raise InputError(
            'give either file = "cases.csv" or infodengue = {{ geocode = 3304557, years = [2024] }}.',
            "missing",
            place,
        )
    if query := section.infodengue:
        with at(f"{place} infodengue"):
            return infodengue.fetch(query.geocode, min(query.years), max(query.years), query.disease)
    with at(f"{place} file"):
        return locate_table(section.file or "", section.sha256, beside)


def make_reader_options(section: SourceSection) -> Options:
    """Return the reader's options that a section gives.

    Only new cases are checked for being running totals, since a level or a covariate may well never fall.
    """
    options = ConfigOptions(**{name: getattr(section, name) for name in DECLARATIONS})
    is_new_cases = isinstance(section, ObserveSection) and section.level is None
    return options if is_new_cases or options.cumulative else replace(options, cumulative=False)


def _asks_nothing_of_reader(section: SourceSection) -> bool:
    """Return whether a section has only the reader's options that a run folder's config gives it."""
    given = section.model_fields_set & DECLARATIONS.keys()
    is_as_stored = section.column == "value" and section.repeats in (None, "replicates")
    return is_as_stored and not section.cumulative and given <= {"column", "repeats", "cumulative"}


def _read_series(section: SourceSection, columns: dict[str, bool], path: Path, place: str) -> Series:
    """Return a section's series, with the other `columns` that its file has. `path` is the config's."""
    with at(path):
        source = fetch_source(section, path.parent, place)
    given = section.file.require() if isinstance(section.file, PythonObject) else None
    with at(path, place):
        if _asks_nothing_of_reader(section) and is_stored(source):
            return read_stored_series(source, columns)
        options = make_reader_options(section)
        if not isinstance(given, Series) or section.report_time is not None:
            return read(source, options, columns)
        # The table of a Series has only its latest counts, so its reports are put back.
        series = read(source, replace(options, as_of=None), columns)
        series = replace(series, reports=given.reports, completeness=given.completeness)
        return series if section.as_of is None else cut_at_time(series, section.as_of)


def _list_noise_columns(section: ObserveSection, known_names: set[str]) -> dict[str, bool]:
    """Return the names in `noise` that may be columns of the file, each with whether it can be added up.

    Only the number tested can be added up over rows.
    """
    if isinstance(section.noise, PythonObject):
        return {}
    unknown = read_names(section.noise) - known_names if "(" in str(section.noise) else set()
    names = dict.fromkeys(sorted(unknown), False) | dict.fromkeys(sorted(section.names_tested), True)
    return {name: is_count for name, is_count in names.items() if name.lower() not in HEADINGS}


def read_observed(spec: ConfigSpec, path: Path, model: OdeModel) -> list[Series]:
    """Return the series of each [[observe]] table as its file has it, whatever `from` and `to` say."""
    known_names = {PREDICTED_WORD, "pi", *model.build_scope(), *spec.set, *spec.estimate}
    observed = []
    for number, section in enumerate(spec.observe):
        with at(path, f"{name_observe_table(number)} noise"):
            columns = _list_noise_columns(section, known_names)
        if section.nowcast is True and section.report_time is None:
            columns = list_nowcast_columns(section.column) | columns
        series = _read_series(section, columns, path, name_observe_table(number))
        series = round_to_counts(series) if section.as_counts else series
        observed.append(replace(series, name=section.name or series.name))
    return observed


def read_covariate(name: str, section: CovariateSection, path: Path) -> Series:
    """Return the series of a covariate from its file. `path` is the config's."""
    series = _read_series(section, {}, path, place := f"[covariates.{name}]")
    if series.has_replicates or series.is_censored.any():
        raise InputError(
            "a covariate needs one exact value at each time, and this has replicates or censored values. "
            "Average the replicates, or name the censored cells in the option missing.",
            "invalid-data",
            path,
            place,
        )
    return series

"""Each series of a batch gets a config of its own, which is a revision of the batch's config."""

import re
import unicodedata
import warnings
from contextlib import suppress

from calibrate.analysis.epidemic import sum_host_population
from calibrate.core.errors import InputError, at, suggest_name
from calibrate.core.messages import format_number, say
from calibrate.model.symbolic.expressions import collect_names, read_names
from calibrate.series.series import Series
from calibrate.spec.config import ConfigSpec
from calibrate.spec.document import REMOVE, ConfigDocument, Default
from calibrate.study.batches.listing import BatchSeries, list_series
from calibrate.study.batches.populations import choose_population_column, scale_to_series
from calibrate.study.batches.values import ValuesTable
from calibrate.study.inputs.sources import read_observed
from calibrate.study.loading import Config, build_config
from calibrate.study.scaling import name_population

#: In a batch's title, [[observe]], [covariates] and [outlook], this stands for the name of each series.
PLACEHOLDER = "{series}"


def _check_shared(shared: list[str], spec: ConfigSpec, varying: list[str]) -> None:
    """Raise an error unless each shared parameter is estimated, with one prior for all series."""
    for name in shared:
        if name not in spec.estimate:
            raise InputError(
                '"{name}" is not in [estimate]. {hint}',
                "unknown-name",
                name=name,
                hint=suggest_name(name, spec.estimate),
            )
        by_series = {*spec.estimate, *varying} - set(shared)
        if "(" in str(spec.estimate[name]) and (
            others := sorted(read_names(spec.estimate[name]) & by_series)
        ):
            raise InputError(
                'the prior of "{name}" uses "{other}", which differs between the series. Share that too, or '
                "give a number in its place.",
                "conflict",
                name=name,
                other=others[0],
            )


class BatchSeriesList:
    """This lists the series of a batch, and makes their configs. A config without [batch] has one series.

    Attributes:
        all: The series, in order.
        varying: The fixed parameters that have their own value for each series.
        shared: The estimated parameters that have one value for all series.
    """

    def __init__(self, config: Config) -> None:
        self.config, section = config, config.spec.batch
        # Where the series learn from each other, these keep each file from being read more than once.
        self._set_up: dict[str, tuple[Config, list[Series]]] = {}
        self._configs: dict[str, Config] = {}
        self._readable: list[Series] | None = None
        for function in config.spec.functions:
            raise InputError(
                '"{name}" is a Python function, and the jobs of a batch or a backtest hold only text. Call '
                "calibrate.run in a loop, or write it as an expression.",
                "python-function",
                config.path,
                name=function.name,
            )
        with at(config.path, "[batch]"):
            self.all = list_series(config, section) if section else [BatchSeries(config.title, {})]
            if not self.all:
                raise InputError(
                    "it finds no series. Check where in [[observe]], or list the series by name.", "missing"
                )
        self._values, self.varying = None, list[str]()
        if section and section.values:
            with at(config.path, "[batch.values]"):
                self._values = ValuesTable(section.values, config.path.parent, self.all)
            self.varying = list(section.values.set)
        first_tables = (self._revise_for(series).spec.observe[0] for series in self.all)
        with at(config.path, "[batch]"):
            self._population_column = choose_population_column(
                config, first_tables, len(self.all), self.varying
            )
        if self._population_column and (name := name_population(config.base_model)):
            self.varying.append(name)
        self.shared = list(dict.fromkeys(section.shared or [])) if section else []
        with at(config.path, "[batch] shared"):
            _check_shared(self.shared, config.spec, self.varying)
        if len(self.all) > 1 and section and section.population is not False:
            self._warn_of_one_population()

    def _warn_of_one_population(self) -> None:
        """Warn if every series would have the model's default population, which nobody chose."""
        model, spec = self.config.base_model, self.config.spec
        sizes = {"N", *(collect_names(sum_host_population(model)) if model.infected else ())} & set(
            model.parameters
        )
        given = {*spec.set, *spec.estimate, *self.varying, *(spec.patches.set if spec.patches else ())}
        for name in sorted(sizes - given):
            warnings.warn(
                say(
                    "every series has the model's default {name} = {default}. Give each its own in "
                    "[batch.values], or one for all in [set].",
                    name=name,
                    default=format_number(model.defaults[name]),
                ),
                stacklevel=2,
            )

    def read_member_config(self, series: BatchSeries) -> Config:
        """Return the config of one series, with its data read."""
        spec = self.config.spec
        if spec.batch is None:
            return self.config.read_data()
        if not spec.learns_from_history or spec.outlook.others:
            config, as_read = self._set_up_series(series)
            return config.read_data(as_read)
        if series.name not in self._configs:
            readable = self._read_all()
            config, as_read = self._set_up.get(series.name) or self._set_up_series(series)
            self._configs[series.name] = config.read_data(as_read, readable)
        return self._configs[series.name]

    def _read_all(self) -> list[Series]:
        """Return the first observed series of each member. One that cannot be read says so in its own fit."""
        if self._readable is None:
            for series in self.all:
                with suppress(InputError):
                    self._set_up[series.name] = self._set_up_series(series)
            self._readable = [as_read[0] for _, as_read in self._set_up.values()]
        return self._readable

    def _revise_for(self, series: BatchSeries) -> ConfigDocument:
        """Return the batch's keys as they are for one series, but for its own parameter values."""
        title, name = self.config.title, series.choice.get("row", series.name)
        document = self.config.document.substitute(PLACEHOLDER, name, "observe", "covariates", "outlook")
        return document.revise(
            batch=REMOVE,
            observe={0: series.choice},
            title=title.replace(PLACEHOLDER, series.name)
            if PLACEHOLDER in title
            else f"{title}: {series.name}",
            outlook={"location": Default(name)},
        )

    def _set_up_series(self, series: BatchSeries) -> tuple[Config, list[Series]]:
        """Return the config of one series with its own parameter values, and its observed series as read."""
        document = self._revise_for(series)
        if self._values:
            try:
                with at(document.path, "[batch.values]"):
                    values = self._values.look_up(series)
            except InputError:  # a name that the series' own file lacks is the first thing to mend
                read_observed(document.spec, document.path, self.config.base_model)
                raise
            document = document.revise(set=values)
        config = build_config(document)
        as_read = read_observed(config.spec, config.path, config.base_model)
        if scaled := scale_to_series(config, as_read, self._population_column, self.varying):
            config = build_config(document.revise(set=scaled))
        return config, as_read

    def name_folders(self) -> list[str]:
        """Return a folder name for each series, which is valid and distinct on any file system."""
        taken: dict[str, str] = {}
        for series in self.all:
            in_ascii = unicodedata.normalize("NFKD", series.name).encode("ascii", "ignore").decode()
            stem = name = "-".join(re.findall(r"[A-Za-z0-9]+", in_ascii))[:60] or "series"
            number = 1
            while name.lower() in taken or re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name.lower()):
                name = f"{stem}-{(number := number + 1)}"
            taken[name.lower()] = name
        return list(taken.values())

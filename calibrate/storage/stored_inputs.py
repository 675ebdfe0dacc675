"""A run folder or a job keeps its inputs in files of its own, with a config that names no other file.

That config is the user's, less the keys that said how to get the fitted values out of the user's files.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from calibrate.series.future import join_series
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series, format_moment, take_rows
from calibrate.spec.document import REMOVE, ConfigDocument
from calibrate.spec.series import ObserveSection, SelectionSection, SourceSection
from calibrate.study.inputs.originals import encode_original, name_original
from calibrate.study.inputs.stored import (
    STORED_OTHERS,
    format_others,
    name_stored_covariate,
    name_stored_series,
)
from calibrate.study.loading import Config
from calibrate.study.sections.patches import format_edges

CONFIG, MODEL, _EDGES = "config.toml", "model.toml", "edges.csv"


@dataclass(frozen=True)
class PackedInputs:
    """These are a config and the text of each file that it names, by the name of the file."""

    document: ConfigDocument
    files: dict[str, str]

    def format_files(self) -> dict[str, str]:
        """Return the text of every file by its name, with that of `config.toml`."""
        return self.files | {CONFIG: self.document.to_toml()}


class _Packer:
    """This collects the files that a config needs, and the changes that make the config name them."""

    def __init__(self, config: Config) -> None:
        self.config, self.files = config, dict[str, str]()
        self.changes: dict[str, Any] = {"title": config.title, "model": None, "observe": {}, "covariates": {}}
        if config.spec.model:
            self.files[MODEL], self.changes["model"] = config.base_model.text, MODEL

    def add_series(self, number: int, fitted: Series, stored: Series, keys: Mapping[str, Any]) -> str:
        """Store the series of an [[observe]] table, and return the name of its file.

        `stored` may have more periods than are `fitted`, and `keys` then say which to fit.
        """
        section: ObserveSection = self.config.spec.observe[number]
        self.files[name := name_stored_series(number)] = stored.to_csv()
        self.changes["observe"][number] = dict.fromkeys(SelectionSection.list_keys(), REMOVE) | {
            "file": name,
            "column": "value",
            "name": fitted.name,
            # The user's word that these are new cases also silences the warning about running totals.
            "cumulative": False if section.cumulative is False else REMOVE,
            "nowcast": True if get_nowcast(fitted) is not None else REMOVE,
            "repeats": "replicates" if fitted.has_replicates else REMOVE,
            **keys,
        }
        return name

    def add_covariate(self, name: str, series: Series) -> None:
        """Store the values of a covariate. One that was learned then goes on by its season."""
        covariates = self.config.spec.covariates
        self.files[file := name_stored_covariate(list(covariates).index(name))] = series.to_csv()
        change = dict.fromkeys(SourceSection.list_keys(), REMOVE) | {"file": file, "column": "value"}
        if covariates[name].usual:
            change |= {"usual": REMOVE, "future": "seasonal"}
        self.changes["covariates"][name] = change

    def finish(self, changes: Mapping[str, Any]) -> PackedInputs:
        """Store the links between patches, and return all files with the config after more `changes`."""
        patches, network = self.config.spec.patches, self.config.base_model.network
        if patches and patches.edges is not None:
            self.files[_EDGES] = format_edges(network)
            self.changes["patches"] = {
                "edges": _EDGES,
                "names": network.names,
                "sheet": REMOVE,
                "encoding": REMOVE,
            }
        return PackedInputs(self.config.document.revise(**self.changes, **changes), self.files)


def pack_run_inputs(config: Config, **changes: Any) -> PackedInputs:
    """Return all that is needed to run a config again, and to forecast from that run.

    That includes the originals of its series, and any earlier periods and other places that it learns from.
    `changes` override the config's keys, as in `ConfigDocument.revise`.
    """
    spec, inputs, packer = config.spec, config.inputs, _Packer(config)
    for number, fitted in enumerate(inputs.series):
        stored, keys = fitted, {}
        if number == 0 and (spec.learns_from_history or spec.latest is not None):
            stored = join_series(take_rows(inputs.history, inputs.history.start < fitted.start[0]), fitted)
            keys = {"from": None, "latest": None}  # these keep their values
        elif spec.latest is not None:
            stored = inputs.eligible[number]
        name = packer.add_series(number, fitted, stored, keys)
        packer.files[name_original(name)] = encode_original(inputs.originals[number], packer.files[name])
    for name, series in inputs.covariates.items():
        if not spec.covariates[name].usual:
            packer.add_covariate(name, series)
    if spec.learns_from_history:
        packer.changes["outlook"] = {"others": STORED_OTHERS if inputs.others else REMOVE}
    if inputs.others:
        packer.files[STORED_OTHERS] = format_others(inputs.others)
    return packer.finish(changes)


def pack_backtest_inputs(
    config: Config,
    series: Sequence[Series],
    covariates: Mapping[str, Series],
    ahead: Series | None,
    **changes: Any,
) -> PackedInputs:
    """Return a config that fits just these series with these covariates, and learns from nothing else.

    `ahead` has any periods that follow the first series, for columns such as the tests planned.
    """
    packer = _Packer(config)
    for number, fitted in enumerate(series):
        if number == 0 and ahead is not None:
            packer.add_series(
                number, fitted, join_series(fitted, ahead), {"to": format_moment(fitted.start[-1])}
            )
        else:
            packer.add_series(number, fitted, fitted, {})
    for name, covariate in covariates.items():
        packer.add_covariate(name, covariate)
    if config.spec.learns_from_history:
        packer.changes["outlook"] = {"others": REMOVE, "combine": REMOVE}
    return packer.finish(changes)

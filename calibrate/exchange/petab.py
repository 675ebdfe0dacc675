"""A PEtab problem is converted here to a config. Its conditions become patches without migration."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from calibrate.core.errors import InputError, at, suggest_name
from calibrate.core.language import Language
from calibrate.core.messages import say, say_counted
from calibrate.exchange.expressions import write_expression
from calibrate.exchange.files import Tables
from calibrate.exchange.petab_priors import (
    LOG_BASES,
    has_objective_prior,
    is_density_of_logarithm,
    take_logarithm,
    write_prior,
)
from calibrate.exchange.petab_tables import PetabFiles, Row, is_identifier, parse_number
from calibrate.exchange.quantities import Quantity
from calibrate.exchange.sbml import Conversion
from calibrate.exchange.trees import ONE, TIME, Node, apply, name, number, product, refuse_feature
from calibrate.ingest.notes import Notes
from calibrate.series.series import format_exactly
from calibrate.spec.series import PREDICTED_WORD

# This stands for the observable within its noise formula. It cannot clash, since no identifier has a space.
_PREDICTION = "the prediction"
# At a fit's usual tolerance, models of systems biology can magnify the solver's error to over 10%.
_RTOL = 1e-8


def _look_up(key: str, rows: dict[str, Row], table: str) -> Row:
    """Return the row with the identifier `key`, or raise an error that names the `table` which lacks it."""
    if key not in rows:
        raise InputError(
            '"{name}" is not in the {table} table. {hint}',
            "unknown-name",
            name=key,
            table=table,
            hint=suggest_name(key, rows),
        )
    return rows[key]


def _list_overrides(row: Row, kind: str) -> tuple[str, ...]:
    """Return the values that a measurement gives the placeholders of `kind`, "observable" or "noise"."""
    cell = row.cells.get(f"{kind}Parameters")
    return tuple(part.strip() for part in cell.split(";")) if cell else ()


def _is_number(text: str) -> bool:
    return not is_identifier(text)


@dataclass
class _Measurements:
    """These measurements make one series. Their noise parameters may differ only where they are numbers."""

    observable: str
    condition: str
    rows: list[Row] = field(default_factory=list)


class PetabProblem:
    """A PEtab problem adds its parameters to the conversion of its model, and then gives a config.

    `make_tables` fills `data_files` with the text of each series' CSV file, by its name.
    """

    def __init__(self, files: PetabFiles, conversion: Conversion, notes: Notes) -> None:
        self._files, self._conversion, self._notes = files, conversion, notes
        self._quantities = conversion.sbml.quantities
        self._groups = self._group_measurements()
        self._conditions = list(dict.fromkeys(group.condition for group in self._groups))
        for key, row in files.parameters.items():
            with at(row.place):
                self._add_parameter(key, row)
        self._values = {key: self._read_condition(files.conditions[key]) for key in self._conditions}
        self.data_files: dict[str, str] = {}

    def _group_measurements(self) -> list[_Measurements]:
        """Check the measurements, and group them by observable, condition and parameters."""
        groups: dict[tuple[object, ...], _Measurements] = {}
        for row in self._files.measurements:
            with at(row.place):
                if "preequilibrationConditionId" in row.cells:
                    way_out = say("Remove it, and start the model at that steady state.")
                    raise refuse_feature(say("preequilibration"), way_out)
                if not 0 <= row.get_number("time") < math.inf:
                    raise refuse_feature(
                        say("a measurement at steady state, or before the start"),
                        say("Give it a time from 0 up."),
                    )
                if not math.isfinite(row.get_number("measurement")):
                    raise refuse_feature(
                        say("a value that is infinite or not a number"), say("Give it a finite value.")
                    )
                observable, condition = row["observableId"], row["simulationConditionId"]
                _look_up(observable, self._files.observables, "observable")
                _look_up(condition, self._files.conditions, "condition")
            noise = tuple("" if _is_number(text) else text for text in _list_overrides(row, "noise"))
            key = observable, condition, _list_overrides(row, "observable"), noise
            groups.setdefault(key, _Measurements(observable, condition)).rows.append(row)
        if not groups:
            raise InputError("it has no measurements. Import its SBML file alone.", "missing")
        return list(groups.values())

    def _is_estimated(self, row: Row) -> bool:
        """Return whether a row of the parameter table is to be estimated."""
        if (flag := row["estimate"].lower().removesuffix(".0")) not in ("0", "1", "true", "false"):
            raise InputError('estimate is "{text}". Give 0 or 1.', "invalid-data", text=row["estimate"])
        return flag in ("1", "true")

    def _add_parameter(self, key: str, row: Row) -> None:
        """Give the model a row's nominal value, and add the parameter if only the tables have it.

        An estimated parameter without any value gets the middle of its bounds.
        """
        sbml = self._conversion.sbml
        if key not in self._quantities and key not in sbml.reactions:
            if sbml.claim_name(key) != key:
                raise InputError('"{name}" is already a name in the model. Rename it.', "conflict", name=key)
            self._quantities[key] = Quantity()
            self._conversion.add_name(key)
        if not sbml.is_static(key) or (quantity := self._quantities[key]).rule is not None:
            raise InputError(
                '"{name}" changes in the model, so it cannot be given a value.', "conflict", name=key
            )
        if "nominalValue" in row.cells or not self._is_estimated(row):
            quantity.value = number(row.get_number("nominalValue"))
        elif quantity.value is None:
            quantity.value = number((row.get_number("lowerBound") + row.get_number("upperBound")) / 2)
        about = row.cells.get("parameterName", key)
        quantity.about = quantity.about or ("" if about == key else about)

    def _parse_value(self, text: str) -> Node:
        """Return the node for a cell that holds a number, or a parameter of the parameter table."""
        if _is_number(text):
            return number(parse_number(text))
        _look_up(text, self._files.parameters, "parameter")
        return name(text)

    def _read_condition(self, row: Row) -> dict[str, Node]:
        """Return the values that a row of the condition table sets, by the identifier of each quantity."""
        values = {}
        for key, text in row.cells.items():
            if key in ("conditionId", "conditionName"):
                continue
            with at(row.place, key):
                if key in self._files.parameters or (key in self._quantities and self._quantities[key].rule):
                    raise InputError("a rule or the parameter table sets it too. Keep one.", "conflict")
                if key not in self._quantities:
                    self._add_output_parameter(key)
                values[key] = self._parse_value(text)
                self._quantities[key].value = self._quantities[key].value or self._choose_default(
                    key, values[key]
                )
        return values

    def _choose_default(self, key: str, value: Node) -> Node:
        """Return `value` as the default of a quantity that the model leaves unset.

        Raise unless every condition sets that quantity.
        """
        if any(key not in self._files.conditions[condition].cells for condition in self._conditions):
            raise InputError("it has no value. Give it one, or an initial assignment.", "missing")
        return value

    def _add_output_parameter(self, key: str) -> None:
        """Add a parameter that a condition sets and only an observable uses. Raise for any other name."""
        used = set[str]()
        for row in self._files.observables.values():
            used |= row.parse_formula("observableFormula").names | row.parse_formula("noiseFormula").names
        if key not in used or self._conversion.sbml.claim_name(key) != key:
            hint = suggest_name(key, self._quantities)
            raise InputError('the model has no "{name}". {hint}', "unknown-name", name=key, hint=hint)
        self._quantities[key] = Quantity()
        self._conversion.add_name(key)

    def _resolve_placeholders(
        self, group: _Measurements, kind: str, columns: dict[int, str]
    ) -> dict[str, Node]:
        """Return what each placeholder in the observable or the noise formula stands for in this series.

        `columns` maps the index of a placeholder whose number differs by row to its column in the series'
        file.
        """
        row, given = self._files.observables[group.observable], _list_overrides(group.rows[0], kind)
        wanted = [f"{kind}Parameter{index + 1}_{group.observable}" for index in range(len(given))]
        names = row.parse_formula(f"{kind}Formula").names
        used = {key for key in names if re.fullmatch(rf"{kind}Parameter\d+_{group.observable}", key)}
        with at(group.rows[0].place):
            if used != set(wanted):
                problem = say_counted(
                    "it has {count} {kind:term} parameter, and the formula takes {other_count}.",
                    "it has {count} {kind:term} parameters, and the formula takes {other_count}.",
                    count=len(given),
                    kind=kind,
                    other_count=len(used),
                )
                raise InputError(problem, "invalid-data")
            return {
                key: name(columns[index])
                if index in columns
                else self._conversion.convert(self._parse_value(given[index]))
                for index, key in enumerate(wanted)
            }

    def _evaluate_in_condition(self, key: str, condition: str) -> Node:
        """Return the formula for a quantity's initial value in one condition.

        A noise formula needs it, since an observation model does not see the values of its patch.
        """
        if key in self._values[condition]:
            return self._conversion.convert(self._values[condition][key])
        quantity = self._quantities.get(key) or Quantity(rule=self._conversion.sbml.reactions[key].law)
        if (formula := quantity.rule or quantity.value or ONE).operator == "number":
            return self._conversion.convert(name(key)) if self._conversion.sbml.is_static(key) else formula
        parts = {part: self._evaluate_in_condition(part, condition) for part in formula.names}
        return formula.set_time_to_zero().substitute(parts)

    def _convert_formula(
        self, formula: Node, meanings: dict[str, Node], condition: str | None = None
    ) -> Node:
        """Return a formula of the observable table in the model file's names.

        The names in `meanings` get those meanings instead. With a `condition`, constants take their values in
        it.
        """
        meanings = dict(meanings)
        for key in formula.names - set(meanings):
            if condition is not None and self._conversion.sbml.is_static(key):
                meanings[key] = self._evaluate_in_condition(key, condition)
            elif key in self._conversion.names:
                meanings[key] = self._conversion.convert(name(key))
            elif key in ("time", "t"):
                meanings[key] = TIME
            else:
                hint = suggest_name(key, self._conversion.names)
                raise InputError('the model has no "{name}". {hint}', "unknown-name", name=key, hint=hint)
        return formula.substitute(meanings)

    def _write_noise(self, group: _Measurements, meanings: dict[str, Node]) -> str:
        """Return the series' observation model as a config has it, given the meanings of its placeholders."""
        row = self._files.observables[group.observable]
        if (distribution := row.cells.get("noiseDistribution", "normal")) != "normal":
            raise refuse_feature(
                f'noiseDistribution "{distribution}"', say("For heavy tails, use student_t afterwards.")
            )
        if (scale := row.cells.get("observableTransformation", "lin")) not in LOG_BASES:
            raise refuse_feature(f'observableTransformation "{scale}"')
        spread, sbml = row.parse_formula("noiseFormula"), self._conversion.sbml
        if any(key in self._conversion.names and not sbml.is_static(key) for key in spread.names):
            spread = row.parse_formula_with("noiseFormula", "observableFormula", _PREDICTION)
        meanings = meanings | {_PREDICTION: name(PREDICTED_WORD)}
        if group.observable not in self._quantities:
            meanings |= {group.observable: name(PREDICTED_WORD)}
        condition = group.condition if len(self._conditions) > 1 else None
        spread = self._convert_formula(spread, meanings, condition)
        spread = product(spread, apply("ln", number(10)) if scale == "log10" else ONE)
        return f"{'normal' if scale == 'lin' else 'lognormal'}(sd={write_expression(spread)})"

    def _write_series(self, group: _Measurements, label: str, patch: str | None) -> Tables:
        """Return the [[observe]] table of one series, and add its file to `data_files`."""
        rows = sorted(group.rows, key=lambda row: row.get_number("time"))
        noises = list(zip(*(_list_overrides(row, "noise") for row in rows), strict=True))
        columns = {
            index: self._conversion.sbml.claim_name(f"noise_{index + 1}")
            for index, texts in enumerate(noises)
            if len(set(texts)) > 1
        }
        table = [[row.get_number(column) for row in rows] for column in ("time", "measurement")]
        table += [list(map(parse_number, noises[index])) for index in columns]
        lines = [
            ["time", "value", *columns.values()],
            *(map(format_exactly, cells) for cells in np.array(table).T),
        ]
        self.data_files[file := f"measurements-{len(self.data_files) + 1}.csv"] = "".join(
            ",".join(cells) + "\n" for cells in lines
        )
        row = self._files.observables[group.observable]
        with at(row.place):
            meanings = self._resolve_placeholders(group, "observable", {})
            level = write_expression(self._convert_formula(row.parse_formula("observableFormula"), meanings))
            noise = self._write_noise(group, meanings | self._resolve_placeholders(group, "noise", columns))
        section = {"name": label, "file": file, "time": "time", "column": "value"}
        section |= {"repeats": "replicates"} if len(set(table[0])) < len(rows) else {}
        return section | ({"patch": patch} if patch else {}) | {"level": str(level), "noise": noise}

    def _name_patches(self, model: Tables) -> dict[str, str]:
        """Return the name of each condition's patch, or no names if there is only one condition.

        A parameter in a patch is named like `k_c1`, so each patch gets a name with which none of these
        clashes.
        """
        if len(self._conditions) == 1:
            return {}
        names = {key for table in ("parameters", "states", "define", "flows") for key in model[table]}
        patches: dict[str, str] = {}
        for condition in self._conditions:
            patch = re.sub("_+", "_", condition).strip("_") or "condition"
            while any(f"{key}_{patch}" in names for key in names) or patch.lower() in map(
                str.lower, patches.values()
            ):
                patch = f"in_{patch}"
            patches[condition] = patch
            names |= {f"{key}_{patch}" for table in ("parameters", "states") for key in model[table]}
        return patches

    @property
    def objective(self) -> str:
        """Return the objective of `fit` whose optimum is that of PEtab's objective function."""
        estimated = filter(self._is_estimated, self._files.parameters.values())
        return "posterior" if any(map(has_objective_prior, estimated)) else "likelihood"

    def _list_estimates(self) -> tuple[Tables, Tables, Tables]:
        """Return the priors, the nominal values, and the parameters that are defined from their logarithms.

        The maximum of a posterior density depends on the scale of each prior. So where the objective is the
        posterior, a parameter whose prior is on a logarithmic scale is estimated as its logarithm.
        """
        priors, nominal, from_logarithms = {}, {}, {}
        for key, given in self._files.parameters.items():
            with at(given.place):
                if not self._is_estimated(given):
                    continue
                row, estimated = given, self._conversion.names[key]
                if self.objective == "posterior" and is_density_of_logarithm(row):
                    logarithm = self._conversion.sbml.claim_name(f"{row['parameterScale']}_{key}")
                    is_decimal = row["parameterScale"] == "log10"
                    from_logarithms[estimated] = f"10^{logarithm}" if is_decimal else f"exp({logarithm})"
                    row, estimated = take_logarithm(row), logarithm
                priors[estimated] = write_prior(row)
                if "nominalValue" in row.cells and math.isfinite(row.get_number("nominalValue")):
                    nominal[estimated] = row.get_number("nominalValue")
        return priors, nominal, from_logarithms

    def _note_unmeasured(self) -> None:
        """Add a note if the tables have conditions or observables that no measurement uses."""
        measured = len(self._conditions) + len({group.observable for group in self._groups})
        if count := len(self._files.conditions) + len(self._files.observables) - measured:
            self._notes.say_counted(
                "{count} condition or observable has no measurements, and was left out.",
                "{count} conditions or observables have no measurements, and were left out.",
                count=count,
            )

    def make_tables(self, language: Language) -> tuple[Tables, Tables]:
        """Return the tables of the model file, and those of the config."""
        conversion = self._conversion
        starts = {key: conversion.name_start(key) for values in self._values.values() for key in values}
        patches = self._name_patches(model := conversion.make_tables())
        values: Tables = {}
        for condition, given in self._values.items():
            suffix = f"_{patches[condition]}" if patches else ""
            values |= {
                starts[key] + suffix: write_expression(conversion.convert(given[key])) for key in given
            }
        priors, nominal, from_logarithms = self._list_estimates()
        observe, counts = [], defaultdict[str, int](int)
        for group in self._groups:
            label = self._files.observables[group.observable].cells.get("observableName", group.observable)
            counts[label := f"{label}, {group.condition}" if patches else label] += 1
            label += f" ({counts[label]})" if counts[label] > 1 else ""
            observe.append(self._write_series(group, label, patches.get(group.condition)))
        self._note_unmeasured()
        published = {"source": language.say("the nominal values"), "values": nominal}
        return model, {
            "title": model["title"],
            "model": "model.toml",
            "start": 0,
            "patches": {"names": list(patches.values())} if patches else {},
            "solver": {"rtol": _RTOL},
            "set": values | from_logarithms,
            "estimate": priors,
            "observe": observe,
            "published": published if nominal else {},
        }

"""A PEtab problem as a config. Its conditions become patches, between which nothing moves."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from calibrate.core.errors import InputError, at, suggest_name
from calibrate.core.messages import Message, say
from calibrate.exchange.expressions import expression
from calibrate.exchange.petab_priors import (
    LOG_BASES,
    has_objective_prior,
    is_density_of_logarithm,
    prior_of,
    to_logarithm,
)
from calibrate.exchange.petab_tables import PetabFiles, Row, as_number, is_identifier
from calibrate.exchange.quantities import Quantity
from calibrate.exchange.sbml import Conversion, Tables
from calibrate.exchange.trees import ONE, TIME, Node, apply, name, number, product, unsupported
from calibrate.series.series import plain
from calibrate.spec.series import PREDICTED_WORD

_PREDICTION = "the prediction"  # no identifier has a space
# Models of systems biology can magnify the error of the usual tolerance in fits to over 10%.
_RTOL = 1e-8


def _look_up(key: str, rows: dict[str, Row], table: str) -> Row:
    if key not in rows:
        raise InputError(
            '"{name}" is not in the {table} table. {hint}',
            "unknown-name",
            name=key,
            table=table,
            hint=suggest_name(key, rows),
        )
    return rows[key]


def _overrides(row: Row, kind: str) -> tuple[str, ...]:
    cell = row.cells.get(f"{kind}Parameters")
    return tuple(part.strip() for part in cell.split(";")) if cell else ()


def _is_number(text: str) -> bool:
    return not is_identifier(text)


@dataclass
class _Group:
    """The measurements that make one series. The numbers among their noise parameters may differ."""

    observable: str
    condition: str
    rows: list[Row] = field(default_factory=list)


class PetabProblem:
    def __init__(self, files: PetabFiles, conversion: Conversion, notes: list[Message]) -> None:
        self._files, self._conversion, self._notes = files, conversion, notes
        self._quantities = conversion.sbml.quantities
        self._groups = self._grouped()
        self._conditions = list(dict.fromkeys(group.condition for group in self._groups))
        for key, row in files.parameters.items():
            with at(row.place):
                self._add_parameter(key, row)
        self._values = {key: self._condition_values(files.conditions[key]) for key in self._conditions}
        self.data: dict[str, str] = {}

    def _grouped(self) -> list[_Group]:
        groups: dict[tuple[object, ...], _Group] = {}
        for row in self._files.measurements:
            with at(row.place):
                if "preequilibrationConditionId" in row.cells:
                    way = say("Remove it, and start the model at that steady state.")
                    raise unsupported(say("preequilibration"), way)
                if not 0 <= row.number("time") < math.inf:
                    raise unsupported(
                        say("a measurement at steady state, or before the start"),
                        say("Give it a time from 0 up."),
                    )
                if not math.isfinite(row.number("measurement")):
                    raise unsupported(
                        say("a value that is infinite or not a number"), say("Give it a finite value.")
                    )
                observable, condition = row["observableId"], row["simulationConditionId"]
                _look_up(observable, self._files.observables, "observable")
                _look_up(condition, self._files.conditions, "condition")
            noise = tuple("" if _is_number(text) else text for text in _overrides(row, "noise"))
            key = observable, condition, _overrides(row, "observable"), noise
            groups.setdefault(key, _Group(observable, condition)).rows.append(row)
        if not groups:
            raise InputError("it has no measurements. Import its SBML file alone.", "missing")
        return list(groups.values())

    def _is_estimated(self, row: Row) -> bool:
        if (flag := row["estimate"].lower().removesuffix(".0")) not in ("0", "1", "true", "false"):
            raise InputError('estimate is "{text}". Give 0 or 1.', "invalid-data", text=row["estimate"])
        return flag in ("1", "true")

    def _add_parameter(self, key: str, row: Row) -> None:
        """The model file gets the nominal values, and the parameters that only the tables have."""
        sbml = self._conversion.sbml
        if key not in self._quantities and key not in sbml.reactions:
            if sbml.unused(key) != key:
                raise InputError('"{name}" is already a name in the model. Rename it.', "conflict", name=key)
            self._quantities[key] = Quantity()
            self._conversion.name_anew(key)
        if not sbml.is_static(key) or (quantity := self._quantities[key]).rule is not None:
            raise InputError(
                '"{name}" changes in the model, so it cannot be given a value.', "conflict", name=key
            )
        if "nominalValue" in row.cells or not self._is_estimated(row):
            quantity.value = number(row.number("nominalValue"))
        elif quantity.value is None:
            quantity.value = number((row.number("lowerBound") + row.number("upperBound")) / 2)
        about = row.cells.get("parameterName", key)
        quantity.about = quantity.about or ("" if about == key else about)

    def _value(self, text: str) -> Node:
        """A number, or a parameter of the parameter table."""
        if _is_number(text):
            return number(as_number(text))
        _look_up(text, self._files.parameters, "parameter")
        return name(text)

    def _condition_values(self, row: Row) -> dict[str, Node]:
        values = {}
        for key, text in row.cells.items():
            if key in ("conditionId", "conditionName"):
                continue
            with at(row.place, key):
                if key in self._files.parameters or (key in self._quantities and self._quantities[key].rule):
                    raise InputError("a rule or the parameter table sets it too. Keep one.", "conflict")
                if key not in self._quantities:
                    self._add_output_parameter(key)
                values[key] = self._value(text)
                self._quantities[key].value = self._quantities[key].value or self._default(key, values[key])
        return values

    def _default(self, key: str, value: Node) -> Node:
        """For what the model gives no value: that of this condition, if no condition leaves it open."""
        if any(key not in self._files.conditions[each].cells for each in self._conditions):
            raise InputError("it has no value. Give it one, or an initial assignment.", "missing")
        return value

    def _add_output_parameter(self, key: str) -> None:
        used = set[str]()
        for row in self._files.observables.values():
            used |= row.formula("observableFormula").names | row.formula("noiseFormula").names
        if key not in used or self._conversion.sbml.unused(key) != key:
            hint = suggest_name(key, self._quantities)
            raise InputError('the model has no "{name}". {hint}', "unknown-name", name=key, hint=hint)
        self._quantities[key] = Quantity()
        self._conversion.name_anew(key)

    def _placeholders(self, group: _Group, kind: str, columns: dict[int, str]) -> dict[str, Node]:
        """`columns` are those of the series' file that stand for some of them."""
        row, given = self._files.observables[group.observable], _overrides(group.rows[0], kind)
        wanted = [f"{kind}Parameter{index + 1}_{group.observable}" for index in range(len(given))]
        names = row.formula(f"{kind}Formula").names
        used = {key for key in names if re.fullmatch(rf"{kind}Parameter\d+_{group.observable}", key)}
        with at(group.rows[0].place):
            if used != set(wanted):
                raise InputError(
                    "it has {count} {kind:term} parameters, and the formula takes {other_count}.",
                    "invalid-data",
                    count=len(given),
                    kind=kind,
                    other_count=len(used),
                )
            return {
                key: name(columns[index]) if index in columns else self._in_model(self._value(given[index]))
                for index, key in enumerate(wanted)
            }

    def _in_condition(self, key: str, condition: str) -> Node:
        """Its value at the start there. An observation model does not see the values of its patch."""
        if key in self._values[condition]:
            return self._in_model(self._values[condition][key])
        quantity = self._quantities.get(key) or Quantity(rule=self._conversion.sbml.reactions[key].law)
        if (formula := quantity.rule or quantity.value or ONE).operator == "number":
            return self._in_model(name(key)) if self._conversion.sbml.is_static(key) else formula
        parts = {part: self._in_condition(part, condition) for part in formula.names}
        return formula.at_time_zero().replaced(parts)

    def _filled(self, formula: Node, meanings: dict[str, Node], condition: str | None = None) -> Node:
        """In the model's terms, but for the names in `meanings`. Constants are those of `condition`."""
        meanings = dict(meanings)
        for key in formula.names - set(meanings):
            if condition is not None and self._conversion.sbml.is_static(key):
                meanings[key] = self._in_condition(key, condition)
            elif key in self._conversion.names:
                meanings[key] = self._in_model(name(key))
            elif key in ("time", "t"):
                meanings[key] = TIME
            else:
                hint = suggest_name(key, self._conversion.names)
                raise InputError('the model has no "{name}". {hint}', "unknown-name", name=key, hint=hint)
        return formula.replaced(meanings)

    def _in_model(self, node: Node) -> Node:
        return self._conversion.in_model_terms(node)

    def _noise(self, group: _Group, meanings: dict[str, Node]) -> str:
        row = self._files.observables[group.observable]
        if (distribution := row.cells.get("noiseDistribution", "normal")) != "normal":
            raise unsupported(
                f'noiseDistribution "{distribution}"', say("For heavy tails, use student_t afterwards.")
            )
        if (scale := row.cells.get("observableTransformation", "lin")) not in LOG_BASES:
            raise unsupported(f'observableTransformation "{scale}"')
        spread, sbml = row.formula("noiseFormula"), self._conversion.sbml
        if any(key in self._conversion.names and not sbml.is_static(key) for key in spread.names):
            spread = row.formula_with("noiseFormula", "observableFormula", _PREDICTION)
        meanings = meanings | {_PREDICTION: name(PREDICTED_WORD)}
        if group.observable not in self._quantities:
            meanings |= {group.observable: name(PREDICTED_WORD)}
        condition = group.condition if len(self._conditions) > 1 else None
        spread = self._filled(spread, meanings, condition)
        spread = product(spread, apply("ln", number(10)) if scale == "log10" else ONE)
        return f"{'normal' if scale == 'lin' else 'lognormal'}(sd={expression(spread)})"

    def _series(self, group: _Group, label: str, patch: str | None) -> Tables:
        rows = sorted(group.rows, key=lambda row: row.number("time"))
        noises = list(zip(*(_overrides(row, "noise") for row in rows), strict=True))
        columns = {
            index: self._conversion.sbml.unused(f"noise_{index + 1}")
            for index, texts in enumerate(noises)
            if len(set(texts)) > 1
        }
        table = [[row.number(column) for row in rows] for column in ("time", "measurement")]
        table += [list(map(as_number, noises[index])) for index in columns]
        lines = [["time", "value", *columns.values()], *(map(plain, cells) for cells in np.array(table).T)]
        self.data[file := f"measurements-{len(self.data) + 1}.csv"] = "".join(
            ",".join(cells) + "\n" for cells in lines
        )
        row = self._files.observables[group.observable]
        with at(row.place):
            meanings = self._placeholders(group, "observable", {})
            level = expression(self._filled(row.formula("observableFormula"), meanings))
            noise = self._noise(group, meanings | self._placeholders(group, "noise", columns))
        section = {"name": label, "file": file, "time": "time", "column": "value"}
        section |= {"repeats": "replicates"} if len(set(table[0])) < len(rows) else {}
        return section | ({"patch": patch} if patch else {}) | {"level": str(level), "noise": noise}

    def _patches(self, model: Tables) -> dict[str, str]:
        """The patch of each condition. A value in it is named as k_c1, which must mean nothing else."""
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
        """The objective of `calibrate fit` whose optimum is that of PEtab's objective function."""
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
                    logarithm = self._conversion.sbml.unused(f"{row['parameterScale']}_{key}")
                    is_decimal = row["parameterScale"] == "log10"
                    from_logarithms[estimated] = f"10^{logarithm}" if is_decimal else f"exp({logarithm})"
                    row, estimated = to_logarithm(row), logarithm
                priors[estimated] = prior_of(row)
                if "nominalValue" in row.cells and math.isfinite(row.number("nominalValue")):
                    nominal[estimated] = row.number("nominalValue")
        return priors, nominal, from_logarithms

    def tables(self) -> tuple[Tables, Tables]:
        """Those of the model file, and those of the config."""
        conversion = self._conversion
        starts = {key: conversion.start_of(key) for values in self._values.values() for key in values}
        patches = self._patches(model := conversion.tables())
        values = {
            f"{starts[key]}_{patches[condition]}" if patches else starts[key]: expression(
                self._in_model(value)
            )
            for condition, given in self._values.items()
            for key, value in given.items()
        }
        priors, nominal, from_logarithms = self._list_estimates()
        observe, counts = [], defaultdict[str, int](int)
        for group in self._groups:
            label = self._files.observables[group.observable].cells.get("observableName", group.observable)
            counts[label := f"{label}, {group.condition}" if patches else label] += 1
            label += f" ({counts[label]})" if counts[label] > 1 else ""
            observe.append(self._series(group, label, patches.get(group.condition)))
        if (
            idle := len(self._files.conditions)
            - len(self._conditions)
            + len(self._files.observables)
            - len({group.observable for group in self._groups})
        ):
            self._notes.append(
                say("Conditions and observables without measurements ({count}) were left out.", count=idle)
            )
        return model, {
            "title": model["title"],
            "model": "model.toml",
            "start": 0,
            "patches": {"names": list(patches.values())} if patches else {},
            "solver": {"rtol": _RTOL},
            "set": values | from_logarithms,
            "estimate": priors,
            "observe": observe,
            "published": {"source": "the nominal values", "values": nominal} if nominal else {},
        }

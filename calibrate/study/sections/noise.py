"""The key `noise` of an [[observe]] table is parsed here, and checked against the values of its series."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace

import numpy as np
import sympy

from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError, suggest_name
from calibrate.core.python_objects import PythonObject
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import Expr, collect_names, parse, read_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.probability.observation_models import PREDICTED, TESTED, Binomial, ObservationCall, parse_noise
from calibrate.series.censoring import parse_bounds
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series, format_moment
from calibrate.spec.series import PREDICTED_WORD, ObserveSection
from calibrate.spec.values import Expression


def _name_column(name: str) -> Expr:
    """Return the symbol for a column of the file. Its space keeps it apart from every name of a model."""
    return symbol(f"column {name}")


def _find_first(series: Series, wrong: Mask) -> tuple[int, str]:
    """Return the first row that is `wrong`, and the start of its period as text."""
    return (row := int(np.argmax(wrong))), format_moment(series.start[row])


def _fill_gaps(column: Floats) -> Floats:
    """Return a column in which each NaN has become the last number before it, or else the first number."""
    rows = np.where(np.isnan(column), np.argmax(~np.isnan(column)), np.arange(len(column)))
    return np.asarray(column[np.maximum.accumulate(rows)])


@dataclass(frozen=True)
class NoiseBuilder:
    """This builds the observation model of one series. `fixed` has the names that are constant in time."""

    model: OdeModel
    fixed: Mapping[str, Expr]
    estimated: Set[str]
    section: ObserveSection
    series: Series

    def build(self) -> tuple[ObservationCall, dict[str, Floats]]:
        """Return the observation model with its arguments, and the columns that those use, by name."""
        if isinstance(text := self.section.noise, PythonObject):
            call, inputs = parse_noise(text, self.fixed), {}
        else:
            call = self._express_by_prediction(parse_noise(text, self._make_scope(text)), text)
            used = [
                name
                for name in self.series.columns
                if _name_column(name).name in collect_names(*call.expressions)
            ]
            inputs = {_name_column(name).name: self._read_column(name) for name in used}
        self._check_values(call)
        if isinstance(call.model, Binomial):
            inputs[TESTED.name] = self._count_tested(call, inputs)
            call = replace(call, arguments=(TESTED, *call.arguments[1:]))
        self._check_columns(call, inputs)
        self._check_censored(call, inputs.get(TESTED.name))
        self._check_correlated(call)
        self._check_nowcast(call)
        return call, inputs

    def _list_changing(self, text: Expression) -> set[str]:
        """Return the names in an expression that change in time, such as states and flows."""
        return read_names(text) & (set(self.model.build_scope()) - set(self.fixed))

    def _make_scope(self, text: Expression) -> dict[str, Expr]:
        """Return the meaning of each name that `text` may use. A name that changes in time stays a symbol."""
        columns = self.series.columns
        if twice := sorted(self.section.names_tested & set(columns) & set(self.model.build_scope())):
            raise InputError(
                '"{name}" is both a name in the model and a column of the file. Rename the column, or write '
                "the number itself.",
                "conflict",
                name=twice[0],
            )
        scope = {PREDICTED_WORD: PREDICTED, **{name: _name_column(name) for name in columns}, **self.fixed}
        scope |= {name: symbol(name) for name in self._list_changing(text)}
        for name in sorted(self.section.names_tested - set(scope) - {"pi"}):
            raise InputError(
                '"{name}" is neither a column of the file nor a parameter. Give n the number tested, or the '
                "name of the column that has it, with _ for spaces. {hint}",
                "unknown-name",
                name=name,
                hint=suggest_name(name, self.fixed),
            )
        return scope

    def _express_by_prediction(self, call: ObservationCall, text: Expression) -> ObservationCall:
        """Return the call with the names that change in time written in terms of the series' prediction.

        If the series observes `reported * infection`, then `infection` is the prediction over `reported`.
        """
        observed = self.section.total or self.section.level or ""
        if not (changing := self._list_changing(text)):
            return call
        arguments = call.arguments
        if not isinstance(observed, PythonObject) and (shared := sorted(changing & read_names(observed))):
            moving = self._list_changing(observed) | set(self.model.time_varying)
            whole = parse(observed, {**self.fixed, **{name: symbol(name) for name in moving}})
            factor = whole.diff(first := symbol(shared[0]))
            is_alike = len(self.model.network) == 1 or factor.is_number
            is_proportional = whole.xreplace({symbol(name): 0 for name in moving}) == 0
            if is_alike and is_proportional and factor != 0 and moving.isdisjoint(collect_names(factor)):
                solved = {first: (PREDICTED - whole.xreplace({first: 0})) / factor}
                arguments = tuple(
                    sympy.expand_mul(term)
                    if collect_names(term := argument.xreplace(solved)) & moving
                    else term
                    for argument in arguments
                )
                changing |= self._list_changing(observed)
        call = replace(call, arguments=arguments)
        if left := sorted(collect_names(*call.expressions) & changing):
            raise InputError(
                '"{name}" changes in time, and is not what this series observes. For the series\' own '
                "prediction write predicted, as in normal(sd=0.1 * predicted).",
                "invalid-value",
                name=left[0],
            )
        return call

    def _read_column(self, name: str) -> Floats:
        """Return a column of the file without gaps, or raise an error if it has one beside a value."""
        column = self.series.columns[name]
        if (wrong := np.isnan(column) & self.series.is_known).any():
            raise InputError(
                'the series has a value at {when}, and the column "{name}" has none. Fill that in, or empty '
                "both cells.",
                "invalid-data",
                when=_find_first(self.series, wrong)[1],
                name=name,
            )
        return _fill_gaps(column)

    def _evaluate(self, expression: Expr, inputs: Mapping[str, Floats]) -> Floats:
        """Return the value of an expression of fixed parameters and columns, in each period."""
        return np.asarray(Formula([expression])({**self.model.defaults, **inputs}, (len(self.series),))[0])

    def _is_given(self, expression: Expr) -> bool:
        """Return whether an expression is known before the fit, since it uses no estimate or prediction."""
        return collect_names(expression).isdisjoint({PREDICTED.name, *self.estimated})

    def _count_tested(self, call: ObservationCall, inputs: Mapping[str, Floats]) -> Floats:
        """Return a binomial's `n` in each period, which must be whole and no less than the positives."""
        if not self._is_given(call.arguments[0]):
            raise InputError(
                "n is the number tested, and cannot be estimated. Give a number, or a column of the file.",
                "invalid-value",
            )
        series, tested = self.series, self._evaluate(call.arguments[0], inputs)
        if (wrong := ~((tested >= 0) & (tested < 2.0**53) & (np.abs(tested - tested.round()) < 1e-6))).any():
            row, when = _find_first(series, wrong)
            raise InputError(
                "n is {value:g} at {when}. Give the number tested, a whole number from 0 up.",
                "invalid-data",
                value=tested[row],
                when=when,
            )
        if (wrong := series.value > tested.round()).any():
            row, when = _find_first(series, wrong)
            raise InputError(
                "the series has {value:g} positives at {when}, more than the {tested:g} tested. Correct n, "
                "or choose the column of positives.",
                "invalid-data",
                value=series.value[row],
                when=when,
                tested=tested[row],
            )
        return tested.round()

    def _check_values(self, call: ObservationCall) -> None:
        """Raise an error if the series has a value that the observation model cannot give."""
        series = self.series
        if (wrong := ~call.model.accepts(series.value) & ~np.isnan(series.value)).any():
            row, when = _find_first(series, wrong)
            raise InputError(
                "the series has {value:g} at {when}, but {name} needs {needs}.",
                "invalid-data",
                value=series.value[row],
                when=when,
                name=call.name,
                needs=call.model.support,
            )

    def _check_columns(self, call: ObservationCall, inputs: Mapping[str, Floats]) -> None:
        """Raise an error if a column gives a positive argument a value of 0 or less, or makes `ar1` vary."""
        for name, argument in zip(call.model.arguments, call.arguments, strict=True):
            if (
                name in call.model.positive
                and collect_names(argument) & set(inputs)
                and self._is_given(argument)
            ):
                values = self._evaluate(argument, inputs)
                if (wrong := ~(values > 0) & self.series.is_known).any():
                    row, when = _find_first(self.series, wrong)
                    raise InputError(
                        "{name} is {value:g} at {when}. Make it greater than 0.",
                        "invalid-data",
                        name=name,
                        value=values[row],
                        when=when,
                    )
        if call.correlation is not None and collect_names(call.correlation) & {PREDICTED.name, *inputs}:
            raise InputError(
                "ar1 is the same for the whole series. Give a number, or parameters.", "invalid-value"
            )

    def _check_censored(self, call: ObservationCall, tested: Floats | None) -> None:
        """Raise an error if the observation model gives no probability to a censored value of the series.

        `tested` has the number tested in each period of a binomial series, and is otherwise None.
        """
        series, model = self.series, call.model
        if series.censored is None or not series.is_censored.any():
            return
        for row in np.flatnonzero(series.is_censored):
            lower, upper = parse_bounds(text := str(series.censored[row]), model.discrete)
            upper = upper if tested is None else min(upper, tested[row])
            if not (lower <= upper if model.discrete else (lower if model.signed else max(lower, 0)) < upper):
                raise InputError(
                    'the series has "{cell}" at {when}, and {noise} gives no value in that range. Correct '
                    "the cell, or choose another noise.",
                    "invalid-data",
                    cell=text,
                    when=format_moment(series.start[row]),
                    noise=str(call.text),
                )
        with np.errstate(all="ignore"):
            tails = model.log_tails(1.0, np.ones((1, 1)), *np.ones((len(call.arguments), 1)))
        if tails is None and not model.discrete:
            raise InputError(
                "the series has censored values, and {name} has no method log_tails. Write it, or take them "
                "as missing with the option missing.",
                "python-function",
                name=call.name,
            )

    def _check_nowcast(self, call: ObservationCall) -> None:
        """Raise an error if the series is nowcast, and the observation model cannot take its errors."""
        if get_nowcast(self.series) is None:
            return
        ones = np.ones((2 + len(call.arguments), 1, 1))
        if call.correlation is not None or call.model.widen(*ones) is None:
            raise InputError(
                "{noise} cannot take the errors of a nowcast. Use poisson, negbin, normal, lognormal or "
                'student_t, without ar1. Or set nowcast = false, and end the fit earlier with "to".',
                "conflict",
                noise=str(call.text),
            )

    def _check_correlated(self, call: ObservationCall) -> None:
        """Raise an error if the noise has `ar1`, and the series has replicates or censored values."""
        if call.correlation is None:
            return
        if self.series.has_replicates:
            raise InputError(
                "ar1 needs one value at each time, and the series has replicates. Average them, or remove "
                "ar1.",
                "conflict",
            )
        if self.series.is_censored.any():
            raise InputError(
                "ar1 needs exact values, and the series has censored ones. Take them as missing with the "
                "option missing, or remove ar1.",
                "conflict",
            )

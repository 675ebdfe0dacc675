"""Expressions are turned into Python source here, and from that into functions of arrays.

Generated source holds only numbers, operators, the function names below and variable names that
the caller makes up. No name that a user chose can appear in it.
"""

import functools
import graphlib
import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from calibrate.core.arrays import Floats, Values
from calibrate.model.symbolic import curves
from calibrate.model.symbolic.expressions import Expr, Step, collect_names, symbol
from calibrate.model.symbolic.sharing import list_shared_nodes

_CALLS = {
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.sin: "sin",
    sympy.cos: "cos",
    sympy.tanh: "tanh",
    sympy.sinh: "sinh",
    sympy.cosh: "cosh",
    sympy.Abs: "abs",
    sympy.sign: "sign",
    sympy.Heaviside: "step",
    Step: "step",
}
_CURVES = {
    curves.RandomWalk: "random_walk",
    curves.Spline: "spline",
    curves.SteppedWalk: "stepped_walk",
    curves.Pick: "pick",
    curves.Lookup: "lookup",
}
_FOLDS = {sympy.Min: "min", sympy.Max: "max"}
# These need only operators, so they serve arrays and the values of a kernel alike.
_COMMON_FUNCTIONS = {
    "fold": lambda function, *values: functools.reduce(function, values),
    "whole_power": lambda base, exponent: functools.reduce(operator.mul, [base] * exponent),
    "step": lambda x: 1.0 * (x >= 0.0),
    "sign": lambda x: 1.0 * (x > 0.0) - 1.0 * (x < 0.0),
}
ARRAY_FUNCTIONS = {
    **{
        name: getattr(np, name)
        for name in ("exp", "log", "sin", "cos", "tanh", "sinh", "cosh", "abs", "sqrt")
    },
    "min": np.minimum,
    "max": np.maximum,
    "power": np.power,
    "random_walk": curves.random_walk,
    "spline": curves.spline,
    "stepped_walk": curves.stepped_walk,
    "pick": curves.pick,
    "lookup": curves.lookup,
}


def write_source(expression: Expr, names: Mapping[Expr, str]) -> str:
    """Return Python source that is valid for arrays and for a kernel's values. `names` has the variables."""
    if expression.is_Symbol:
        return names[expression]
    if expression.is_number:
        value = complex(expression)
        return f"({value.real!r})" if np.isfinite(value) and not value.imag else "(1e999 - 1e999)"
    if expression.is_Mul or expression.is_Pow:
        return _write_product(expression, names)
    parts = [write_source(argument, names) for argument in expression.args]
    if expression.is_Add:
        return f"({' + '.join(parts)})"
    if expression.func in _CURVES:
        return f"{_CURVES[expression.func]}({', '.join(parts)})"
    if expression.func in _FOLDS:
        return f"fold({_FOLDS[expression.func]}, {', '.join(parts)})"
    # sympy brings in re and im where it cannot prove a value real. Here every value is.
    if expression.func is sympy.re:
        return parts[0]
    if expression.func in (sympy.im, sympy.arg):
        return "0.0"
    return f"{_CALLS[expression.func]}({parts[0]})"


def _write_product(expression: Expr, names: Mapping[Expr, str]) -> str:
    """Return the source of a product or a power, with one division for all its negative powers."""
    above: list[str] = []
    below: list[str] = []
    for factor in sympy.Mul.make_args(expression):
        if factor.is_Pow and not factor.is_number:
            inverse = factor.exp.is_number and factor.exp < 0
            (below if inverse else above).append(
                _write_power(factor.base, -factor.exp if inverse else factor.exp, names)
            )
        else:
            above.append(write_source(factor, names))
    top = " * ".join(above) or "1.0"
    return f"({top} / ({' * '.join(below)}))" if below else f"({top})"


def _write_power(base: Expr, exponent: Expr, names: Mapping[Expr, str]) -> str:
    """Return the source of a power. Small whole powers and square roots avoid the slow general function."""
    text = write_source(base, names)
    if exponent.is_Integer and exponent <= 4:
        return text if exponent == 1 else f"whole_power({text}, {exponent})"
    if exponent == sympy.S.Half:
        return f"sqrt({text})"
    return f"power({text}, {write_source(exponent, names)})"


def _extract_common(expressions: Sequence[Expr]) -> tuple[dict[Expr, Expr], list[Expr]]:
    """Return a variable for each common subexpression, and the expressions in terms of those variables.

    Each variable comes after those that it needs.
    """
    variables = (symbol(f"common {number}") for number in itertools.count())  # no user's name has a space
    shared = dict(zip(list_shared_nodes(expressions), variables, strict=False))
    bodies = [term.xreplace(shared) for term in (*(node.body for node in shared), *expressions)]
    common, reduced = sympy.cse(bodies, symbols=variables)
    # A factor such as π/60 is put back, since a kernel's functions take no plain numbers.
    numbers: dict[Expr, Expr] = {}
    assignments: dict[Expr, Expr] = {}
    for variable, value in [*common, *zip(shared.values(), reduced, strict=False)]:
        value = value.xreplace(numbers)
        (numbers if value.is_number else assignments)[variable] = value
    if shared:
        needs = {
            variable: sorted(value.free_symbols & assignments.keys(), key=str)
            for variable, value in assignments.items()
        }
        assignments = {name: assignments[name] for name in graphlib.TopologicalSorter(needs).static_order()}
    return assignments, [result.xreplace(numbers) for result in reduced[len(shared) :]]


def compile_function(
    expressions: Sequence[Expr], arguments: Sequence[Expr], functions: Mapping[str, Any]
) -> Callable[..., list[Any]]:
    """Return a Python function that takes the symbols `arguments` and returns a list of the expressions.

    It computes each common subexpression once, and takes exp, log and the like from `functions`.
    """
    known = {argument: f"a{index}" for index, argument in enumerate(arguments)}
    lines = [f"def formula({', '.join(known.values())}):"]
    assignments, results = _extract_common(expressions)
    for index, (variable, value) in enumerate(assignments.items()):
        lines.append(f"    s{index} = {write_source(value, known)}")
        known[variable] = f"s{index}"
    lines.append(f"    return [{', '.join(write_source(result, known) for result in results)}]")
    namespace: dict[str, Any] = {**_COMMON_FUNCTIONS, **functions}
    exec("\n".join(lines), namespace)
    return namespace["formula"]


class Formula:
    """A formula evaluates several expressions at once, from a mapping of names to numbers or arrays."""

    def __init__(self, expressions: Sequence[Expr]) -> None:
        expressions = [sympy.S(term) if isinstance(term, int | float) else term for term in expressions]
        self.names = sorted(collect_names(*expressions))
        self._is_empty = not expressions
        self._function = compile_function(expressions, list(map(symbol, self.names)), ARRAY_FUNCTIONS)

    def __call__(self, values: Values, shape: tuple[int, ...] = ()) -> Floats:
        """Return the results as an array `[expression, *shape]`. Invalid arithmetic silently gives NaN."""
        if self._is_empty:
            return np.empty((0, *shape))
        with np.errstate(all="ignore"):
            results = self._function(*(np.asarray(values[name], dtype=float) for name in self.names))
        stacked = np.empty((len(results), *shape))
        for index, result in enumerate(results):
            stacked[index] = result
        return stacked

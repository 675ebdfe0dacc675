"""A tree is written here in the model language, which has fewer functions than MathML and no conditions.

A condition becomes a product of `step` functions, whose value is 1 where it holds and 0 elsewhere.
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.exchange.trees import ONE, ZERO, Node, apply, name, number, product, refuse_feature, total
from calibrate.model.symbolic.expressions import parse_constant

_TWO = number(2)
_CALLS = {"exp": "exp", "ln": "log", **{call: call for call in ("sqrt", "sin", "cos", "tanh", "abs", "step")}}
_CONDITIONS = ("eq", "neq", "geq", "gt", "leq", "lt", "and", "or", "xor", "not", "implies")
#: The model language lacks these functions, so they are evaluated, and only for constant arguments.
_CONSTANT_FUNCTIONS: dict[str, Callable[..., float]] = {
    "floor": math.floor,
    "ceiling": math.ceil,
    "factorial": lambda x: math.gamma(x + 1),
    "quotient": lambda x, y: math.trunc(x / y),
    "rem": math.fmod,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "arcsec": lambda x: math.acos(1 / x),
    "arccsc": lambda x: math.asin(1 / x),
    "arccot": lambda x: math.atan(1 / x) if x else math.pi / 2,
}


def _subtract(left: Node, right: Node) -> Node:
    return left if right == ZERO else apply("minus", right) if left == ZERO else apply("minus", left, right)


def _divide(above: Node, below: Node) -> Node:
    return apply("divide", above, below)


def _negate(truth: Node) -> Node:
    """Return 1 - `truth`, for a formula whose value is 1 or 0."""
    is_negation = truth.operator == "minus" and truth.arguments[:-1] == (ONE,)
    return truth.arguments[1] if is_negation else ZERO if truth == ONE else _subtract(ONE, truth)


def _test_at_least(left: Node, right: Node) -> Node:
    """Return the tree that is 1 where `left` is at least `right`, and 0 elsewhere."""
    return apply("step", _subtract(left, right))


def _test_equal(left: Node, right: Node) -> Node:
    """Return the tree that is 1 where `left` equals `right`, and 0 elsewhere."""
    return product(_test_at_least(left, right), _test_at_least(right, left))


def _expand_hyperbolic(x: Node, sign: str) -> Node:
    """Return cosh(x) as exponentials if `sign` is "plus", and sinh(x) if it is "minus"."""
    return _divide(apply(sign, apply("exp", x), apply("exp", apply("minus", x))), _TWO)


def _expand_inverse_hyperbolic(x: Node, sign: str) -> Node:
    """Return arcsinh(x) as a logarithm if `sign` is "plus", and arccosh(x) if it is "minus"."""
    return apply("ln", total(x, apply("sqrt", apply(sign, apply("power", x, _TWO), ONE))))


def _expand_arctanh(x: Node) -> Node:
    return _divide(apply("ln", _divide(total(ONE, x), _subtract(ONE, x))), _TWO)


_IN_OTHER_TERMS: dict[str, Callable[..., Node]] = {
    "tan": lambda x: _divide(apply("sin", x), apply("cos", x)),
    "sec": lambda x: _divide(ONE, apply("cos", x)),
    "csc": lambda x: _divide(ONE, apply("sin", x)),
    "cot": lambda x: _divide(apply("cos", x), apply("sin", x)),
    "sinh": lambda x: _expand_hyperbolic(x, "minus"),
    "cosh": lambda x: _expand_hyperbolic(x, "plus"),
    "sech": lambda x: _divide(ONE, _expand_hyperbolic(x, "plus")),
    "csch": lambda x: _divide(ONE, _expand_hyperbolic(x, "minus")),
    "coth": lambda x: _divide(ONE, apply("tanh", x)),
    "arcsinh": lambda x: _expand_inverse_hyperbolic(x, "plus"),
    "arccosh": lambda x: _expand_inverse_hyperbolic(x, "minus"),
    "arctanh": _expand_arctanh,
    "arcsech": lambda x: _expand_inverse_hyperbolic(_divide(ONE, x), "minus"),
    "arccsch": lambda x: _expand_inverse_hyperbolic(_divide(ONE, x), "plus"),
    "arccoth": lambda x: _expand_arctanh(_divide(ONE, x)),
    "log": lambda base, x: _divide(apply("ln", x), apply("ln", base)),
    "root": lambda degree, x: apply("sqrt", x) if degree == _TWO else apply("power", x, _divide(ONE, degree)),
    "pi": lambda: name("pi"),
    "time": lambda: name("t"),
}
_COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "geq": _test_at_least,
    "leq": lambda left, right: _test_at_least(right, left),
    "gt": lambda left, right: _negate(_test_at_least(right, left)),
    "lt": lambda left, right: _negate(_test_at_least(left, right)),
    "eq": _test_equal,
    "neq": lambda left, right: _negate(_test_equal(left, right)),
}
_LOGIC: dict[str, Callable[..., Node]] = {
    "and": product,
    "not": _negate,
    "or": lambda *truths: _negate(product(*map(_negate, truths))),
    "xor": lambda *truths: reduce(lambda one, other: apply("abs", _subtract(one, other)), truths, ZERO),
    "implies": lambda premise, conclusion: _negate(product(premise, _negate(conclusion))),
}


def _lower_condition(node: Node) -> Node:
    """Return a formula that is 1 where the condition holds, and else 0. Any number but 0 counts as true."""
    lowered = _lower(node)
    return (
        lowered
        if node.operator in _CONDITIONS or lowered in (ZERO, ONE)
        else _negate(_test_equal(lowered, ZERO))
    )


def _list_variables(node: Node) -> set[str]:
    """Return the names in a tree, other than the constant pi."""
    return node.names - {"pi"}


def _guard(piece: Node, applies: Node, tested: set[str]) -> Node:
    """Return a piece of a piecewise formula in a form that stays finite where `applies` is 0.

    Every piece is evaluated everywhere. So a divisor, or the argument of a root or a logarithm, that uses one
    of the `tested` names of the conditions is replaced by 1 outside its piece.
    """
    if piece.operator == "step":
        return piece
    arguments = [_guard(argument, applies, tested) for argument in piece.arguments]
    is_whole_power = piece.operator == "power" and arguments[1] in (_TWO, number(3), number(4))
    index = {"divide": 1, "ln": 0, "sqrt": 0, "power": 0}.get(piece.operator)
    if index is not None and not is_whole_power and _list_variables(arguments[index]) & tested:
        arguments[index] = total(product(arguments[index], applies), _negate(applies))
    return Node(piece.operator, tuple(arguments), piece.leaf)


def _lower_piecewise(arguments: tuple[Node, ...]) -> Node:
    """Return a sum that equals the first piece whose condition holds, and is not finite if none holds.

    `arguments` alternate between values and conditions, and may end with a default value.
    """
    conditions = list(map(_lower_condition, arguments[1::2]))
    if len(arguments) % 2:  # the last value is MathML's "otherwise"
        conditions.append(ONE)
    terms, none_before, tested = [], ONE, set[str]().union(*map(_list_variables, conditions))
    for value, holds in zip(arguments[::2], conditions, strict=True):
        if holds != ZERO and none_before != ZERO:
            applies = product(none_before, holds)
            if value != ZERO:
                terms.append(product(_guard(_lower(value), applies, tested), applies))
            none_before = ZERO if holds == ONE else product(none_before, _negate(holds))
    return total(*terms, ZERO if none_before == ZERO else apply("ln", _negate(none_before)))


def _evaluate_call(operator: str, arguments: list[Node]) -> Node:
    """Return the value of a function that the model language lacks. Raise if an argument is not constant."""
    if any(map(_list_variables, arguments)):
        raise refuse_feature(say('the function "{name}" of a variable', name=operator))
    return number(
        _CONSTANT_FUNCTIONS[operator](*(parse_constant(_write(argument)[0]) for argument in arguments))
    )


def _lower(node: Node) -> Node:
    """Return an equal formula that has only the operators of the model language."""
    operator = node.operator
    if operator == "piecewise":
        return _lower_piecewise(node.arguments)
    if operator in _LOGIC:
        return _LOGIC[operator](*map(_lower_condition, node.arguments))
    arguments = list(map(_lower, node.arguments))
    if operator in _COMPARISONS:
        return product(*(_COMPARISONS[operator](*pair) for pair in pairwise(arguments)))
    if operator in _CONSTANT_FUNCTIONS:
        return _evaluate_call(operator, arguments)
    if operator in ("min", "max") and len(arguments) == 1:
        return arguments[0]
    if rewrite := (_IN_OTHER_TERMS | {"plus": total, "times": product}).get(operator):
        return rewrite(*arguments)
    if operator == "number" and not math.isfinite(node.leaf):
        raise refuse_feature(say("a value that is infinite or not a number"), say("Give it a finite value."))
    if operator == "delay":
        raise refuse_feature(say("a delay"), say("Remove it, and give the compartment [stages] afterwards."))
    if operator not in (*_CALLS, "number", "name", "minus", "divide", "power", "min", "max"):
        raise refuse_feature(f'"{operator}"')
    return Node(operator, tuple(arguments), node.leaf)


_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def _write_operand(node: Node, least: int) -> str:
    """Return a formula's text, in parentheses if its precedence is below `least`."""
    text, precedence = _write(node)
    return text if precedence >= least else f"({text})"


def _write(node: Node) -> tuple[str, int]:
    """Return the text of a lowered formula, and the precedence of its outermost operator."""
    match node.operator, node.arguments:
        case "number", _:
            return repr(node.leaf + 0.0).removesuffix(".0"), _SUM if node.leaf < 0 else _ATOM
        case "name", _:
            return node.leaf, _ATOM
        case "plus", terms:
            return " + ".join(_write_operand(term, _SUM) for term in terms).replace(" + -", " - "), _SUM
        case "minus", [only]:
            return f"-{_write_operand(only, _PRODUCT)}", _SUM
        case "minus", [left, right]:
            return f"{_write_operand(left, _SUM)} - {_write_operand(right, _PRODUCT)}", _SUM
        case "times", factors:
            return " * ".join(_write_operand(factor, _PRODUCT) for factor in factors), _PRODUCT
        case "divide", [above, below]:
            return f"{_write_operand(above, _PRODUCT)} / {_write_operand(below, _POWER)}", _PRODUCT
        case "power", [base, exponent]:
            return f"{_write_operand(base, _ATOM)}^{_write_operand(exponent, _ATOM)}", _POWER
    arguments = ", ".join(_write(argument)[0] for argument in node.arguments)
    return f"{_CALLS.get(node.operator, node.operator)}({arguments})", _ATOM


def write_expression(node: Node) -> str | float:
    """Return a formula as a model file has it: a number if it is one, and otherwise text."""
    try:
        lowered = _lower(node)
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(
            "a function in it has the wrong number of arguments, or one outside its domain. Correct it.",
            "invalid-value",
        ) from None
    if lowered.operator == "number":
        return int(lowered.leaf) if lowered.leaf.is_integer() and abs(lowered.leaf) < 1e15 else lowered.leaf
    return _write(lowered)[0]

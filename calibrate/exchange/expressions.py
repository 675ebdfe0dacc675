"""A tree as an expression of the model language, which has fewer functions than MathML and no conditions."""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.exchange.trees import ONE, ZERO, Node, apply, name, number, product, total, unsupported
from calibrate.model.symbolic.expressions import constant

_TWO = number(2)
_CALLS = {"exp": "exp", "ln": "log", **{call: call for call in ("sqrt", "sin", "cos", "tanh", "abs", "step")}}
_CONDITIONS = ("eq", "neq", "geq", "gt", "leq", "lt", "and", "or", "xor", "not", "implies")
#: These can be worked out where their arguments are plain numbers.
_OF_NUMBERS: dict[str, Callable[..., float]] = {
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


def _minus(left: Node, right: Node) -> Node:
    return left if right == ZERO else apply("minus", right) if left == ZERO else apply("minus", left, right)


def _over(above: Node, below: Node) -> Node:
    return apply("divide", above, below)


def _not(truth: Node) -> Node:
    is_negation = truth.operator == "minus" and truth.arguments[:-1] == (ONE,)
    return truth.arguments[1] if is_negation else ZERO if truth == ONE else _minus(ONE, truth)


def _at_least(left: Node, right: Node) -> Node:
    return apply("step", _minus(left, right))


def _equal(left: Node, right: Node) -> Node:
    return product(_at_least(left, right), _at_least(right, left))


def _hyperbolic(x: Node, sign: str) -> Node:
    return _over(apply(sign, apply("exp", x), apply("exp", apply("minus", x))), _TWO)


def _area(x: Node, sign: str) -> Node:
    return apply("ln", total(x, apply("sqrt", apply(sign, apply("power", x, _TWO), ONE))))


def _area_tangent(x: Node) -> Node:
    return _over(apply("ln", _over(total(ONE, x), _minus(ONE, x))), _TWO)


_IN_OTHER_TERMS: dict[str, Callable[..., Node]] = {
    "tan": lambda x: _over(apply("sin", x), apply("cos", x)),
    "sec": lambda x: _over(ONE, apply("cos", x)),
    "csc": lambda x: _over(ONE, apply("sin", x)),
    "cot": lambda x: _over(apply("cos", x), apply("sin", x)),
    "sinh": lambda x: _hyperbolic(x, "minus"),
    "cosh": lambda x: _hyperbolic(x, "plus"),
    "sech": lambda x: _over(ONE, _hyperbolic(x, "plus")),
    "csch": lambda x: _over(ONE, _hyperbolic(x, "minus")),
    "coth": lambda x: _over(ONE, apply("tanh", x)),
    "arcsinh": lambda x: _area(x, "plus"),
    "arccosh": lambda x: _area(x, "minus"),
    "arctanh": _area_tangent,
    "arcsech": lambda x: _area(_over(ONE, x), "minus"),
    "arccsch": lambda x: _area(_over(ONE, x), "plus"),
    "arccoth": lambda x: _area_tangent(_over(ONE, x)),
    "log": lambda base, x: _over(apply("ln", x), apply("ln", base)),
    "root": lambda degree, x: apply("sqrt", x) if degree == _TWO else apply("power", x, _over(ONE, degree)),
    "pi": lambda: name("pi"),
    "time": lambda: name("t"),
}
_COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "geq": _at_least,
    "leq": lambda left, right: _at_least(right, left),
    "gt": lambda left, right: _not(_at_least(right, left)),
    "lt": lambda left, right: _not(_at_least(left, right)),
    "eq": _equal,
    "neq": lambda left, right: _not(_equal(left, right)),
}
_LOGIC: dict[str, Callable[..., Node]] = {
    "and": product,
    "not": _not,
    "or": lambda *truths: _not(product(*map(_not, truths))),
    "xor": lambda *truths: reduce(lambda one, other: apply("abs", _minus(one, other)), truths, ZERO),
    "implies": lambda premise, conclusion: _not(product(premise, _not(conclusion))),
}


def _truth(node: Node) -> Node:
    """1 or 0. Any number but 0 counts as true."""
    lowered = _lowered(node)
    return lowered if node.operator in _CONDITIONS or lowered in (ZERO, ONE) else _not(_equal(lowered, ZERO))


def _variables(node: Node) -> set[str]:
    return node.names - {"pi"}


def _guarded(piece: Node, applies: Node, tested: set[str]) -> Node:
    """Every piece is worked out. Where it does not apply, 1 replaces a tested divisor, root or log."""
    if piece.operator == "step":
        return piece
    arguments = [_guarded(argument, applies, tested) for argument in piece.arguments]
    is_whole_power = piece.operator == "power" and arguments[1] in (_TWO, number(3), number(4))
    index = {"divide": 1, "ln": 0, "sqrt": 0, "power": 0}.get(piece.operator)
    if index is not None and not is_whole_power and _variables(arguments[index]) & tested:
        arguments[index] = total(product(arguments[index], applies), _not(applies))
    return Node(piece.operator, tuple(arguments), piece.leaf)


def _piecewise(arguments: tuple[Node, ...]) -> Node:
    """The first piece whose condition holds. Where none does and there is no other, it is not finite."""
    conditions = [*map(_truth, arguments[1::2]), *[ONE] * (len(arguments) % 2)]
    terms, none_before, tested = [], ONE, set[str]().union(*map(_variables, conditions))
    for value, holds in zip(arguments[::2], conditions, strict=True):
        if holds != ZERO and none_before != ZERO:
            applies = product(none_before, holds)
            terms += [] if value == ZERO else [product(_guarded(_lowered(value), applies, tested), applies)]
            none_before = ZERO if holds == ONE else product(none_before, _not(holds))
    return total(*terms, ZERO if none_before == ZERO else apply("ln", _not(none_before)))


def _worked_out(operator: str, arguments: list[Node]) -> Node:
    if any(map(_variables, arguments)):
        raise unsupported(say('the function "{name}" of a variable', name=operator))
    return number(_OF_NUMBERS[operator](*(constant(_written(argument)[0]) for argument in arguments)))


def _lowered(node: Node) -> Node:
    """With only the operators that the model language has."""
    operator = node.operator
    if operator == "piecewise":
        return _piecewise(node.arguments)
    if operator in _LOGIC:
        return _LOGIC[operator](*map(_truth, node.arguments))
    arguments = list(map(_lowered, node.arguments))
    if operator in _COMPARISONS:
        return product(*(_COMPARISONS[operator](*pair) for pair in pairwise(arguments)))
    if operator in _OF_NUMBERS:
        return _worked_out(operator, arguments)
    if operator in ("min", "max") and len(arguments) == 1:
        return arguments[0]
    if rewrite := (_IN_OTHER_TERMS | {"plus": total, "times": product}).get(operator):
        return rewrite(*arguments)
    if operator == "number" and not math.isfinite(node.leaf):
        raise unsupported(say("a value that is infinite or not a number"), say("Give it a finite value."))
    if operator == "delay":
        raise unsupported(say("a delay"), say("Remove it, and give the compartment [stages] afterwards."))
    if operator not in (*_CALLS, "number", "name", "minus", "divide", "power", "min", "max"):
        raise unsupported(f'"{operator}"')
    return Node(operator, tuple(arguments), node.leaf)


_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def _within(node: Node, least: int) -> str:
    text, precedence = _written(node)
    return text if precedence >= least else f"({text})"


def _written(node: Node) -> tuple[str, int]:
    """With how tightly it binds."""
    match node.operator, node.arguments:
        case "number", _:
            return repr(node.leaf + 0.0).removesuffix(".0"), _SUM if node.leaf < 0 else _ATOM
        case "name", _:
            return node.leaf, _ATOM
        case "plus", terms:
            return " + ".join(_within(term, _SUM) for term in terms).replace(" + -", " - "), _SUM
        case "minus", [only]:
            return f"-{_within(only, _PRODUCT)}", _SUM
        case "minus", [left, right]:
            return f"{_within(left, _SUM)} - {_within(right, _PRODUCT)}", _SUM
        case "times", factors:
            return " * ".join(_within(factor, _PRODUCT) for factor in factors), _PRODUCT
        case "divide", [above, below]:
            return f"{_within(above, _PRODUCT)} / {_within(below, _POWER)}", _PRODUCT
        case "power", [base, exponent]:
            return f"{_within(base, _ATOM)}^{_within(exponent, _ATOM)}", _POWER
    arguments = ", ".join(_written(argument)[0] for argument in node.arguments)
    return f"{_CALLS.get(node.operator, node.operator)}({arguments})", _ATOM


def expression(node: Node) -> str | float:
    """As a model file has it: a number, or else text."""
    try:
        lowered = _lowered(node)
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(
            "a function in it has the wrong number of arguments, or one outside its domain. Correct it.",
            "invalid-value",
        ) from None
    if lowered.operator == "number":
        return int(lowered.leaf) if lowered.leaf.is_integer() and abs(lowered.leaf) < 1e15 else lowered.leaf
    return _written(lowered)[0]

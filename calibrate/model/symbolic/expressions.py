"""The expressions of models and configs are sympy expressions, which this module builds from text.

Each is rebuilt node by node from its syntax tree, and only the kinds of node below are accepted.
"""

import ast
import math
import re
from collections.abc import Callable, Mapping

import sympy

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.messages import join_messages, say
from calibrate.model.symbolic.calls import Call
from calibrate.model.symbolic.dimensions import NAME, refuse_sum
from calibrate.model.symbolic.indices import ExpressionText
from calibrate.model.symbolic.sharing import Expr, share
from calibrate.model.symbolic.syntax import (
    FUNCTIONS,
    GRAMMAR,
    ExpandedSum,
    SyntaxTree,
    explain_lookalike,
    explain_typos,
    refuse_depth,
)


def symbol(name: str) -> Expr:
    """Return the sympy symbol for a name. Every symbol is real, so that sympy can simplify."""
    return sympy.Symbol(name, real=True)


def collect_names(*expressions: Expr) -> set[str]:
    """Return the names of the symbols in the expressions."""
    return {variable.name for expression in expressions for variable in expression.free_symbols}


TIME = symbol("t")
ZERO = sympy.Integer(0)


class Step(sympy.Function):
    """The step function is 1 where its argument is at least 0, and 0 below. Its derivative is taken as 0."""

    is_real = True

    @classmethod
    def eval(cls, argument: Expr) -> Expr | None:
        return sympy.Integer(int(bool(argument >= 0))) if argument.is_comparable else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return ZERO


_UNARY: dict[str, Callable[[Expr], Expr]] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
    "abs": sympy.Abs,
    "step": Step,
}
_VARIADIC = {"min": sympy.Min, "max": sympy.Max}
_CONSTANTS = {"pi": sympy.pi}
_RESERVED = {
    "t": say("time"),
    "pi": say("the number π"),
    **dict.fromkeys(("time", "draw", "chain"), say("an axis of the results")),
}


def check_name(name: str) -> None:
    """Raise unless `name` can name a parameter, a state or a definition."""
    if not re.fullmatch(NAME, name):
        raise InputError(
            '"{name}" cannot be a name. Use letters, digits and _, and start with a letter.',
            "syntax",
            name=name,
        )
    if name in _RESERVED:
        raise InputError(
            '"{name}" is taken: it means {reserved}. Choose another name.',
            "conflict",
            name=name,
            reserved=_RESERVED[name],
        )


class _ExpressionBuilder:
    """A builder turns the nodes of one syntax tree into expressions, looking each name up in `scope`."""

    def __init__(self, tree: SyntaxTree, scope: Mapping[str, Expr]) -> None:
        self._tree, self._text, self._scope = tree, tree.text, scope

    def build(self, node: ast.expr) -> Expr:
        """Return the expression of a node, or raise if it is not allowed or is not finite and real."""
        try:
            return self._require_finite(self._convert(node))
        except RecursionError:
            raise refuse_depth() from None
        except (OverflowError, ZeroDivisionError):
            raise self._refuse_infinite() from None

    def _refuse_infinite(self) -> InputError:
        """Return the error for an expression that is not a finite real number."""
        return InputError(
            "`{text}` is not a finite real number. Look for a division by zero, the log or root of a "
            "negative number, or a power that is too large.",
            "invalid-value",
            text=self._text,
        )

    def _require_finite(self, expression: Expr) -> Expr:
        """Return `expression`, or raise if any number in it is infinite, NaN or complex."""
        if expression.has(sympy.zoo, sympy.nan, sympy.I):
            raise self._refuse_infinite()
        numbers = [expression] if expression.is_number else expression.atoms(sympy.Number)
        if not all(math.isfinite(abs(value := complex(number))) and not value.imag for number in numbers):
            raise self._refuse_infinite()
        return expression

    def _convert(self, node: ast.expr) -> Expr:
        """Return the expression of a node, or raise if that kind of node is not allowed."""
        match node:
            case ast.Constant(value=int() as whole):
                return sympy.Integer(whole)
            case ast.Constant(value=float() as real):
                return sympy.Float(real)
            case ast.Name(id=masked):
                return self._look_up(self._tree.unmask(masked))
            case ast.UnaryOp(op=ast.USub()):
                return -self._convert(node.operand)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._convert(node.operand)
            case ast.BinOp():
                return self._apply_operator(node.op, self._convert(node.left), self._convert(node.right))
            case ExpandedSum():
                return sympy.Add(*map(self._convert, node.terms))
            case ast.Call(func=ast.Name(id=masked), keywords=[]):
                return self._apply_function(self._tree.unmask(masked), node.args)
        raise self._tree.refuse()

    def _look_up(self, name: str) -> Expr:
        """Return what a name stands for in the scope, or raise with the nearest known name."""
        if name in self._scope:
            return share(self._scope[name])
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        text = self._text
        if "[" in name:
            raise InputError(
                "`{text}` has an index, which needs [dimensions] in the model.", "syntax", text=text
            )
        hint = explain_lookalike(name) or (
            suggest_name(name, self._scope) if self._scope else say("Only numbers can be used here.")
        )
        raise InputError(
            'unknown name "{name}" in `{text}`. {hint}', "unknown-name", name=name, text=text, hint=hint
        )

    def _apply_operator(self, operator: ast.operator, left: Expr, right: Expr) -> Expr:
        """Return the result of one of + - * / and **, or raise for any other operator."""
        match operator:
            case ast.Add():
                return left + right
            case ast.Sub():
                return left - right
            case ast.Mult():
                return left * right
            case ast.Div():
                return self._require_finite(left / right)
            case ast.Pow():
                # An exact power of exact numbers, such as 9**9**9, can take for ever.
                if right.is_number and abs(right) > 64:
                    right = sympy.Float(float(right))
                return self._require_finite(left**right)
        raise self._tree.refuse()

    def _apply_function(self, name: str, nodes: list[ast.expr]) -> Expr:
        """Return one of FUNCTIONS applied to `nodes`, or raise for another name or number of arguments."""
        if name == "delay":
            raise InputError(
                "`{text}` has a delay, which an ordinary differential equation cannot have. Give the "
                "compartment [stages] in the model file, as in I = 10: the more stages, the nearer its stay "
                "is to a fixed time.",
                "syntax",
                text=self._text,
            )
        if name == "sum":
            raise refuse_sum(self._text)
        if name not in FUNCTIONS:
            raise InputError(
                '"{name}" in `{text}` is not an allowed function. {grammar}',
                "syntax",
                name=name,
                text=self._text,
                grammar=GRAMMAR,
            )
        arguments = list(map(self._convert, nodes))
        if name in _VARIADIC and len(arguments) >= 2:
            self._tree.check_commas(name, nodes)
            return _VARIADIC[name](*arguments)
        if name in _UNARY and len(arguments) == 1:
            return self._require_finite(_UNARY[name](arguments[0]))
        problem = say(
            "{name} takes {wanted}, and `{text}` gives it {count}.",
            name=name,
            wanted=say("two or more values") if name in _VARIADIC else say("one value"),
            text=self._text,
            count=len(arguments),
        )
        raise InputError(join_messages(problem, explain_typos(self._text)), "syntax")


def parse(text: ExpressionText, scope: Mapping[str, Expr]) -> Expr:
    """Return the expression in `text`, with each name replaced by what it stands for in `scope`.

    A text that stands for several strata is read for the first of them.
    """
    tree = SyntaxTree(text)
    return _ExpressionBuilder(tree, scope).build(tree.expand_indices()[0])


def parse_call(text: ExpressionText, scope: Mapping[str, Expr]) -> Call:
    """Return the function name and the arguments in a text such as "normal(2, 1)" or "poisson"."""
    tree = SyntaxTree(text)
    build = _ExpressionBuilder(tree, scope).build
    match tree.expand_indices()[0]:
        case ast.Name(id=masked):
            return Call(tree.text, tree.unmask(masked), (), {})
        case ast.Call(func=ast.Name(id=masked), args=positional, keywords=keywords):
            named = {tree.unmask(keyword.arg): build(keyword.value) for keyword in keywords if keyword.arg}
            if len(named) == len(keywords):
                return Call(tree.text, tree.unmask(masked), tuple(map(build, positional)), named)
    raise InputError(
        "`{text}` should be a name with its values, such as normal(2, 1).", "syntax", text=tree.text
    )


def parse_constant(text: ExpressionText) -> float:
    """Return the value of a number, or of an expression of numbers such as "1/7"."""
    if isinstance(text, float) and math.isfinite(text):
        return float(text)
    return float(parse(text, {}))


def read_names(text: ExpressionText) -> set[str]:
    """Return the names that `text` refers to, leaving out the functions that it calls."""
    return set(SyntaxTree(text).list_names())


def is_constant(text: ExpressionText) -> bool:
    """Return whether `text` is a number, or an expression that has no name but pi."""
    return isinstance(text, int | float) or read_names(text) <= _CONSTANTS.keys()

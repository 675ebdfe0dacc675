"""The expression language of models and configs.

Text is parsed with Python's `ast` and rebuilt node by node as a sympy expression. Only the node
kinds below are accepted, and nothing that the user wrote is ever evaluated as code.
"""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy

from calibrate.core.errors import InputError, listing, suggestion
from calibrate.core.limits import LONGEST_EXPRESSION
from calibrate.model.sharing import share

Expr = Any  # sympy's classes carry no usable annotations


def symbol(name: str) -> Expr:
    return sympy.Symbol(name, real=True)


def names_in(*expressions: Expr) -> set[str]:
    return {found.name for expression in expressions for found in expression.free_symbols}


TIME = symbol("t")
ZERO = sympy.Integer(0)


class Step(sympy.Function):
    """1 where the argument is at least 0, and 0 below."""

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
FUNCTIONS = (*_UNARY, *_VARIADIC)
_CONSTANTS = {"pi": sympy.pi}

_TOKEN = re.compile(r"(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d]\w*)")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])(\d+),(\d+)(?![.\d])")
# What word processors and PDF files put in place of an operator.
_LOOKALIKES = dict.fromkeys("‐‑‒–—−", "-") | dict.fromkeys("×·⋅∗", "*") | {"÷": "/", "²": "**2", "³": "**3"}
_GRAMMAR = f"Expressions take numbers, names, + - * / ** ^, parentheses and {', '.join(FUNCTIONS)}."


def is_name(text: str) -> bool:
    return re.fullmatch(r"[^\W\d]\w*", text) is not None


def _lookalike(text: str) -> str:
    for character in text:
        if character in _LOOKALIKES:
            name = unicodedata.name(character).lower()
            return f'"{character}" is the character "{name}". Type {_LOOKALIKES[character]} in its place.'
    return ""


def _mistyped(text: str) -> str:
    """The likely cause of a fault in text that was pasted, or written as in a spreadsheet. Or nothing."""
    causes = [_lookalike(text)]
    if comma := _DECIMAL_COMMA.search(text):
        causes.append(f"Decimals take a point, not a comma: write {comma[1]}.{comma[2]} for {comma[0]}.")
    if ";" in text:
        causes.append("Separate values with a comma, not a semicolon.")
    return " ".join(filter(None, causes))


@dataclass(frozen=True)
class Call:
    """A top-level call such as `normal(2, 1, lower=0)`: how priors and noises are written."""

    text: str
    name: str
    positional: tuple[Expr, ...]
    keywords: Mapping[str, Expr]

    def bind(self, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Expr]:
        """The arguments by name. Optional ones are given by keyword only."""
        usage = _mistyped(self.text) or f"Write {self.name}({', '.join(required)})."
        if len(self.positional) > len(required):
            values = "one value" if len(required) == 1 else f"{len(required)} values"
            raise InputError(f"{self.name} takes {values}, not {len(self.positional)}. {usage}")
        bound = dict(zip(required, self.positional, strict=False))
        for key, value in self.keywords.items():
            if key not in required + optional:
                raise InputError(
                    f'{self.name} has no argument "{key}". {suggestion(key, required + optional)}'
                )
            if key in bound:
                raise InputError(f'{self.name} is given "{key}" twice. {usage}')
            bound[key] = value
        if missing := [key for key in required if key not in bound]:
            raise InputError(f"{self.name} lacks {listing(missing)}. {usage}")
        return bound


class _Source:
    """One piece of text as a syntax tree, its names masked so that `lambda` is a name like any other."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []
        if len(text) > LONGEST_EXPRESSION:
            raise InputError(
                f"the expression is over {LONGEST_EXPRESSION} characters long. Name its parts in [define]."
            )
        if "#" in text:
            raise self.refusal()
        self._masked = _TOKEN.sub(self._mask, " ".join(text.split())).replace("^", "**")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.root = ast.parse(self._masked, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            way = _mistyped(text) or f"Check the parentheses, and write every product with *. {_GRAMMAR}"
            raise InputError(f"cannot read `{text}`. {way}") from None

    def _mask(self, token: re.Match[str]) -> str:
        if token["number"]:
            return token["number"]
        self.names.append(token["name"])
        return f" n{len(self.names) - 1} " if token.start() else f"n{len(self.names) - 1} "

    def name(self, masked: str) -> str:
        return self.names[int(masked[1:])]

    def refusal(self) -> InputError:
        return InputError(f"`{self.text}` is not an allowed expression. {_mistyped(self.text) or _GRAMMAR}")

    def expression(self, node: ast.expr, scope: Mapping[str, Expr]) -> Expr:
        try:
            return self._checked(self._build(node, scope))
        except RecursionError:
            raise InputError("the expression is nested too deeply. Name its parts in [define].") from None
        except (OverflowError, ZeroDivisionError):
            raise self._not_finite() from None

    def _not_finite(self) -> InputError:
        return InputError(
            f"`{self.text}` is not a finite real number. Look for a division by zero, "
            "the log or root of a negative number, or a power that is too large."
        )

    def _checked(self, expression: Expr) -> Expr:
        if expression.has(sympy.zoo, sympy.nan, sympy.I):
            raise self._not_finite()
        numbers = [expression] if expression.is_number else expression.atoms(sympy.Number)
        if not all(math.isfinite(abs(value := complex(number))) and not value.imag for number in numbers):
            raise self._not_finite()
        return expression

    def _build(self, node: ast.expr, scope: Mapping[str, Expr]) -> Expr:
        match node:
            case ast.Constant(value=int() as whole):
                return sympy.Integer(whole)
            case ast.Constant(value=float() as real):
                return sympy.Float(real)
            case ast.Name(id=masked):
                return self._look_up(self.name(masked), scope)
            case ast.UnaryOp(op=ast.USub()):
                return -self._build(node.operand, scope)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._build(node.operand, scope)
            case ast.BinOp():
                return self._combine(node.op, self._build(node.left, scope), self._build(node.right, scope))
            case ast.Call(func=ast.Name(id=masked), keywords=[]):
                return self._apply(self.name(masked), node.args, scope)
        raise self.refusal()

    def _look_up(self, name: str, scope: Mapping[str, Expr]) -> Expr:
        if name in scope:
            return share(scope[name])
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        hint = _lookalike(name) or (suggestion(name, scope) if scope else "Only numbers can be used here.")
        raise InputError(f'unknown name "{name}" in `{self.text}`. {hint}')

    def _combine(self, operator: ast.operator, left: Expr, right: Expr) -> Expr:
        match operator:
            case ast.Add():
                return left + right
            case ast.Sub():
                return left - right
            case ast.Mult():
                return left * right
            case ast.Div():
                return self._checked(left / right)
            case ast.Pow():
                # An exact power of exact numbers can take for ever: 9**9**9.
                if right.is_number and abs(right) > 64:
                    right = sympy.Float(float(right))
                return self._checked(left**right)
        raise self.refusal()

    def _apply(self, name: str, nodes: list[ast.expr], scope: Mapping[str, Expr]) -> Expr:
        if name not in FUNCTIONS:
            raise InputError(f'"{name}" in `{self.text}` is not an allowed function. {_GRAMMAR}')
        arguments = [self._build(node, scope) for node in nodes]
        if name in _VARIADIC and len(arguments) >= 2:
            self._check_commas(name, nodes)
            return _VARIADIC[name](*arguments)
        if name in _UNARY and len(arguments) == 1:
            return self._checked(_UNARY[name](arguments[0]))
        wanted = "two or more values" if name in _VARIADIC else "one value"
        problem = f"{name} takes {wanted}, and `{self.text}` gives it {len(arguments)}."
        raise InputError(f"{problem} {_mistyped(self.text)}".strip())

    def _check_commas(self, name: str, nodes: list[ast.expr]) -> None:
        """min(0,2, 1) is valid as it stands, and would be 0 where 0.2 was meant."""
        masked, commas = self._masked.encode(), list(pairwise(nodes))
        between_digits = [
            (left, right)
            for left, right in commas
            if re.search(rb"(?<![\w.])\d+$", masked[: left.end_col_offset])
            and re.match(rb",(\d+(?![.\d])|\d{3}\.)", masked[left.end_col_offset :])
        ]
        if between_digits and len(commas) > 1:
            doubt = (
                f"`{self.text}` gives {name} {len(nodes)} values, and has a comma between digits. "
                f"{_mistyped(self.text) or 'Numbers take no thousands mark.'} If they are separate values, "
                f"put a space after the comma."
            )
            if ", " in self.text or any(
                isinstance(a, ast.Constant) and isinstance(b, ast.Constant) for a, b in between_digits
            ):
                raise InputError(doubt)
            warnings.warn(doubt, stacklevel=1)


def parse(text: str | float, scope: Mapping[str, Expr]) -> Expr:
    """The expression in `text`, each name replaced by what it stands for in `scope`."""
    source = _Source(str(text))
    return source.expression(source.root, scope)


def constant(text: str | float) -> float:
    """The value of a number, or of an expression such as "1/7"."""
    return float(parse(text, {}))


def syntax(text: str | float) -> tuple[ast.expr, Callable[[str], str]]:
    """The tree of an expression as written, for typesetting, and what each masked name stands for."""
    source = _Source(str(text))
    return source.root, source.name


def mentioned(text: str | float) -> set[str]:
    """The names that `text` refers to, leaving out the functions that it calls."""
    source = _Source(str(text))
    called = {id(node.func) for node in ast.walk(source.root) if isinstance(node, ast.Call)}
    names = [node for node in ast.walk(source.root) if isinstance(node, ast.Name) and id(node) not in called]
    return {source.name(node.id) for node in names}


def parse_call(text: str, scope: Mapping[str, Expr]) -> Call:
    source = _Source(text)
    match source.root:
        case ast.Name(id=masked):
            return Call(text, source.name(masked), (), {})
        case ast.Call(func=ast.Name(id=masked), args=positional, keywords=keywords):
            named = {source.name(k.arg): source.expression(k.value, scope) for k in keywords if k.arg}
            if len(named) == len(keywords):
                return Call(
                    text, source.name(masked), tuple(source.expression(n, scope) for n in positional), named
                )
    raise InputError(f"`{text}` should be a name with its values, such as normal(2, 1).")

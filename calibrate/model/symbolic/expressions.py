"""The expression language of models and configs.

Text is parsed with Python's `ast` and rebuilt node by node as a sympy expression. Only the node
kinds below are accepted, and nothing that the user wrote is ever evaluated as code.
"""

import ast
import copy
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy

from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.limits import LONGEST_EXPRESSION, MOST_TERMS
from calibrate.core.messages import join_messages, say
from calibrate.model.symbolic.indices import NAME, Binding, Indexed, Strata, unreadable_sum
from calibrate.model.symbolic.sharing import share

Expr = Any  # sympy's classes carry no usable annotations


def symbol(name: str) -> Expr:
    return sympy.Symbol(name, real=True)


def names_in(*expressions: Expr) -> set[str]:
    return {variable.name for expression in expressions for variable in expression.free_symbols}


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

# A name takes its indices with it. The clauses of a sum become a second argument, and are masked like a name.
_TOKEN = re.compile(
    r"(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    rf"|(?P<clauses>for {NAME} in [^()]*(?=\)))|(?P<name>{NAME}(?: ?\[[^\[\]]*\])?)"
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])(\d+),(\d+)(?![.\d])")
# What word processors and PDF files put in place of an operator.
_LOOKALIKES = dict.fromkeys("‐‑‒–—−", "-") | dict.fromkeys("×·⋅∗", "*") | {"÷": "/", "²": "**2", "³": "**3"}
_GRAMMAR = say(
    "Expressions take numbers, names, + - * / ** ^, parentheses and {names}.", names=", ".join(FUNCTIONS)
)


def is_name(text: str) -> bool:
    return re.fullmatch(NAME, text) is not None


_RESERVED = {
    "t": say("time"),
    "pi": say("the number π"),
    "time": say("an axis of the results"),
    "draw": say("an axis of the results"),
    "chain": say("an axis of the results"),
}


def check_name(name: str) -> None:
    if not is_name(name):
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


def _lookalike(text: str) -> str:
    for character in text:
        if character in _LOOKALIKES:
            name = unicodedata.name(character).lower()
            return say(
                '"{character}" is the character "{name}". Type {lookalike} in its place.',
                character=character,
                name=name,
                lookalike=_LOOKALIKES[character],
            )
    return ""


def _mistyped(text: str) -> str:
    """The likely cause of a fault in text that was pasted, or written as in a spreadsheet. Or nothing."""
    causes = [_lookalike(text)]
    if comma := _DECIMAL_COMMA.search(text):
        causes.append(
            say(
                "Decimals take a point, not a comma: write {whole}.{fraction} for {written}.",
                whole=comma[1],
                fraction=comma[2],
                written=comma[0],
            )
        )
    if ";" in text:
        causes.append(say("Separate values with a comma, not a semicolon."))
    return join_messages(*causes)


@dataclass(frozen=True)
class Call:
    """A top-level call such as `normal(2, 1, lower=0)`: how priors and noises are written."""

    text: str
    name: str
    positional: tuple[Expr, ...]
    keywords: Mapping[str, Expr]

    def bind(self, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Expr]:
        """The arguments by name. Optional ones are given by keyword only."""
        usage = _mistyped(self.text) or say(
            "Write {name}({names}).", name=self.name, names=", ".join(required)
        )
        if len(self.positional) > len(required):
            values = say("one value") if len(required) == 1 else say("{count} values", count=len(required))
            raise InputError(
                "{name} takes {values}, not {count}. {usage}",
                "syntax",
                name=self.name,
                values=values,
                count=len(self.positional),
                usage=usage,
            )
        bound = dict(zip(required, self.positional, strict=False))
        for key, value in self.keywords.items():
            if key not in required + optional:
                raise InputError(
                    '{name} has no argument "{key}". {hint}',
                    "unknown-name",
                    name=self.name,
                    key=key,
                    hint=suggest_name(key, required + optional),
                )
            if key in bound:
                raise InputError(
                    '{name} is given "{key}" twice. {usage}', "conflict", name=self.name, key=key, usage=usage
                )
            bound[key] = value
        if missing := [key for key in required if key not in bound]:
            raise InputError(
                "{name} lacks {names}. {usage}",
                "missing",
                name=self.name,
                names=quote_names(missing),
                usage=usage,
            )
        return bound


def _too_deep() -> InputError:
    return InputError("the expression is nested too deeply. Name its parts in [define].", "too-large")


class _Sum(ast.expr):
    _fields = ("terms",)
    terms: list[ast.expr]


def summed(node: ast.expr, unmask: Callable[[str], str]) -> tuple[ast.expr, str] | None:
    """The term and the clauses, if `node` is a sum over strata."""
    match node:
        case ast.Call(func=ast.Name(id=function), args=[term, ast.Name(id=clauses)], keywords=[]):
            if unmask(function) == "sum" and unmask(clauses).startswith("for "):
                return term, unmask(clauses)
    return None


class _Source:
    """One piece of text as a syntax tree, its names masked so that `lambda` is a name like any other."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []
        if len(text) > LONGEST_EXPRESSION:
            raise InputError(
                "the expression is over {limit:d} characters long. Name its parts in [define].",
                "too-large",
                limit=LONGEST_EXPRESSION,
            )
        if "#" in text:
            raise self.refusal()
        self._masked = _TOKEN.sub(self._mask, " ".join(text.split())).replace("^", "**")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.root = ast.parse(self._masked, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            if re.search(rf"\bfor {NAME} in\b", text):
                raise unreadable_sum(text) from None
            way = _mistyped(text) or say(
                "Check the parentheses, and write every product with *. {grammar}", grammar=_GRAMMAR
            )
            raise InputError("cannot read `{text}`. {way}", "syntax", text=text, way=way) from None

    def _mask(self, token: re.Match[str]) -> str:
        if token["number"]:
            return token["number"]
        self.names.append(token[0])
        if token["clauses"]:
            return f", n{len(self.names) - 1} "
        return f" n{len(self.names) - 1} " if token.start() else f"n{len(self.names) - 1} "

    def name(self, masked: str) -> str:
        return self.names[int(masked[1:])]

    def written_out(self, strata: Strata, binding: Binding) -> ast.expr:
        """The tree with a plain name for each that has indices, and with the terms of each sum."""

        def rewritten(node: Any, binding: Binding) -> Any:
            if isinstance(node, list):
                return [rewritten(item, binding) for item in node]
            if not isinstance(node, ast.expr | ast.keyword):
                return node
            if isinstance(node, ast.expr) and (parts := summed(node, self.name)):
                terms = [rewritten(parts[0], inner) for inner in strata.loop(parts[1], binding)]
                total = ast.copy_location(_Sum(), node)
                total.terms = terms
                return total
            node = copy.copy(node)
            if isinstance(node, ast.Name):
                if len(self.names) > MOST_TERMS:
                    raise InputError(
                        "its sums have over {limit:,} terms. Name the inner ones in [define].",
                        "too-large",
                        limit=MOST_TERMS,
                    )
                self.names.append(strata.element(self.name(node.id), binding))
                node.id = f"n{len(self.names) - 1}"
            for key, child in ast.iter_fields(node):
                setattr(node, key, child if key == "func" else rewritten(child, binding))
            return node

        try:
            tree: ast.expr = rewritten(self.root, binding)
        except RecursionError:
            raise _too_deep() from None
        return tree

    def trees(self, text: object) -> list[ast.expr]:
        """One for each stratum that `text` stands for."""
        if isinstance(text, Indexed):
            return [self.written_out(text.strata, binding) for binding in text.bindings]
        return [self.root]

    def refusal(self) -> InputError:
        return InputError(
            "`{text}` is not an allowed expression. {hint}",
            "syntax",
            text=self.text,
            hint=_mistyped(self.text) or _GRAMMAR,
        )

    def expression(self, node: ast.expr, scope: Mapping[str, Expr]) -> Expr:
        try:
            return self._checked(self._build(node, scope))
        except RecursionError:
            raise _too_deep() from None
        except (OverflowError, ZeroDivisionError):
            raise self._not_finite() from None

    def _not_finite(self) -> InputError:
        return InputError(
            "`{text}` is not a finite real number. Look for a division by zero, the log or root of a "
            "negative number, or a power that is too large.",
            "invalid-value",
            text=self.text,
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
            case _Sum():
                return sympy.Add(*(self._build(term, scope) for term in node.terms))
            case ast.Call(func=ast.Name(id=masked), keywords=[]):
                return self._apply(self.name(masked), node.args, scope)
        raise self.refusal()

    def _look_up(self, name: str, scope: Mapping[str, Expr]) -> Expr:
        if name in scope:
            return share(scope[name])
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if "[" in name:
            raise InputError(
                "`{text}` has an index, which needs [dimensions] in the model.", "syntax", text=self.text
            )
        hint = _lookalike(name) or (
            suggest_name(name, scope) if scope else say("Only numbers can be used here.")
        )
        raise InputError(
            'unknown name "{name}" in `{text}`. {hint}', "unknown-name", name=name, text=self.text, hint=hint
        )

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
        if name == "delay":
            raise InputError(
                "`{text}` has a delay, which an ordinary differential equation cannot have. Give the "
                "compartment [stages] in the model file, as in I = 10: the more stages, the nearer its stay "
                "is to a fixed time.",
                "syntax",
                text=self.text,
            )
        if name == "sum":
            raise unreadable_sum(self.text)
        if name not in FUNCTIONS:
            raise InputError(
                '"{name}" in `{text}` is not an allowed function. {grammar}',
                "syntax",
                name=name,
                text=self.text,
                grammar=_GRAMMAR,
            )
        arguments = [self._build(node, scope) for node in nodes]
        if name in _VARIADIC and len(arguments) >= 2:
            self._check_commas(name, nodes)
            return _VARIADIC[name](*arguments)
        if name in _UNARY and len(arguments) == 1:
            return self._checked(_UNARY[name](arguments[0]))
        wanted = say("two or more values") if name in _VARIADIC else say("one value")
        problem = say(
            "{name} takes {wanted}, and `{text}` gives it {count}.",
            name=name,
            wanted=wanted,
            text=self.text,
            count=len(arguments),
        )
        raise InputError(join_messages(problem, _mistyped(self.text)), "syntax")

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
            doubt = say(
                "`{text}` gives {name} {count} values, and has a comma between digits. {hint} If they are "
                "separate values, put a space after the comma.",
                text=self.text,
                name=name,
                count=len(nodes),
                hint=_mistyped(self.text) or say("Numbers take no thousands mark."),
            )
            if ", " in self.text or any(
                isinstance(a, ast.Constant) and isinstance(b, ast.Constant) for a, b in between_digits
            ):
                raise InputError(doubt, "syntax")
            warnings.warn(doubt, stacklevel=1)


def parse(text: str | float, scope: Mapping[str, Expr]) -> Expr:
    """The expression in `text`, each name replaced by what it stands for in `scope`."""
    source = _Source(str(text))
    return source.expression(source.trees(text)[0], scope)


def constant(text: str | float) -> float:
    """The value of a number, or of an expression such as "1/7"."""
    if isinstance(text, float) and math.isfinite(text):
        return float(text)
    return float(parse(text, {}))


def syntax(text: str | float) -> tuple[ast.expr, Callable[[str], str]]:
    """The tree of an expression as written, for typesetting, and what each masked name stands for."""
    source = _Source(str(text))
    return source.root, source.name


def _names(text: str | float) -> list[str]:
    source = _Source(str(text))
    nodes = [node for tree in source.trees(text) for node in ast.walk(tree)]
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    return [source.name(node.id) for node in nodes if isinstance(node, ast.Name) and id(node) not in called]


def mentioned(text: str | float) -> set[str]:
    """The names that `text` refers to, leaving out the functions that it calls."""
    return set(_names(text))


def count_terms(text: str | float) -> int:
    return len(_names(text))


def is_constant(text: str | float) -> bool:
    return not isinstance(text, str) or mentioned(text) <= _CONSTANTS.keys()


def parse_call(text: str, scope: Mapping[str, Expr]) -> Call:
    source = _Source(str(text))
    match source.trees(text)[0]:
        case ast.Name(id=masked):
            return Call(text, source.name(masked), (), {})
        case ast.Call(func=ast.Name(id=masked), args=positional, keywords=keywords):
            named = {source.name(k.arg): source.expression(k.value, scope) for k in keywords if k.arg}
            if len(named) == len(keywords):
                return Call(
                    text, source.name(masked), tuple(source.expression(n, scope) for n in positional), named
                )
    raise InputError("`{text}` should be a name with its values, such as normal(2, 1).", "syntax", text=text)

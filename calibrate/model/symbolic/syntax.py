"""The text of an expression is read into a syntax tree, in which indices and sums can be written out.

Python's `ast` reads the text. Nothing that the user wrote is ever evaluated as code.
"""

import ast
import copy
import re
import unicodedata
import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.limits import LONGEST_EXPRESSION, MOST_TERMS
from calibrate.core.messages import join_messages, say
from calibrate.model.symbolic.dimensions import NAME, Binding, refuse_sum
from calibrate.model.symbolic.indices import ExpressionText, IndexedText, Strata

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "step", "min", "max")
GRAMMAR = say(
    "Expressions take numbers, names, + - * / ** ^, parentheses and {names}.", names=", ".join(FUNCTIONS)
)

# A name takes its indices with it. The clauses of a sum become a second argument, and are masked like a name.
_TOKEN = re.compile(
    r"(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    rf"|(?P<clauses>for {NAME} in [^()]*(?=\)))|(?P<name>{NAME}(?: ?\[[^\[\]]*\])?)"
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])(\d+),(\d+)(?![.\d])")
# Word processors and PDF files put these characters in place of an operator.
_LOOKALIKES = dict.fromkeys("‐‑‒–—−", "-") | dict.fromkeys("×·⋅∗", "*") | {"÷": "/", "²": "**2", "³": "**3"}


def explain_lookalike(text: str) -> str:
    """Return a hint on the first character that only looks like an operator, or "" if there is none."""
    for character in text:
        if character in _LOOKALIKES:
            return say(
                '"{character}" is the character "{name}". Type {lookalike} in its place.',
                character=character,
                name=unicodedata.name(character).lower(),
                lookalike=_LOOKALIKES[character],
            )
    return ""


def explain_typos(text: str) -> str:
    """Return hints on the usual faults of text that was pasted or written as in a spreadsheet, or ""."""
    hints = [explain_lookalike(text)]
    if comma := _DECIMAL_COMMA.search(text):
        hints.append(
            say(
                "Decimals take a point, not a comma: write {whole}.{fraction} for {written}.",
                whole=comma[1],
                fraction=comma[2],
                written=comma[0],
            )
        )
    if ";" in text:
        hints.append(say("Separate values with a comma, not a semicolon."))
    return join_messages(*hints)


def refuse_depth() -> InputError:
    """Return the error for an expression that is nested more deeply than Python can recurse."""
    return InputError("the expression is nested too deeply. Name its parts in [define].", "too-large")


class ExpandedSum(ast.expr):
    """This node replaces a sum over strata, and has one term for each stratum."""

    _fields = ("terms",)
    terms: list[ast.expr]


def split_sum(node: ast.expr, unmask: Callable[[str], str]) -> tuple[ast.expr, str] | None:
    """Return the term and the "for …" clauses of a sum over strata, or None if `node` is no such sum."""
    match node:
        case ast.Call(func=ast.Name(id=function), args=[term, ast.Name(id=clauses)], keywords=[]):
            if unmask(function) == "sum" and unmask(clauses).startswith("for "):
                return term, unmask(clauses)
    return None


class SyntaxTree:
    """One expression is held as a tree of `ast` nodes, under `root`.

    Each name is masked as n0, n1 and so on, so that `lambda` and `S[age]` are names like any other.
    """

    def __init__(self, written: ExpressionText) -> None:
        self._written, self.text = written, str(written)
        self._names: list[str] = []
        if len(self.text) > LONGEST_EXPRESSION:
            raise InputError(
                "the expression is over {limit:d} characters long. Name its parts in [define].",
                "too-large",
                limit=LONGEST_EXPRESSION,
            )
        if "#" in self.text:
            raise self.refuse()
        self._masked = _TOKEN.sub(self._mask, " ".join(self.text.split())).replace("^", "**")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.root = ast.parse(self._masked, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            if re.search(rf"\bfor {NAME} in\b", self.text):
                raise refuse_sum(self.text) from None
            way = explain_typos(self.text) or say(
                "Check the parentheses, and write every product with *. {grammar}", grammar=GRAMMAR
            )
            raise InputError("cannot read `{text}`. {way}", "syntax", text=self.text, way=way) from None

    def _mask(self, token: re.Match[str]) -> str:
        """Return the text that Python's parser sees for a token. A number stays as it is."""
        if token["number"]:
            return token["number"]
        self._names.append(token[0])
        masked = f"n{len(self._names) - 1} "
        if token["clauses"]:
            return f", {masked}"
        return f" {masked}" if token.start() else masked

    def unmask(self, masked: str) -> str:
        """Return the name that the user wrote, for the `id` of a node such as "n3"."""
        return self._names[int(masked[1:])]

    def expand_indices(self) -> list[ast.expr]:
        """Return one tree for each stratum that the text stands for, with plain names and expanded sums."""
        if not isinstance(self._written, IndexedText):
            return [self.root]
        try:
            return [
                self._expand(self.root, self._written.strata, binding) for binding in self._written.bindings
            ]
        except RecursionError:
            raise refuse_depth() from None

    def _expand(self, node: Any, strata: Strata, binding: Binding) -> Any:
        """Return a copy of a node, or of a list of nodes, for the stratum that `binding` selects."""
        if isinstance(node, list):
            return [self._expand(item, strata, binding) for item in node]
        if not isinstance(node, ast.expr | ast.keyword):
            return node
        if isinstance(node, ast.expr) and (parts := split_sum(node, self.unmask)):
            term, clauses = parts
            total = ast.copy_location(ExpandedSum(), node)
            total.terms = [
                self._expand(term, strata, inner) for inner in strata.expand_loop(clauses, binding)
            ]
            return total
        node = copy.copy(node)
        if isinstance(node, ast.Name):
            if len(self._names) > MOST_TERMS:
                raise InputError(
                    "its sums have over {limit:,} terms. Name the inner ones in [define].",
                    "too-large",
                    limit=MOST_TERMS,
                )
            self._names.append(strata.resolve_name(self.unmask(node.id), binding))
            node.id = f"n{len(self._names) - 1}"
        for key, child in ast.iter_fields(node):
            setattr(node, key, child if key == "func" else self._expand(child, strata, binding))
        return node

    def list_names(self) -> list[str]:
        """Return each use of a name, in all strata, leaving out the functions that are called."""
        nodes = [node for tree in self.expand_indices() for node in ast.walk(tree)]
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        return [
            self.unmask(node.id) for node in nodes if isinstance(node, ast.Name) and id(node) not in called
        ]

    def refuse(self) -> InputError:
        """Return the error for text that Python can read, but that is outside the expression language."""
        hint = explain_typos(self.text) or GRAMMAR
        return InputError(
            "`{text}` is not an allowed expression. {hint}", "syntax", text=self.text, hint=hint
        )

    def check_commas(self, function: str, arguments: list[ast.expr]) -> None:
        """Raise or warn if a comma between the arguments of min or max may be a decimal comma.

        min(0,2, 1) is valid as it stands, and would be 0 where 0.2 was meant.
        """
        masked, commas = self._masked.encode(), list(pairwise(arguments))
        between_digits = [
            (left, right)
            for left, right in commas
            if re.search(rb"(?<![\w.])\d+$", masked[: left.end_col_offset])
            and re.match(rb",(\d+(?![.\d])|\d{3}\.)", masked[left.end_col_offset :])
        ]
        if not between_digits or len(commas) == 1:
            return
        doubt = say(
            "`{text}` gives {name} {count} values, and has a comma between digits. {hint} If they are "
            "separate values, put a space after the comma.",
            text=self.text,
            name=function,
            count=len(arguments),
            hint=explain_typos(self.text) or say("Numbers take no thousands mark."),
        )
        if ", " in self.text or any(
            isinstance(left, ast.Constant) and isinstance(right, ast.Constant)
            for left, right in between_digits
        ):
            raise InputError(doubt, "syntax")
        warnings.warn(doubt, stacklevel=1)

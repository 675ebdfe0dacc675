"""A model's equations as MathML, in the order and the names in which its file has them."""

import ast
import re
from collections.abc import Callable
from xml.etree.ElementTree import Element, tostring

from markupsafe import Markup

from calibrate.core.documents import parse_toml
from calibrate.core.language import Language
from calibrate.core.specs import validate
from calibrate.model.expressions import syntax
from calibrate.model.model import OdeModel
from calibrate.model.schema import ModelSpec
from calibrate.reporting.names import letter

#: The pieces of one equation, between which a narrow page can break the line.
Equation = list[Markup]


def _node(tag: str, *children: Element, text: str | None = None) -> Element:
    element = Element(tag)
    element.text = text
    element.extend(children)
    return element


def _sign(text: str) -> Element:
    return _node("mo", text=text)


def _brackets(*inside: Element) -> Element:
    """They grow only around a fraction."""
    ends = [_sign("("), _sign(")")]
    for end in ends:
        end.set("stretchy", str(any(next(part.iter("mfrac"), None) is not None for part in inside)).lower())
    return _node("mrow", ends[0], *inside, ends[1])


def _name(name: str, language: Language) -> Element:
    """The names of the built-in models' flows are words, and are translated."""
    stem, _, end = name.rpartition("_")
    name = f"{language.word(stem)}_{end}" if stem and language.word(name) == name else language.word(name)
    match = re.fullmatch(r"([^_\d]+)_?(\d+)|([^_]+)_(\w{1,3})", name)
    if match is None:
        return _node("mi", text=letter(name).replace("_", " "))
    return _node(
        "msub", _node("mi", text=letter(match[1] or match[3])), _node("mi", text=match[2] or match[4])
    )


def _is_sum(node: ast.expr) -> bool:
    return isinstance(node, ast.UnaryOp) or (
        isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    )


class _Typesetter:
    def __init__(self, unmask: Callable[[str], str], language: Language) -> None:
        self._unmask, self._language = unmask, language

    def _fenced(self, node: ast.expr, needed: bool) -> Element:
        return _brackets(self.element(node)) if needed else self.element(node)

    def terms(self, node: ast.expr) -> list[Element]:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            sign = _sign("+" if isinstance(node.op, ast.Add) else "−")
            sign.set("form", "infix")
            return [
                *self.terms(node.left),
                _node("mrow", sign, self._fenced(node.right, _is_sum(node.right))),
            ]
        return [self.element(node)]

    def element(self, node: ast.expr) -> Element:
        match node:
            case ast.Name(id=masked):
                return _name(self._unmask(masked), self._language)
            case ast.UnaryOp(op=op, operand=operand):
                return _node(
                    "mrow",
                    _sign("−" if isinstance(op, ast.USub) else "+"),
                    self._fenced(operand, _is_sum(operand)),
                )
            case ast.BinOp(op=ast.Div(), left=left, right=right):
                return _node("mfrac", self.element(left), self.element(right))
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return _node(
                    "msup", self._fenced(left, isinstance(left, ast.BinOp | ast.UnaryOp)), self.element(right)
                )
            case ast.BinOp(op=ast.Mult(), left=left, right=right):
                return _node(
                    "mrow", self._fenced(left, _is_sum(left)), _sign("·"), self._fenced(right, _is_sum(right))
                )
            case ast.Call(func=function, args=arguments):
                inside = [part for argument in arguments for part in (_sign(";"), self.element(argument))][1:]
                return _node("mrow", self.element(function), _brackets(*inside))
            case ast.Constant(value=int() | float() as value):
                return _node("mn", text=self._language.number(value, 12))
        return _node("mrow", *self.terms(node))


def _equation(left: Element, text: str | float, language: Language) -> Equation:
    root, unmask = syntax(text)
    pieces = [_node("mrow", left, _sign("="), _node("mspace")), *_Typesetter(unmask, language).terms(root)]
    elements = [Element("math", displaystyle="true") for _ in pieces]
    for element, piece in zip(elements, pieces, strict=True):
        element.append(piece)
    return [Markup(tostring(element, encoding="unicode", method="html")) for element in elements]


def equations(model: OdeModel, language: Language) -> dict[str, list[Equation]]:
    file = validate(parse_toml(model.text, model.name), ModelSpec, model.name)
    changes = []
    for state in file.states:
        terms = [f"+ {name}" for name, flow in file.flows.items() if flow.to == state]
        terms += [f"- {name}" for name, flow in file.flows.items() if flow.origin == state]
        text = " ".join([str(file.equations.get(state, "")), *terms]).strip().removeprefix("+") or "0"
        slope = _node(
            "mfrac",
            _node("mrow", _node("mi", text="d"), _name(state, language)),
            _node("mrow", _node("mi", text="d"), _name("t", language)),
        )
        changes.append(_equation(slope, text, language))
    rates = {name: flow.rate for name, flow in file.flows.items()} | file.define
    return {
        "changes": changes,
        "rates": [_equation(_name(name, language), text, language) for name, text in rates.items()],
        "start": [
            _equation(_node("mrow", _name(s, language), _brackets(_node("mn", text="0"))), text, language)
            for s, text in file.states.items()
        ],
    }

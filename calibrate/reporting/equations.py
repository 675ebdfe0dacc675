"""A model's equations as MathML, in the order and the names in which its file has them."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, tostring

from markupsafe import Markup

from calibrate.core.documents import parse_toml
from calibrate.core.language import Language
from calibrate.core.specs import validate
from calibrate.model.defined import as_declared
from calibrate.model.model import OdeModel
from calibrate.model.schema import ModelSpec
from calibrate.model.symbolic.expressions import summed, syntax
from calibrate.model.symbolic.indices import NAME, Indexed, split_key
from calibrate.reporting.names import letter

#: The pieces of one equation, between which a narrow page can break the line.
Equation = list[Markup]
_INDEX_SIGNS = {r"\s+in\s+": " ∈ ", "!=": "≠", "==": "=", "<=": "≤", ">=": "≥", "['\"]": ""}


@dataclass(frozen=True)
class Equations:
    """`structure` has sentences on the dimensions and the stages."""

    structure: list[str]
    changes: list[Equation]
    rates: list[Equation]
    start: list[Equation]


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


def _indices(text: str) -> Element:
    """What brackets or the clauses of a sum hold."""
    text = re.sub(r"\s+for\s+", ", ", text.removeprefix("for "))
    text = re.sub(rf"\b({NAME})(_?)\s+in\s+\1\b", r"\1\2", re.sub(r"\s+if\s+", " | ", text))
    for written, sign in _INDEX_SIGNS.items():
        text = re.sub(written, sign, text)
    element = _node("mtext", text=re.sub(r"_\b", "′", text.strip()))
    element.set("class", "index")
    return element


def _name(name: str, language: Language) -> Element:
    name, inside = split_key(name)
    if inside is None:
        return _plain_name(name, language)
    indices = re.sub(rf"\s+in\s+{NAME}", "", inside)
    return _node("mrow", _plain_name(name, language), _indices(f"[{indices}]"))


def _plain_name(name: str, language: Language) -> Element:
    """The names of the built-in models' flows are words, and are translated."""
    stem, _, end = name.rpartition("_")
    name = (
        f"{language.translate_term(stem)}_{end}"
        if stem and language.translate_term(name) == name
        else language.translate_term(name)
    )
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
        if parts := summed(node, self._unmask):
            sign = _node("munder", _sign("∑"), _indices(parts[1]))
            return _node("mrow", sign, self._fenced(parts[0], _is_sum(parts[0])))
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
                    "msup",
                    self._fenced(
                        left, isinstance(left, ast.BinOp | ast.UnaryOp) or bool(summed(left, self._unmask))
                    ),
                    self.element(right),
                )
            case ast.BinOp(op=ast.Mult(), left=left, right=right):
                last = left.right if isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult) else left
                is_open = _is_sum(left) or summed(last, self._unmask) is not None
                return _node(
                    "mrow", self._fenced(left, is_open), _sign("·"), self._fenced(right, _is_sum(right))
                )
            case ast.Call(func=function, args=arguments):
                inside = [part for argument in arguments for part in (_sign(";"), self.element(argument))][1:]
                return _node("mrow", self.element(function), _brackets(*inside))
            case ast.Constant(value=int() | float() as value):
                return _node("mn", text=self._language.format_number(value, 12))
        return _node("mrow", *self.terms(node))


def _terms(text: Any, language: Language) -> list[Element]:
    """A list, with an entry for each stratum, is shown as a vector."""
    if not isinstance(text, list):
        root, unmask = syntax(text)
        return _Typesetter(unmask, language).terms(root)
    entries = [_node("mrow", *_terms(entry, language)) for entry in text]
    return [_sign("("), *[part for entry in entries for part in (_sign(";"), entry)][1:], _sign(")")]


def _equation(left: Element, text: Any, language: Language) -> Equation:
    pieces = [_node("mrow", left, _sign("="), _node("mspace")), *_terms(text, language)]
    elements = [Element("math", displaystyle="true") for _ in pieces]
    for element, piece in zip(elements, pieces, strict=True):
        element.append(piece)
    return [Markup(tostring(element, encoding="unicode", method="html")) for element in elements]


def _index_list(text: str) -> list[str]:
    """Of a key or of a name in an expression, as written but for a condition."""
    inside = split_key(text)[1]
    return [] if inside is None else [index.strip() for index in re.split(r"\sif\s", inside)[0].split(",")]


def _variables(key: str, model: OdeModel) -> dict[str, str]:
    """The indices that a key runs through, and the dimension of each."""
    declared = [re.split(r"\s+in\s+", index) for index in _index_list(key)]
    return {parts[0]: parts[-1] for parts in declared if parts[-1] in model.strata.dimensions}


def _share(flow: str, end: str, indices: list[str], model: OdeModel) -> str:
    """What the flows of one key bring to, or take from, the stratum `indices` of the state at their `end`."""
    variables, meanings, deltas = _variables(flow, model), dict[str, str](), ""
    for written, index in zip(_index_list(end), indices, strict=True):
        match = re.fullmatch(rf"({NAME})\s*(?:([-+])\s*(\d+))?", written)
        if match and match[1] in variables and match[1] not in meanings:
            meanings[match[1]] = index + (f"{'−' if match[2] == '+' else '+'}{match[3]}" if match[2] else "")
        else:
            deltas += f"δ[{index}, {meanings.get(written, written)}] * "
    others = {name: f"{name}_" if name in indices else name for name in variables if name not in meanings}
    names = [(meanings | others).get(index.split()[0], index) for index in _index_list(flow)]
    term = deltas + split_key(flow)[0] + f"[{', '.join(names)}]" * bool(names)
    clauses = " ".join(f"for {new} in {variables[name]}" for name, new in others.items())
    return f"sum({term} {clauses})" if others else term


def _change(state: str, file: ModelSpec, model: OdeModel, language: Language) -> Equation:
    """Once for all the strata of `state`."""
    family = model.strata.families.get(state)
    dimensions = family.dimensions if family else ()
    indices = [name + "_" * dimensions[:place].count(name) for place, name in enumerate(dimensions)]
    terms: list[str] = []
    for key, text in file.equations.items():
        if (parts := split_key(key))[0] == state:
            key_indices = [index.split()[0] for index in _index_list(key)] if parts[1] else indices
            variables = _variables(key, model)
            indices = [
                new if new in variables and not terms else old
                for new, old in zip(key_indices, indices, strict=True)
            ]
            deltas = "".join(
                f"δ[{old}, {new}] * " for new, old in zip(key_indices, indices, strict=True) if new != old
            )
            terms.append(f"+ {deltas}({text})" if deltas or terms else str(text))
    # A flow may name one stratum without brackets.
    members = (
        {name: f"{state}[{', '.join(labels)}]" for labels, name in family.members.items()} if family else {}
    )
    for sign, side in (("+", "to"), ("-", "origin")):
        for key, flow in file.flows.items():
            if (end := getattr(flow, side)) and split_key(end := members.get(end, end))[0] == state:
                terms.append(f"{sign} {_share(key, end, indices, model)}")
    terms += [
        f"+ δ[{', '.join(indices)}, {', '.join(_index_list(members[key]))}] * ({text})"
        for key, text in file.equations.items()
        if key in members
    ]
    name = state + f"[{', '.join(indices)}]" * bool(indices)
    slope = _node(
        "mfrac",
        _node("mrow", _node("mi", text="d"), _name(name, language)),
        _node("mrow", _node("mi", text="d"), _name("t", language)),
    )
    return _equation(slope, " ".join(terms).removeprefix("+") or "0", language)


def _defined(model: OdeModel) -> dict[str, str]:
    """The parameters that are defined from others, with one entry for a text that serves many strata."""
    family_of, groups = model.strata.family_of(), dict[tuple[str, str], dict[str, str]]()
    for name, parameter in as_declared(model).parameters.items():
        if text := parameter.definition:
            groups.setdefault((family_of[name][0] if name in family_of else name, text), {})[name] = text
    texts: dict[str, str] = {}
    for (family, _), members in groups.items():
        if len(members) == 1:
            texts |= members
            continue
        text = next(iter(members.values()))
        binding = text.bindings[0] if isinstance(text, Indexed) else {}
        variables = [index for index, position in binding.items() if position]
        dimensions = model.strata.families[family].dimensions
        indices = ", ".join(variables if len(variables) == len(dimensions) else dimensions)
        if len(members) < len(model.strata.members(family)):
            indices += f" if {'; '.join(', '.join(family_of[name][1]) for name in members)}"
        texts[f"{family}[{indices}]"] = text
    return texts


def _structure(model: OdeModel, file: ModelSpec, language: Language) -> list[str]:
    say, strata, family_of = language.say, model.strata, model.strata.family_of()
    sentences = [
        say("The index {name} runs over {labels}.", name=name, labels=list(map(str, given)))
        if isinstance(given, list)
        else say("The index {name} runs from 1 to {count}.", name=name, count=given)
        for name, given in file.dimensions.items()
    ]

    def bare(name: str) -> str:
        return family_of[name][0] if name in family_of else name

    groups: dict[tuple[str, int, tuple[str, ...]], list[str]] = {}
    for name, states in strata.stages.items():
        exits = tuple(language.translate_term(flow) for flow in dict.fromkeys(map(bare, strata.exits[name])))
        groups.setdefault((bare(name), len(states), exits), []).append(name)
    for (family, count, flows), names in groups.items():
        sentences.append(
            say(
                "{name} is the sum of {count} stages, so the stay in it is Erlang, with the same mean. In "
                "{flows}, and in any count at the same rate, it stands for {count} times the last stage; any "
                "other outflow takes from all.",
                name=family if len(names) == len(strata.members(family)) else names,
                count=count,
                flows=list(flows),
            )
        )
    return sentences


def equations(model: OdeModel, language: Language) -> Equations:
    file = validate(parse_toml(model.text, model.name), ModelSpec, model.name)
    states = dict.fromkeys(split_key(key)[0] for key in file.states)
    rates = {name: flow.rate for name, flow in file.flows.items()} | file.define | _defined(model)
    return Equations(
        _structure(model, file, language),
        [_change(state, file, model, language) for state in states],
        [_equation(_name(name, language), text, language) for name, text in rates.items()],
        [
            _equation(_node("mrow", _name(s, language), _brackets(_node("mn", text="0"))), text, language)
            for s, text in file.states.items()
        ],
    )

"""This module typesets a model's equations as MathML, in the order and with the names of its file."""

import ast
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, tostring

from markupsafe import Markup

from calibrate.core.documents import parse_toml
from calibrate.core.language import Language
from calibrate.core.specs import validate
from calibrate.model.model import OdeModel
from calibrate.model.schema import ModelSpec
from calibrate.model.symbolic.indices import NAME, IndexedText, split_key
from calibrate.model.symbolic.syntax import SyntaxTree, split_sum

#: The pieces of one equation, between which a narrow page can break the line.
Equation = list[Markup]
_INDEX_SIGNS = {r"\s+in\s+": " ∈ ", "!=": "≠", "==": "=", "<=": "≤", ">=": "≥", "['\"]": ""}
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega"
)


@dataclass(frozen=True)
class Equations:
    """These are a model's equations, as a report shows them."""

    #: Sentences on the dimensions and the stages.
    structure: list[str]
    changes: list[Equation]
    rates: list[Equation]
    start: list[Equation]


@dataclass(frozen=True)
class Outline:
    """An outline has sentences on a model's dimensions and stages, and equations such as "S = N - I0"."""

    structure: list[str]
    initial_values: list[str]
    definitions: list[str]


def _spell_letter(name: str) -> str:
    """Return the Greek letter that has this name, or else the name."""
    if not _GREEK.fullmatch(name):
        return name
    return unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}")


def _make_element(tag: str, *children: Element, text: str | None = None) -> Element:
    """Return a MathML element with these children, or with this text."""
    element = Element(tag)
    element.text = text
    element.extend(children)
    return element


def _make_operator(text: str) -> Element:
    return _make_element("mo", text=text)


def _put_in_brackets(*inside: Element) -> Element:
    """Return elements between round brackets, which grow only around a fraction."""
    ends = [_make_operator("("), _make_operator(")")]
    for end in ends:
        end.set("stretchy", str(any(next(part.iter("mfrac"), None) is not None for part in inside)).lower())
    return _make_element("mrow", ends[0], *inside, ends[1])


def _typeset_indices(text: str) -> Element:
    """Return the indices of a name, or the clauses of a sum, in mathematical notation."""
    text = re.sub(r"\s+for\s+", ", ", text.removeprefix("for "))
    text = re.sub(rf"\b({NAME})(_?)\s+in\s+\1\b", r"\1\2", re.sub(r"\s+if\s+", " | ", text))
    for written, sign in _INDEX_SIGNS.items():
        text = re.sub(written, sign, text)
    element = _make_element("mtext", text=re.sub(r"_\b", "′", text.strip()))
    element.set("class", "index")
    return element


def _typeset_name(name: str, language: Language) -> Element:
    """Return a name that may have indices, such as `I[age]`."""
    name, inside = split_key(name)
    if inside is None:
        return _typeset_plain_name(name, language)
    indices = re.sub(rf"\s+in\s+{NAME}", "", inside)
    return _make_element("mrow", _typeset_plain_name(name, language), _typeset_indices(f"[{indices}]"))


def _typeset_plain_name(name: str, language: Language) -> Element:
    """Return a name with its Greek letter and any subscript. The names of built-in flows are translated."""
    stem, _, end = name.rpartition("_")
    name = (
        f"{language.translate_term(stem)}_{end}"
        if stem and language.translate_term(name) == name
        else language.translate_term(name)
    )
    match = re.fullmatch(r"([^_\d]+)_?(\d+)|([^_]+)_(\w{1,3})", name)
    if match is None:
        return _make_element("mi", text=_spell_letter(name).replace("_", " "))
    return _make_element(
        "msub",
        _make_element("mi", text=_spell_letter(match[1] or match[3])),
        _make_element("mi", text=match[2] or match[4]),
    )


def _is_sum(node: ast.expr) -> bool:
    """Return whether an expression is a sum, a difference or a signed term, which a product must bracket."""
    return isinstance(node, ast.UnaryOp) or (
        isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    )


class _Typesetter:
    """A typesetter turns a syntax tree into MathML. `unmask` gives back each name as it was written."""

    def __init__(self, unmask: Callable[[str], str], language: Language) -> None:
        self._unmask, self._language = unmask, language

    def _typeset_operand(self, node: ast.expr, needed: bool) -> Element:
        return _put_in_brackets(self.typeset(node)) if needed else self.typeset(node)

    def typeset_terms(self, node: ast.expr) -> list[Element]:
        """Return the terms of a sum, each with its sign. Any other expression is a single term."""
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            sign = _make_operator("+" if isinstance(node.op, ast.Add) else "−")
            sign.set("form", "infix")
            return [
                *self.typeset_terms(node.left),
                _make_element("mrow", sign, self._typeset_operand(node.right, _is_sum(node.right))),
            ]
        return [self.typeset(node)]

    def typeset(self, node: ast.expr) -> Element:
        """Return the MathML of an expression."""
        if parts := split_sum(node, self._unmask):
            sign = _make_element("munder", _make_operator("∑"), _typeset_indices(parts[1]))
            return _make_element("mrow", sign, self._typeset_operand(parts[0], _is_sum(parts[0])))
        match node:
            case ast.Name(id=masked):
                return _typeset_name(self._unmask(masked), self._language)
            case ast.UnaryOp(op=op, operand=operand):
                return _make_element(
                    "mrow",
                    _make_operator("−" if isinstance(op, ast.USub) else "+"),
                    self._typeset_operand(operand, _is_sum(operand)),
                )
            case ast.BinOp(op=ast.Div(), left=left, right=right):
                return _make_element("mfrac", self.typeset(left), self.typeset(right))
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return _make_element(
                    "msup",
                    self._typeset_operand(
                        left, isinstance(left, ast.BinOp | ast.UnaryOp) or bool(split_sum(left, self._unmask))
                    ),
                    self.typeset(right),
                )
            case ast.BinOp(op=ast.Mult(), left=left, right=right):
                last = left.right if isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult) else left
                is_open = _is_sum(left) or split_sum(last, self._unmask) is not None
                return _make_element(
                    "mrow",
                    self._typeset_operand(left, is_open),
                    _make_operator("·"),
                    self._typeset_operand(right, _is_sum(right)),
                )
            case ast.Call(func=function, args=arguments):
                inside = [
                    part for argument in arguments for part in (_make_operator(";"), self.typeset(argument))
                ][1:]
                return _make_element("mrow", self.typeset(function), _put_in_brackets(*inside))
            case ast.Constant(value=int() | float() as value):
                return _make_element("mn", text=self._language.format_number(value, 12))
        return _make_element("mrow", *self.typeset_terms(node))


def _typeset_terms(text: Any, language: Language) -> list[Element]:
    """Return the terms of an expression's text. A list, with an entry for each stratum, becomes a vector."""
    if not isinstance(text, list):
        tree = SyntaxTree(text)
        return _Typesetter(tree.unmask, language).typeset_terms(tree.root)
    entries = [_make_element("mrow", *_typeset_terms(entry, language)) for entry in text]
    return [
        _make_operator("("),
        *[part for entry in entries for part in (_make_operator(";"), entry)][1:],
        _make_operator(")"),
    ]


def _typeset_equation(left: Element, text: Any, language: Language) -> Equation:
    """Return the equation `left = text`, in pieces between which a line can break."""
    pieces = [
        _make_element("mrow", left, _make_operator("="), _make_element("mspace")),
        *_typeset_terms(text, language),
    ]
    elements = [Element("math", displaystyle="true") for _ in pieces]
    for element, piece in zip(elements, pieces, strict=True):
        element.append(piece)
    return [Markup(tostring(element, encoding="unicode", method="html")) for element in elements]


def _list_indices(text: str) -> list[str]:
    """Return the indices in the brackets of a key or a name, without any condition that follows them."""
    inside = split_key(text)[1]
    return [] if inside is None else [index.strip() for index in re.split(r"\sif\s", inside)[0].split(",")]


def _add_indices(name: str, indices: list[str]) -> str:
    return f"{name}[{', '.join(indices)}]" if indices else name


def _find_index_variables(key: str, model: OdeModel) -> dict[str, str]:
    """Return the dimension of each index that a key runs through, by the index's name."""
    declared = [re.split(r"\s+in\s+", index) for index in _list_indices(key)]
    return {parts[0]: parts[-1] for parts in declared if parts[-1] in model.strata.dimensions}


def _write_flow_term(flow: str, end: str, indices: list[str], model: OdeModel) -> str:
    """Return the expression for what the flows of the key `flow` bring to, or take from, one stratum.

    That is the stratum `indices` of the state at their `end`. An index that the flow fixes gives a Kronecker
    delta, and one that the state lacks gives a sum.
    """
    variables, meanings, deltas = _find_index_variables(flow, model), dict[str, str](), ""
    for written, index in zip(_list_indices(end), indices, strict=True):
        match = re.fullmatch(rf"({NAME})\s*(?:([-+])\s*(\d+))?", written)
        if match and match[1] in variables and match[1] not in meanings:
            meanings[match[1]] = index + (f"{'−' if match[2] == '+' else '+'}{match[3]}" if match[2] else "")
        else:
            deltas += f"δ[{index}, {meanings.get(written, written)}] * "
    others = {name: f"{name}_" if name in indices else name for name in variables if name not in meanings}
    names = [(meanings | others).get(index.split()[0], index) for index in _list_indices(flow)]
    term = deltas + _add_indices(split_key(flow)[0], names)
    clauses = " ".join(f"for {new} in {variables[name]}" for name, new in others.items())
    return f"sum({term} {clauses})" if others else term


def _typeset_derivative(state: str, spec: ModelSpec, model: OdeModel, language: Language) -> Equation:
    """Return the differential equation of a state, written once for all its strata."""
    family = model.strata.families.get(state)
    dimensions = family.dimensions if family else ()
    indices = [name + "_" * dimensions[:place].count(name) for place, name in enumerate(dimensions)]
    terms: list[str] = []
    for key, text in spec.equations.items():
        if (parts := split_key(key))[0] == state:
            key_indices = [index.split()[0] for index in _list_indices(key)] if parts[1] else indices
            variables = _find_index_variables(key, model)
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
        for key, flow in spec.flows.items():
            if (end := getattr(flow, side)) and split_key(end := members.get(end, end))[0] == state:
                terms.append(f"{sign} {_write_flow_term(key, end, indices, model)}")
    terms += [
        f"+ δ[{', '.join(indices)}, {', '.join(_list_indices(members[key]))}] * ({text})"
        for key, text in spec.equations.items()
        if key in members
    ]
    name = _add_indices(state, indices)
    slope = _make_element(
        "mfrac",
        _make_element("mrow", _make_element("mi", text="d"), _typeset_name(name, language)),
        _make_element("mrow", _make_element("mi", text="d"), _typeset_name("t", language)),
    )
    return _typeset_equation(slope, " ".join(terms).removeprefix("+") or "0", language)


def _collect_definitions(model: OdeModel) -> dict[str, str]:
    """Return the parameters that are defined from others, with one entry for strata that share a text."""
    family_of, groups = model.strata.index_members(), dict[tuple[str, str], dict[str, str | IndexedText]]()
    for name, parameter in model.declared_parameters.items():
        if text := parameter.definition:
            groups.setdefault((family_of[name][0] if name in family_of else name, str(text)), {})[name] = text
    texts: dict[str, str] = {}
    for (family, _), members in groups.items():
        if len(members) == 1:
            texts |= {name: str(text) for name, text in members.items()}
            continue
        text = next(iter(members.values()))
        binding = text.bindings[0] if isinstance(text, IndexedText) else {}
        variables = [index for index, position in binding.items() if position]
        dimensions = model.strata.families[family].dimensions
        indices = ", ".join(variables if len(variables) == len(dimensions) else dimensions)
        if len(members) < len(model.strata.name_members(family)):
            indices += f" if {'; '.join(', '.join(family_of[name][1]) for name in members)}"
        texts[f"{family}[{indices}]"] = str(text)
    return texts


def _describe_structure(model: OdeModel, spec: ModelSpec, language: Language) -> list[str]:
    """Return sentences on the model's dimensions, and on its compartments that have stages."""
    say, strata, family_of = language.say, model.strata, model.strata.index_members()
    sentences = [
        say("The index {name} runs over {labels}.", name=name, labels=list(map(str, given)))
        if isinstance(given, list)
        else say("The index {name} runs from 1 to {count}.", name=name, count=given)
        for name, given in spec.dimensions.items()
    ]

    def find_family(name: str) -> str:
        return family_of[name][0] if name in family_of else name

    groups: dict[tuple[str, int, tuple[str, ...]], list[str]] = {}
    for name, states in strata.stages.items():
        exits = tuple(
            language.translate_term(flow) for flow in dict.fromkeys(map(find_family, strata.exits[name]))
        )
        groups.setdefault((find_family(name), len(states), exits), []).append(name)
    for (family, count, flows), names in groups.items():
        sentences.append(
            say(
                "{name} is the sum of {count} stages, so the time spent in it has an Erlang distribution "
                "with the same mean. In {flows}, and in any count at the same rate, it stands for {count} "
                "times its last stage. Any other outflow takes from all its stages.",
                name=family if len(names) == len(strata.name_members(family)) else names,
                count=count,
                flows=list(flows),
            )
        )
    return sentences


def _read_spec(model: OdeModel) -> ModelSpec:
    """Return the keys of a model's file, as its author wrote them."""
    return validate(parse_toml(model.text, model.name), ModelSpec, model.name)


def outline_model(model: OdeModel, language: Language) -> Outline:
    """Return a model's structure and initial values, and the definitions of these and its parameters."""
    spec = _read_spec(model)
    in_start = set(re.findall(NAME, " ".join(map(str, spec.states.values()))))
    definitions = {key: text for key, text in spec.define.items() if split_key(key)[0] in in_start}
    return Outline(
        _describe_structure(model, spec, language),
        [f"{state} = {text}" for state, text in spec.states.items()],
        [f"{name} = {text}" for name, text in (definitions | _collect_definitions(model)).items()],
    )


def typeset_equations(model: OdeModel, language: Language) -> Equations:
    """Return a model's differential equations, its flows and definitions, and its initial values."""
    spec = _read_spec(model)
    states = dict.fromkeys(split_key(key)[0] for key in spec.states)
    rates = {name: flow.rate for name, flow in spec.flows.items()} | spec.define | _collect_definitions(model)
    return Equations(
        _describe_structure(model, spec, language),
        [_typeset_derivative(state, spec, model, language) for state in states],
        [_typeset_equation(_typeset_name(name, language), text, language) for name, text in rates.items()],
        [
            _typeset_equation(
                _make_element(
                    "mrow", _typeset_name(s, language), _put_in_brackets(_make_element("mn", text="0"))
                ),
                text,
                language,
            )
            for s, text in spec.states.items()
        ],
    )

"""Formulas as trees with MathML's operators, between libsbml's, sympy's and the text of a model file.

A name or a formula of another tool's file is only ever a node here. It is written out as text of the model
language, and goes through the same parser as a user's.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import sympy

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.exchange.libraries import library
from calibrate.model.symbolic.expressions import Expr, Step

# Functions that call each other can double a formula at each level.
_MOST_NODES = 20_000
_AVOGADRO = 6.02214179e23  # as SBML level 3 defines it


@dataclass(frozen=True)
class Node:
    """`operator` is "number", "name", "time", "call" or one of MathML's. `leaf` is the number or the name."""

    operator: str
    arguments: tuple["Node", ...] = ()
    leaf: Any = None
    size: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", 1 + sum(argument.size for argument in self.arguments))
        if self.size > _MOST_NODES:
            raise InputError(
                "the formula is too long once its functions are written out. Give its parts rules.",
                "too-large",
            )

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    @property
    def names(self) -> set[str]:
        return {node.leaf for node in self.walk() if node.operator == "name"}

    def mapped(self, change: Callable[["Node"], "Node"]) -> "Node":
        """With `change` of each argument."""
        return Node(self.operator, tuple(map(change, self.arguments)), self.leaf)

    def at_time_zero(self) -> "Node":
        return ZERO if self.operator == "time" else self.mapped(Node.at_time_zero)

    def replaced(self, meanings: dict[str, "Node"]) -> "Node":
        if self.operator == "name":
            return meanings.get(self.leaf, self)
        return self.mapped(lambda argument: argument.replaced(meanings))


def number(value: float) -> Node:
    return Node("number", leaf=float(value))


def name(text: str) -> Node:
    return Node("name", leaf=text)


ZERO, ONE, TIME = number(0), number(1), Node("time")


def apply(operator: str, *arguments: Node) -> Node:
    return Node(operator, arguments)


def product(*factors: Node) -> Node:
    flat = [part for node in factors for part in (node.arguments if node.operator == "times" else [node])]
    kept = [factor for factor in flat if factor != ONE]
    return apply("times", *kept) if len(kept) > 1 else next(iter(kept), ONE)


def total(*terms: Node) -> Node:
    kept = [term for term in terms if term != ZERO]
    return apply("plus", *kept) if len(kept) > 1 else next(iter(kept), ZERO)


def _without(node: Node, factor: Node) -> Node | None:
    if node == factor:
        return ONE
    candidates = {"times": node.arguments, "divide": node.arguments[:1]}.get(node.operator, ())
    for index, argument in enumerate(candidates):
        if (rest := _without(argument, factor)) is not None:
            arguments = (*node.arguments[:index], rest, *node.arguments[index + 1 :])
            return product(*arguments) if node.operator == "times" else apply("divide", *arguments)
    return None


def quotient(above: Node, below: Node) -> Node:
    """A factor that both have is cancelled, as the size of a compartment usually is."""
    return above if below == ONE else _without(above, below) or apply("divide", above, below)


def unsupported(feature: str, way: str = "") -> InputError:
    way = way or say("Remove it, or write that part by hand.")
    return InputError(
        "it uses {what:term}, which a model file or a config cannot express. {way}",
        "invalid-value",
        what=feature,
        way=way,
    )


def from_mathml(ast: Any) -> Node:
    """From libsbml's tree."""
    libsbml, kind = library("libsbml"), ast.getType()
    arguments = tuple(from_mathml(ast.getChild(index)) for index in range(ast.getNumChildren()))
    if ast.isNumber():
        return number(ast.getValue())
    if kind in (libsbml.AST_NAME, libsbml.AST_FUNCTION):
        return Node("name" if kind == libsbml.AST_NAME else "call", arguments, ast.getName())
    leaves = {
        libsbml.AST_NAME_TIME: TIME,
        libsbml.AST_NAME_AVOGADRO: number(_AVOGADRO),
        libsbml.AST_CONSTANT_E: apply("exp", ONE),
        libsbml.AST_CONSTANT_TRUE: ONE,
        libsbml.AST_CONSTANT_FALSE: ZERO,
    }
    # The name of a csymbol is whatever its author chose.
    operators = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
    operators |= dict.fromkeys((libsbml.AST_POWER, libsbml.AST_FUNCTION_POWER), "power")
    if kind in leaves:
        return leaves[kind]
    # In level 1 a node keeps the formula's own spelling, such as "log" for ln. A new node has MathML's.
    standard = libsbml.ASTNode(kind)
    return Node(operators.get(kind) or standard.getOperatorName() or standard.getName(), arguments)


_FROM_SYMPY = {
    "Abs": "abs",
    "Min": "min",
    "Max": "max",
    "log": "ln",
    "Equality": "eq",
    "Unequality": "neq",
    "GreaterThan": "geq",
    "StrictGreaterThan": "gt",
    "LessThan": "leq",
    "StrictLessThan": "lt",
    "And": "and",
    "Or": "or",
    "Not": "not",
}
_TRIGONOMETRIC = [base + kind for base in ("sin", "cos", "tan", "sec", "csc", "cot") for kind in ("", "h")]
_FROM_SYMPY |= {name: name for name in ("exp", *_TRIGONOMETRIC)}
_FROM_SYMPY |= {f"a{name}": f"arc{name}" for name in _TRIGONOMETRIC}


def _fraction(term: Expr, convert: Callable[[Expr], Node]) -> Node:
    above, below = list[Node](), list[Node]()
    for factor in sympy.Mul.make_args(term):
        if factor.is_Pow and factor.exp.is_number and factor.exp < 0:
            below.append(convert(factor.base if float(factor.exp) == -1 else factor.base**-factor.exp))
        else:
            above.append(convert(factor))
    is_negated = above[:1] == [number(-1)]
    node = product(*above[is_negated:])
    node = apply("divide", node, product(*below)) if below else node
    return apply("minus", node) if is_negated else node


def from_sympy(term: Expr, leaf: Callable[[Expr], Node | None]) -> Node:
    """`leaf` gives the node of each symbol, and of any other part that has a name."""

    def convert(part: Expr) -> Node:
        return from_sympy(part, leaf)

    if (known := leaf(term)) is not None:
        return known
    if term in (sympy.true, sympy.false):
        return number(bool(term))
    if term is sympy.pi:
        return Node("pi")
    if term.is_Rational and term.q != 1:
        return apply("divide", number(term.p), number(term.q))
    if term.is_Number or term.is_NumberSymbol:
        return number(term)
    if term.is_Mul or (term.is_Pow and term.exp.is_number and term.exp < 0):
        return _fraction(term, convert)
    if term.is_Add:  # gains first, as in N - 1
        return total(*map(convert, sorted(term.args, key=lambda part: part.could_extract_minus_sign())))
    if term.is_Pow:
        return apply("power", convert(term.base), convert(term.exp))
    if isinstance(term, sympy.Piecewise):
        return apply("piecewise", *(convert(part) for piece in term.args for part in piece.args))
    arguments, kind = tuple(map(convert, term.args)), type(term).__name__
    if isinstance(term, Step):
        return apply("piecewise", ONE, apply("geq", *arguments, ZERO), ZERO)
    if kind == "sign":
        below, above = (apply(side, *arguments, ZERO) for side in ("lt", "gt"))
        return apply("piecewise", number(-1), below, ONE, above, ZERO)
    if kind in ("re", "im"):  # sympy brings these in where it cannot prove a value real
        return arguments[0] if kind == "re" else ZERO
    if kind == "log" and len(arguments) == 2:
        return apply("log", *arguments[::-1])
    if kind not in _FROM_SYMPY:
        raise unsupported(f'"{kind}"')
    return Node(_FROM_SYMPY[kind], arguments)


def to_mathml(node: Node) -> Any:
    """As libsbml's tree."""
    libsbml = library("libsbml")
    kinds = {
        "number": "REAL",
        "name": "NAME",
        "time": "NAME_TIME",
        "pi": "CONSTANT_PI",
        "geq": "RELATIONAL_GEQ",
    }
    kinds |= {"lt": "RELATIONAL_LT", "gt": "RELATIONAL_GT"}
    kinds |= {operator: operator.upper() for operator in ("plus", "minus", "times", "divide")}
    ast = libsbml.ASTNode(
        getattr(libsbml, f"AST_{kinds.get(node.operator, f'FUNCTION_{node.operator.upper()}')}")
    )
    if node.operator == "number":
        is_whole = math.isfinite(node.leaf) and node.leaf.is_integer() and abs(node.leaf) < 2**31
        ast.setValue(int(node.leaf) if is_whole else node.leaf)
    elif node.operator in ("name", "time"):
        ast.setName(node.leaf or "time")
    for argument in node.arguments:
        ast.addChild(to_mathml(argument))
    return ast

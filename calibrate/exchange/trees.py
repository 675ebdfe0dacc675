"""A formula passes between libsbml, sympy and a model file as a tree with MathML's operators.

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
from calibrate.exchange.files import import_library
from calibrate.model.symbolic.expressions import Expr, Step

# Functions that call each other can double a formula at each level.
_MOST_NODES = 20_000
_AVOGADRO = 6.02214179e23  # as SBML level 3 defines it


@dataclass(frozen=True)
class Node:
    """A node of a formula applies an operator to its arguments, or is a leaf.

    `operator` is "number", "name", "time", "call" or one of MathML's. `leaf` holds the number, the name, or
    the name of the function that is called. `size` counts the nodes of the whole tree.
    """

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
        """Yield this node and every node below it."""
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    @property
    def names(self) -> set[str]:
        return {node.leaf for node in self.walk() if node.operator == "name"}

    def map_arguments(self, change: Callable[["Node"], "Node"]) -> "Node":
        """Return the same operator applied to `change(argument)` for each argument."""
        return Node(self.operator, tuple(map(change, self.arguments)), self.leaf)

    def set_time_to_zero(self) -> "Node":
        return ZERO if self.operator == "time" else self.map_arguments(Node.set_time_to_zero)

    def substitute(self, meanings: dict[str, "Node"]) -> "Node":
        """Return the formula with each name in `meanings` replaced by its formula."""
        if self.operator == "name":
            return meanings.get(self.leaf, self)
        return self.map_arguments(lambda argument: argument.substitute(meanings))


def number(value: float) -> Node:
    """Return the leaf of a formula tree that is a number."""
    return Node("number", leaf=float(value))


def name(text: str) -> Node:
    """Return the leaf of a formula tree that is a name."""
    return Node("name", leaf=text)


ZERO, ONE, TIME = number(0), number(1), Node("time")


def apply(operator: str, *arguments: Node) -> Node:
    """Return the node of a formula tree that applies a MathML operator to its arguments."""
    return Node(operator, arguments)


def product(*factors: Node) -> Node:
    """Return the product of the factors, flattened and without factors of 1."""
    flat = [part for node in factors for part in (node.arguments if node.operator == "times" else [node])]
    kept = [factor for factor in flat if factor != ONE]
    return apply("times", *kept) if len(kept) > 1 else next(iter(kept), ONE)


def total(*terms: Node) -> Node:
    """Return the sum of the terms, without terms of 0."""
    kept = [term for term in terms if term != ZERO]
    return apply("plus", *kept) if len(kept) > 1 else next(iter(kept), ZERO)


def _cancel(node: Node, factor: Node) -> Node | None:
    """Return `node` divided by one of its factors, or None if `factor` is not among them."""
    if node == factor:
        return ONE
    candidates = {"times": node.arguments, "divide": node.arguments[:1]}.get(node.operator, ())
    for index, argument in enumerate(candidates):
        if (rest := _cancel(argument, factor)) is not None:
            arguments = (*node.arguments[:index], rest, *node.arguments[index + 1 :])
            return product(*arguments) if node.operator == "times" else apply("divide", *arguments)
    return None


def quotient(above: Node, below: Node) -> Node:
    """Return `above` over `below`. A shared factor, usually the size of a compartment, is cancelled."""
    return above if below == ONE else _cancel(above, below) or apply("divide", above, below)


def refuse_feature(feature: str, way_out: str = "") -> InputError:
    """Return the error for a `feature` of SBML or PEtab that cannot be converted."""
    return InputError(
        "it uses {what:term}, which a model file or a config cannot express. {way}",
        "invalid-value",
        what=feature,
        way=way_out or say("Remove it, or write that part by hand."),
    )


def convert_mathml(ast: Any) -> Node:
    """Return the node for a tree of libsbml."""
    libsbml, kind = import_library("libsbml"), ast.getType()
    arguments = tuple(convert_mathml(ast.getChild(index)) for index in range(ast.getNumChildren()))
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


def _convert_fraction(term: Expr, convert: Callable[[Expr], Node]) -> Node:
    """Return the node for a sympy product, with its negative powers below a fraction line."""
    above, below = list[Node](), list[Node]()
    for factor in sympy.Mul.make_args(term):
        if factor.is_Pow and factor.exp.is_number and factor.exp < 0:
            below.append(convert(factor.base if float(factor.exp) == -1 else factor.base**-factor.exp))
        else:
            above.append(convert(factor))
    is_negated = above[:1] == [number(-1)]
    node = product(*(above[1:] if is_negated else above))
    node = apply("divide", node, product(*below)) if below else node
    return apply("minus", node) if is_negated else node


def convert_sympy(term: Expr, leaf: Callable[[Expr], Node | None]) -> Node:
    """Return the node for a sympy expression.

    `leaf` gives the node of each symbol, and of any other part that has a name. It gives None for the rest.
    """

    def convert(part: Expr) -> Node:
        return convert_sympy(part, leaf)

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
        return _convert_fraction(term, convert)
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
        raise refuse_feature(f'"{kind}"')
    return Node(_FROM_SYMPY[kind], arguments)


def make_mathml(node: Node) -> Any:
    """Return libsbml's tree for a node."""
    libsbml = import_library("libsbml")
    kinds = {"number": "REAL", "name": "NAME", "time": "NAME_TIME", "pi": "CONSTANT_PI"}
    kinds |= {operator: f"RELATIONAL_{operator.upper()}" for operator in ("geq", "lt", "gt")}
    kinds |= {operator: operator.upper() for operator in ("plus", "minus", "times", "divide")}
    kind = kinds.get(node.operator, f"FUNCTION_{node.operator.upper()}")
    ast = libsbml.ASTNode(getattr(libsbml, f"AST_{kind}"))
    if node.operator == "number":
        is_whole = math.isfinite(node.leaf) and node.leaf.is_integer() and abs(node.leaf) < 2**31
        ast.setValue(int(node.leaf) if is_whole else node.leaf)
    elif node.operator in ("name", "time"):
        ast.setName(node.leaf or "time")
    for argument in node.arguments:
        ast.addChild(make_mathml(argument))
    return ast

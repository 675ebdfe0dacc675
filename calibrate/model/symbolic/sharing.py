"""Large subexpressions, kept as single nodes however often they are used.

sympy walks an expression as a tree, so a definition that uses the one before it twice doubles all work.
A `Shared` node shows sympy only its symbols. Substitution and differentiation reach its body once.
"""

import functools
import hashlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import sympy

Expr = Any  # sympy's classes carry no usable annotations

# Smaller expressions are written out, which lets sympy simplify them and give R0 as a formula.
_LARGEST_TREE = 150  # nodes
# Exact fractions double in length with each squaring.
_LONGEST_FRACTION = 256  # bits


def _spelled(expression: Expr) -> str:
    if isinstance(expression, Shared):
        return expression.digest
    if not expression.args:
        return sympy.srepr(expression)
    return f"{type(expression).__name__}({','.join(map(_spelled, expression.args))})"


class Shared(sympy.Expr):
    """Stands for `body`. Its arguments are the symbols in it, and `inner` the Shared nodes in it."""

    is_real = is_commutative = True
    body: Expr
    digest: str
    inner: tuple["Shared", ...]

    def __new__(cls, body: Expr) -> "Shared":
        node: Shared = super().__new__(cls, *sorted(body.free_symbols, key=str))
        node.body, node.digest = body, hashlib.sha256(_spelled(body).encode()).hexdigest()
        node.inner = _outermost(body)
        return node

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """The inner nodes go first, so that pickle does not recurse through a long chain."""
        return _unpickled, (bottom_up(self.inner), self.body)

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def sort_key(self, order: Any = None) -> Any:
        return sympy.Symbol(self.digest).sort_key()

    def _sympystr(self, printer: Any) -> str:
        return "(…)"

    @property
    def func(self) -> Callable[..., Expr]:
        return lambda *symbols: self.xreplace(dict(zip(self.args, symbols, strict=True)))

    def _xreplace(self, rule: Mapping[Expr, Expr]) -> tuple[Expr, bool]:
        if self in rule:
            return rule[self], True
        replaced = self.rewritten(lambda body: body.xreplace(rule), memory(frozenset(rule.items())))
        return replaced, replaced != self

    def _eval_derivative(self, variable: Expr) -> Expr:
        return self.rewritten(lambda body: body.diff(variable), memory(("derivative", variable)))

    def rewritten(
        self, operation: Callable[[Expr], Expr], done: dict["Shared", Expr], within: set[Expr] | None = None
    ) -> Expr:
        """`operation` of the body. It will find its results for the inner nodes in `done`.

        `within` says that it looks only into the nodes that have one of these symbols.
        """
        for node in bottom_up(
            [self], lambda node: node in done or bool(within and within.isdisjoint(node.args))
        ):
            body = operation(node.body)
            done[node] = node if body is node.body else share(body)
        return done[self]


def _unpickled(inner: list[Shared], body: Expr) -> Shared:
    return Shared(body)


@functools.lru_cache(maxsize=1024)
def memory(operation: Hashable) -> dict[Shared, Expr]:
    """Where the results of an operation are kept for `Shared.rewritten`."""
    return {}


def share(expression: Expr) -> Expr:
    """`expression`, as one node if it is large."""
    tree = list(islice(sympy.preorder_traversal(expression), _LARGEST_TREE))
    fractions = [node for node in tree if node.is_Rational and node.q.bit_length() > _LONGEST_FRACTION]
    expression = expression.xreplace({fraction: fraction.evalf() for fraction in fractions})
    if len(tree) < _LARGEST_TREE or isinstance(expression, Shared):
        return expression
    return Shared(expression) if expression.free_symbols else expression.evalf()


def _outermost(expression: Expr) -> tuple[Shared, ...]:
    return tuple(dict.fromkeys(n for n in sympy.preorder_traversal(expression) if isinstance(n, Shared)))


def bottom_up(
    nodes: Iterable[Shared], is_skipped: Callable[[Shared], bool] = lambda node: False
) -> list[Shared]:
    """The nodes and all within them, each after those in its body."""
    order: dict[Shared, None] = {}
    stack = list(nodes)
    while stack:
        if stack[-1] in order or is_skipped(stack[-1]):
            stack.pop()
        elif waiting := [node for node in stack[-1].inner if node not in order and not is_skipped(node)]:
            stack += waiting
        else:
            order[stack.pop()] = None
    return list(order)


def shared_in(expressions: Iterable[Expr]) -> list[Shared]:
    return bottom_up(node for expression in expressions for node in _outermost(expression))


def subexpressions(expressions: Iterable[Expr]) -> Iterator[Expr]:
    """Each distinct node once, those inside Shared ones too."""
    seen, stack = set(), list(expressions)
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            yield node
            stack += [node.body] if isinstance(node, Shared) else node.args

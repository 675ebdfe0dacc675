"""A large subexpression is kept as a single node, however often it is used.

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


def _serialise(expression: Expr) -> str:
    """Return a text that identifies an expression, with a digest for each Shared node in it."""
    if isinstance(expression, Shared):
        return expression.digest
    if not expression.args:
        return sympy.srepr(expression)
    return f"{type(expression).__name__}({','.join(map(_serialise, expression.args))})"


class Shared(sympy.Expr):
    """A Shared node stands for `body`. Its arguments are the body's symbols, and `inner` its Shared nodes."""

    is_real = is_commutative = True
    body: Expr
    digest: str
    inner: tuple["Shared", ...]

    def __new__(cls, body: Expr) -> "Shared":
        node: Shared = super().__new__(cls, *sorted(body.free_symbols, key=str))
        node.body, node.digest = body, hashlib.sha256(_serialise(body).encode()).hexdigest()
        node.inner = _find_outermost(body)
        return node

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """Pickle the inner nodes first, so that pickle does not recurse through a long chain."""
        return _unpickle, (_sort_inner_first(self.inner), self.body)

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def sort_key(self, order: Any = None) -> Any:
        return sympy.Symbol(self.digest).sort_key()

    def _sympystr(self, printer: Any) -> str:
        return "(…)"

    @property
    def func(self) -> Callable[..., Expr]:
        """Return the function with which sympy rebuilds this node from new values of its symbols."""
        return lambda *symbols: self.xreplace(dict(zip(self.args, symbols, strict=True)))

    def _xreplace(self, rule: Mapping[Expr, Expr]) -> tuple[Expr, bool]:
        if self in rule:
            return rule[self], True
        replaced = self.rewrite_body(lambda body: body.xreplace(rule), find_cache(frozenset(rule.items())))
        return replaced, replaced != self

    def _eval_derivative(self, variable: Expr) -> Expr:
        return self.rewrite_body(lambda body: body.diff(variable), find_cache(("derivative", variable)))

    def rewrite_body(
        self, operation: Callable[[Expr], Expr], done: dict["Shared", Expr], within: set[Expr] | None = None
    ) -> Expr:
        """Return `operation` applied to the body, after applying it to each inner node that `done` lacks.

        `done` is the cache in which `operation` finds its results for the inner nodes. If `within` is given,
        the nodes that have none of those symbols are skipped.
        """
        for node in _sort_inner_first(
            [self], lambda node: node in done or bool(within and within.isdisjoint(node.args))
        ):
            body = operation(node.body)
            done[node] = node if body is node.body else share(body)
        return done[self]


def _unpickle(inner: list[Shared], body: Expr) -> Shared:
    """Return the node for `body`. The argument `inner` only makes pickle store those nodes first."""
    return Shared(body)


@functools.lru_cache(maxsize=1024)
def find_cache(operation: Hashable) -> dict[Shared, Expr]:
    """Return the cache of one operation's results, for `Shared.rewrite_body`."""
    return {}


def share(expression: Expr) -> Expr:
    """Return `expression`, as one Shared node if it is large, and with very long fractions as floats."""
    tree = list(islice(sympy.preorder_traversal(expression), _LARGEST_TREE))
    fractions = [node for node in tree if node.is_Rational and node.q.bit_length() > _LONGEST_FRACTION]
    expression = expression.xreplace({fraction: fraction.evalf() for fraction in fractions})
    if len(tree) < _LARGEST_TREE or isinstance(expression, Shared):
        return expression
    return Shared(expression) if expression.free_symbols else expression.evalf()


def _find_outermost(expression: Expr) -> tuple[Shared, ...]:
    """Return the Shared nodes in an expression that are not inside another."""
    return tuple(dict.fromkeys(n for n in sympy.preorder_traversal(expression) if isinstance(n, Shared)))


def _sort_inner_first(
    nodes: Iterable[Shared], is_skipped: Callable[[Shared], bool] = lambda node: False
) -> list[Shared]:
    """Return the nodes and all the nodes within them, each after those in its body."""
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


def list_shared_nodes(expressions: Iterable[Expr]) -> list[Shared]:
    """Return every Shared node in the expressions, each after those in its body."""
    return _sort_inner_first(node for expression in expressions for node in _find_outermost(expression))


def walk_subexpressions(expressions: Iterable[Expr]) -> Iterator[Expr]:
    """Yield each distinct subexpression once, including those inside Shared nodes."""
    seen, stack = set(), list(expressions)
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            yield node
            stack += [node.body] if isinstance(node, Shared) else node.args

"""R0 is written as a formula of the parameters, where the next-generation matrix is simple enough."""

from collections.abc import Iterator

import sympy

from calibrate.analysis.next_generation import derive_matrices
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import TIME, Expr, symbol
from calibrate.model.symbolic.sharing import list_shared_nodes, walk_subexpressions

# With more infected states than this, sympy takes long to give a formula that nobody could read.
_MOST_INFECTED = 8


def _list_minors(matrix: Expr) -> Iterator[Expr]:
    """Yield every 2 × 2 minor of a square matrix."""
    return (
        matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
        for a in range(matrix.rows)
        for b in range(a)
        for c in range(matrix.rows)
        for d in range(c)
    )


def _may_have_rank_one(matrix: Expr) -> bool:
    """Return whether a symbolic matrix has rank one or less at one arbitrary set of values.

    That test is quick, whereas cancelling a minor that is not zero can take minutes.
    """
    names = sorted(matrix.free_symbols, key=str)
    values = {name: sympy.Rational(sympy.prime(number + 3), 97) for number, name in enumerate(names)}
    return not any(minor.is_Rational and minor != 0 for minor in _list_minors(matrix.xreplace(values)))


def _derive_radius(matrix: Expr) -> Expr | None:
    """Return the spectral radius of a matrix of rank one or of up to two rows, and None for any other."""
    if matrix.rows == 1:
        return sympy.factor(matrix[0, 0])
    if _may_have_rank_one(matrix) and all(sympy.cancel(minor) == 0 for minor in _list_minors(matrix)):
        return sympy.factor(matrix.trace())
    if matrix.rows > 2:
        return None
    a, b, c, d = matrix
    if b * c == 0:
        return sympy.Max(sympy.factor(a), sympy.factor(d), evaluate=False)
    half_gap = sympy.factor((a - d) / 2)
    # Left as it stands, or sympy would pull |b| out of the root, not knowing that rates are positive.
    root = sympy.Pow(half_gap**2 + sympy.factor(b * c), sympy.S.Half, evaluate=False)
    return root if a + d == 0 else sympy.Add(sympy.factor((a + d) / 2), root, evaluate=False)


def derive_r0_formulas(model: OdeModel) -> dict[str, Expr | None]:
    """Return the formulas of `R0` and `R0_host` for one patch on its own, with None where there is none."""
    none: dict[str, Expr | None] = {"R0": None, "R0_host": None}
    if (size := len(model.infected)) > _MOST_INFECTED:
        return none
    if list_shared_nodes(
        entry for entries in derive_matrices(model) for entry in entries.values()
    ):  # too long to read
        return none
    free = {TIME: sympy.Integer(0), **{symbol(state): value for state, value in model.disease_free.items()}}
    new, other = (
        sympy.Matrix(sympy.SparseMatrix(size, size, entries)).xreplace(free)
        for entries in derive_matrices(model)
    )
    # sympy would take exp(2.3456·a) or a^2.3456 for a polynomial, of a degree in the thousands or billions.
    opaque = {
        node: sympy.Dummy()
        for node in walk_subexpressions([*new, *other])
        if node.func is sympy.exp or (node.is_Pow and not (node.exp.is_Rational and abs(node.exp.p) < 5))
    }
    new, other = (sympy.nsimplify(matrix.xreplace(opaque), rational=True) for matrix in (new, other))
    entered = [row for row in range(new.rows) if any(new[row, :])]
    if not entered or new.has(sympy.nan, sympy.zoo) or other.has(sympy.nan, sympy.zoo) or other.det() == 0:
        return none
    generation = (new * other.inv(method="LU")).extract(entered, entered)
    hosts = [index for index, row in enumerate(entered) if model.infected[row] in model.host]
    vectors = [index for index in range(len(entered)) if index not in hosts]
    by_host = generation.extract(hosts, hosts)
    if vectors:
        returns = (sympy.eye(len(vectors)) - generation.extract(vectors, vectors)).inv(method="LU")
        by_host += generation.extract(hosts, vectors) * returns * generation.extract(vectors, hosts)
    formulas = {"R0": _derive_radius(generation), "R0_host": _derive_radius(by_host) if hosts else None}
    with sympy.evaluate(False):
        meanings = {dummy: node for node, dummy in opaque.items()}
        return {
            name: None if formula is None else formula.xreplace(meanings)
            for name, formula in formulas.items()
        }

"""The inner loops of a Mixture are compiled once for each number of coordinates, which is called `size`."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, Builder, Memory, Operand, Value
from calibrate.codegen.compiler import Kernel, vector_width

# Up to this size the loops are written out, which is twice as fast. The code then grows as its square.
_MOST_UNROLLED = 24


def _loop_over(code: Builder, size: int, stop: Operand) -> Iterator[Operand]:
    """Yield the indices below `stop`: one by one for a small `size`, or else as one compiled loop."""
    if size <= _MOST_UNROLLED:
        yield from range(stop)
    else:
        with code.count(stop) as index:
            yield index


def _cache_entries(size: int, entry: Callable[[Operand], Value]) -> Callable[[Operand], Value]:
    """Return `entry`, with the code for each axis written only once if the loops are written out."""
    return [entry(axis) for axis in range(size)].__getitem__ if size <= _MOST_UNROLLED else entry


def _multiply_row(
    code: Builder,
    size: int,
    matrix: Memory,
    first: Value,
    row: Operand,
    vector: Callable[[Operand], Value],
    width: int,
) -> Value:
    """Return the product of a vector and one row of the lower triangular matrix that starts at `first`."""
    total = code.variable(0.0, REAL, width)
    for axis in _loop_over(code, size, row + 1):
        total.set(total.get() + vector(axis) * matrix.get(first + (row * size + axis)))
    return total.get()


@functools.cache
def compile_responsibilities(size: int) -> Kernel:
    """Return the kernel that fills in a mixture's responsibilities and log density for many points.

    Its arguments are `(points, count, means, whitening, log_scales, components, responsibilities,
    log_density)`. `points` is `[coordinate, point]`, and each component's `whitening` is lower triangular.
    """
    code = Builder(REALS, WHOLE, REALS, REALS, REALS, WHOLE, REALS, REALS)
    points, count, means, whitening, log_scales, components, responsibilities, log_density = code.arguments
    with code.count(count, width := vector_width()) as point:
        top, total = code.variable(-np.inf, REAL, width), code.variable(0.0, REAL, width)
        with code.count(components) as component:
            gap = _cache_entries(
                size,
                lambda axis: points.get(axis * count + point, width) - means.get(component * size + axis),
            )
            first, square = component * (size * size), code.variable(0.0, REAL, width)
            for row in _loop_over(code, size, size):
                score = _multiply_row(code, size, whitening, first, row, gap, width)
                square.set(square.get() + score * score)
            responsibilities.put(
                component * count + point, height := log_scales.get(component) - 0.5 * square.get()
            )
            top.set(maths.maximum(top.get(), height))
        with code.count(components) as component:
            share = maths.exp(
                maths.maximum(responsibilities.get(component * count + point, width) - top.get(), -60.0)
            )
            responsibilities.put(component * count + point, share)
            total.set(total.get() + share)
        log_density.put(point, top.get() + maths.log(total.get()))
        inverse = 1.0 / total.get()
        with code.count(components) as component:
            responsibilities.put(
                component * count + point, responsibilities.get(component * count + point, width) * inverse
            )
    return Kernel(code)


@functools.cache
def compile_crank_nicolson(size: int) -> Kernel:
    """Return the kernel that fills `moved` with a Crank-Nicolson step from each point.

    Its arguments are `(points, count, means, cholesky, components, chances, dice, step_size, normals,
    moved)`. A point's uniform number in `dice` chooses its component by `chances[component, point]`.
    """
    code = Builder(REALS, WHOLE, REALS, REALS, WHOLE, REALS, REALS, REALS, REALS, REALS)
    points, count, means, cholesky, components, chances, dice, step_sizes, normals, moved = code.arguments
    with code.count(count) as point:
        left, chosen = code.variable(dice.get(point), REAL), code.variable(0)
        with code.count(components - 1) as component:
            left.set(left.get() - chances.get(component * count + point))
            chosen.set(chosen.get() + (left.get() > 0.0).choose(1, 0))
        step_size, first, centre = step_sizes.get(point), point * size, chosen.get() * size
        memory = (1.0 - step_size * step_size).call_intrinsic("sqrt")
        noise = _cache_entries(size, lambda axis: step_size * normals.get(first + axis))
        for row in _loop_over(code, size, size):
            mean = means.get(centre + row)
            deviation = _multiply_row(code, size, cholesky, centre * size, row, noise, 1)
            moved.put(first + row, mean + memory * (points.get(first + row) - mean) + deviation)
    return Kernel(code)

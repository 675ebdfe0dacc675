"""The compiled loops of a Mixture, for points of `size` coordinates."""

import functools

import numpy as np

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, Builder
from calibrate.codegen.compiler import Kernel, vector_width


@functools.cache
def responsibility_kernel(size: int) -> Kernel:
    """`kernel(points, count, means, whitening, log_scales, components, responsibilities, log_density)`.

    `points` is `[coordinate, point]`, and each component's `whitening` is lower triangular.
    """
    code = Builder(REALS, WHOLE, REALS, REALS, REALS, WHOLE, REALS, REALS)
    points, count, means, whitening, log_scales, components, responsibilities, log_density = code.arguments
    with code.count(count, width := vector_width()) as point:
        top, total = code.variable(-np.inf, REAL, width), code.variable(0.0, REAL, width)
        with code.count(components) as component:
            gaps = [
                points.get(axis * count + point, width) - means.get(component * size + axis)
                for axis in range(size)
            ]
            first, square = component * (size * size), 0.0
            for row in range(size):
                score = sum(
                    gaps[axis] * whitening.get(first + (row * size + axis)) for axis in range(row + 1)
                )
                square += score * score
            responsibilities.put(
                component * count + point, height := log_scales.get(component) - 0.5 * square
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
def crank_nicolson_kernel(size: int) -> Kernel:
    """`kernel(points, count, means, cholesky, components, chances, dice, step_size, normals, moved)`."""
    code = Builder(REALS, WHOLE, REALS, REALS, WHOLE, REALS, REALS, REALS, REALS, REALS)
    points, count, means, cholesky, components, chances, dice, step_sizes, normals, moved = code.arguments
    with code.count(count) as point:
        left, chosen = code.variable(dice.get(point), REAL), code.variable(0)
        with code.count(components - 1) as component:
            left.set(left.get() - chances.get(component * count + point))
            chosen.set(chosen.get() + (left.get() > 0.0).choose(1, 0))
        step_size, first, centre = step_sizes.get(point), point * size, chosen.get() * size
        memory = (1.0 - step_size * step_size).intrinsic("sqrt")
        noise = [step_size * normals.get(first + axis) for axis in range(size)]
        for row in range(size):
            mean, root = means.get(centre + row), (centre + row) * size
            deviation = sum(cholesky.get(root + axis) * noise[axis] for axis in range(row + 1))
            moved.put(first + row, mean + memory * (points.get(first + row) - mean) + deviation)
    return Kernel(code)

"""The compiled loops of a Mixture, for points of `size` coordinates."""

import functools

import numpy as np

from calibrate.solvers.native import maths
from calibrate.solvers.native.code import REAL, REALS, WHOLE, Code
from calibrate.solvers.native.loading import Kernel, vector_width


@functools.cache
def sharing(size: int) -> Kernel:
    """`kernel(points, count, means, whitening, log_heights, components, shares, log_density)`.

    `points` is `[coordinate, point]`, and each component's `whitening` is lower triangular.
    """
    code = Code(REALS, WHOLE, REALS, REALS, REALS, WHOLE, REALS, REALS)
    points, count, means, whitening, log_heights, components, shares, log_density = code.arguments
    with code.count(count, width := vector_width()) as point:
        top, total = code.variable(-np.inf, REAL, width), code.variable(0.0, REAL, width)
        with code.count(components) as own:
            gaps = [
                points.get(axis * count + point, width) - means.get(own * size + axis) for axis in range(size)
            ]
            first, square = own * (size * size), 0.0
            for row in range(size):
                score = sum(
                    gaps[axis] * whitening.get(first + (row * size + axis)) for axis in range(row + 1)
                )
                square += score * score
            shares.put(own * count + point, height := log_heights.get(own) - 0.5 * square)
            top.set(maths.maximum(top.get(), height))
        with code.count(components) as own:
            share = maths.exp(maths.maximum(shares.get(own * count + point, width) - top.get(), -60.0))
            shares.put(own * count + point, share)
            total.set(total.get() + share)
        log_density.put(point, top.get() + maths.log(total.get()))
        inverse = 1.0 / total.get()
        with code.count(components) as own:
            shares.put(own * count + point, shares.get(own * count + point, width) * inverse)
    return Kernel(code)


@functools.cache
def moving(size: int) -> Kernel:
    """`kernel(points, count, means, roots, components, chances, dice, reach, normals, moved)`."""
    code = Code(REALS, WHOLE, REALS, REALS, WHOLE, REALS, REALS, REALS, REALS, REALS)
    points, count, means, roots, components, chances, dice, reaches, normals, moved = code.arguments
    with code.count(count) as point:
        left, chosen = code.variable(dice.get(point), REAL), code.variable(0)
        with code.count(components - 1) as own:
            left.set(left.get() - chances.get(own * count + point))
            chosen.set(chosen.get() + (left.get() > 0.0).choose(1, 0))
        reach, first, centre = reaches.get(point), point * size, chosen.get() * size
        memory = (1.0 - reach * reach).intrinsic("sqrt")
        noise = [reach * normals.get(first + axis) for axis in range(size)]
        for row in range(size):
            mean, root = means.get(centre + row), (centre + row) * size
            deviation = sum(roots.get(root + axis) * noise[axis] for axis in range(row + 1))
            moved.put(first + row, mean + memory * (points.get(first + row) - mean) + deviation)
    return Kernel(code)

"""Integrators that take one stage at a time, so that a stage can depend on more than its own lane.

A unit is one patch of one draw. The state `y` is flat: variable by variable, then patch by patch,
then draw by draw. `rhs` is the tuple that `Kernels.pack` makes.
"""

from typing import Any

import numpy as np

from calibrate.solvers.loops.calling import Array, call_kernel, compiled

RHS = "Tuple((i8, f8[:, :, ::1], i8, i8, i8, i8[::1], i8[::1], f8[::1], i8[::1], f8[:, ::1]))"
# The signature that the fixed-step loops share.
FIXED = f"i8({RHS}, f8[:, ::1], f8[::1], f8[::1], i8[::1], i8[::1], b1[::1], i8[::1], f8[:, :, ::1])"
DONE, DIVERGED, OVER_BUDGET, STIFF = 0, 1, 2, 3


@compiled(f"void({RHS}, f8, f8[::1], f8[::1])")
def slope(rhs: Any, t: float, y: Array, dy: Array) -> None:
    """Each unit's own slopes, then what moves along the links between patches."""
    kernel, blocks, _, units, draws, origins, targets, weights, movers, rates = rhs
    n_variables = len(y) // units
    first_slope = blocks.shape[1] - n_variables
    for index in range(len(blocks)):
        block, first = blocks[index], index * blocks.shape[2]
        lanes = min(blocks.shape[2], units - first)
        for row in range(n_variables):
            for lane in range(lanes):
                block[row, lane] = y[np.uint64(row * units + first + lane)]
        call_kernel(kernel, block, lanes, t)
        for row in range(n_variables):
            for lane in range(lanes):
                dy[np.uint64(row * units + first + lane)] = block[first_slope + row, lane]
    for mover in range(len(movers)):
        offset = movers[mover] * units
        for link in range(len(weights)):
            for draw in range(draws):
                origin, target = origins[link] * draws + draw, targets[link] * draws + draw
                dy[offset + target] += weights[link] * rates[mover, origin] * y[offset + origin]


@compiled("f8(f8, f8, f8)")
def inside(t: float, start: float, stop: float) -> float:
    """A hair inside the interval, so that a switch at either end is seen from within."""
    hair = 1e-13 * (abs(stop) + 1.0)
    return min(max(t, start + hair), stop - hair)


@compiled("void(f8[::1], f8, f8[::1], f8[:, ::1], f8[::1])")
def combine(y: Array, h: float, weights: Array, k: Array, result: Array) -> None:
    for i in range(len(y)):
        result[i] = y[i]
    for stage in range(len(weights)):
        if weights[stage] != 0.0:
            weight, stage_slope = h * weights[stage], k[stage]
            for i in range(len(y)):
                result[i] += weight * stage_slope[i]


@compiled(f"void({RHS}, f8[:, ::1], f8, f8, f8[::1], f8[:, ::1], f8[::1])")
def later_stages(rhs: Any, table: Array, t: float, h: float, y: Array, k: Array, scratch: Array) -> None:
    """Fill k[1:] for a step from `t`, given k[0]."""
    for stage in range(1, len(k)):
        combine(y, h, table[stage], k, scratch)
        fraction = 0.0
        for weight in table[stage]:
            fraction += weight
        slope(rhs, inside(t + fraction * h, t, t + h), scratch, k[stage])


@compiled(f"void({RHS}, i8, f8[::1], i8[::1], f8[:, :, ::1])")
def record(rhs: Any, slot: int, y: Array, keep: Array, out: Array) -> None:
    """Copy out the kept variables, and start the totals again from zero."""
    n_states, units, draws = rhs[2], rhs[3], rhs[4]
    if slot >= 0:
        for index in range(len(keep)):
            for draw in range(draws):
                out[slot, index, draw] = y[keep[index] * draws + draw]
        for i in range(n_states * units, len(y)):
            y[i] = 0.0


@compiled("b1(f8[::1], i8)")
def any_finite(y: Array, draws: int) -> bool:
    """Whether any draw is still worth marching."""
    for draw in range(draws):
        size = 0.0
        for i in range(draw, len(y), draws):
            size += y[i]
        if size - size == 0.0:
            return True
    return False


@compiled(FIXED)
def march_runge_kutta(
    rhs: Any,
    table: Array,
    y: Array,
    edges: Array,
    counts: Array,
    slots: Array,
    switches: Array,
    keep: Array,
    out: Array,
) -> int:
    """Returns the evaluations for each draw."""
    k, scratch = np.zeros((table.shape[1], len(y))), np.zeros(len(y))
    evaluations = 0
    for node in range(len(edges)):
        for step in range(counts[node]):
            h = (edges[node] - edges[node - 1]) / counts[node]
            t = edges[node - 1] + step * h
            slope(rhs, inside(t, t, t + h), y, k[0])
            later_stages(rhs, table, t, h, y, k, scratch)
            combine(y, h, table[-1], k, y)
            evaluations += len(k)
            if evaluations % 128 == 0 and not any_finite(y, rhs[4]):
                return evaluations
        record(rhs, slots[node], y, keep, out)
    return evaluations


@compiled(FIXED)
def march_adams(
    rhs: Any,
    table: Array,
    y: Array,
    edges: Array,
    counts: Array,
    slots: Array,
    switches: Array,
    keep: Array,
    out: Array,
) -> int:
    """Adams-Bashforth-Moulton of order 4: predict, evaluate, correct, evaluate.

    It needs the slopes at four equally spaced times, so `table` takes three steps at the start,
    after a switch, and whenever the step changes.
    """
    k, scratch = np.zeros((table.shape[1], len(y))), np.zeros(len(y))
    past, weights = np.zeros((4, len(y))), np.zeros(4)  # the slope of step n is in row n % 4
    known, last_h, evaluations = 0, 0.0, 0
    for node in range(len(edges)):
        for step in range(counts[node]):
            h = (edges[node] - edges[node - 1]) / counts[node]
            t = edges[node - 1] + step * h
            if abs(h - last_h) > 1e-9 * h or (step == 0 and switches[node - 1]):
                known, last_h = 0, h
            slope(rhs, inside(t, t, t + h), y, past[known % 4])
            if known < 3:
                for i in range(len(y)):
                    k[0, i] = past[known, i]
                later_stages(rhs, table, t, h, y, k, scratch)
                combine(y, h, table[-1], k, y)
                evaluations += len(k)
            else:
                for back, weight in enumerate((55.0, -59.0, 37.0, -9.0)):
                    weights[(known - back) % 4] = weight / 24
                combine(y, h, weights, past, scratch)
                slope(rhs, inside(t + h, t, t + h), scratch, past[(known + 1) % 4])
                for back, weight in enumerate((9.0, 19.0, -5.0, 1.0)):
                    weights[(known + 1 - back) % 4] = weight / 24
                combine(y, h, weights, past, y)
                evaluations += 2
            known += 1
        record(rhs, slots[node], y, keep, out)
    return evaluations


@compiled(
    f"UniTuple(i8, 3)({RHS}, f8[:, ::1], f8[::1], f8, f8[::1], i8, i8, f8[::1], f8[::1], i8[::1], i8[::1], "
    f"f8[:, :, ::1])"
)
def march_adaptive(
    rhs: Any,
    table: Array,
    error_weights: Array,
    rtol: float,
    atol: Array,
    budget: int,
    patience: int,
    y: Array,
    edges: Array,
    slots: Array,
    keep: Array,
    out: Array,
) -> tuple[int, int, int]:
    """Dormand-Prince for one draw. Returns the outcome, the steps and the evaluations.

    It gives up as STIFF when stability has limited hundreds of steps (Hairer & Wanner 1996,
    IV.2) and more than `patience` such steps would be needed.
    """
    k, new, sixth = np.zeros((7, len(y))), np.zeros(len(y)), np.zeros(len(y))
    zero, error = np.zeros(len(y)), np.zeros(len(y))
    wanted, steps, evaluations, limited = edges[-1] * 1e-4, 0, 0, 0
    for node in range(len(edges)):
        t, stop = edges[max(node - 1, 0)], edges[node]
        slope(rhs, inside(t, t, edges[-1]), y, k[0])
        evaluations += 1
        while t < stop:
            if evaluations > 6 * budget:
                return OVER_BUDGET, steps, evaluations
            smallest = 1e-14 * t + 1e-100
            h = min(max(wanted, smallest), stop - t)
            later_stages(rhs, table, t, h, y, k, new)
            evaluations += 6
            combine(zero, h, error_weights, k, error)
            worst = 0.0
            for i in range(len(y)):
                ratio = abs(error[i]) / (atol[i] + rtol * max(abs(y[i]), abs(new[i])))
                worst = max(worst, ratio) if ratio + new[i] - new[i] < np.inf else np.inf
            if worst == np.inf and h <= smallest:
                return DIVERGED, steps, evaluations
            proposed = h * min(5.0, max(0.1, 0.9 * worst**-0.2))
            if worst > 1.0 and h > smallest:
                wanted = proposed
                continue
            combine(y, h, table[5], k, sixth)
            change, distance = 0.0, 0.0
            for i in range(len(y)):
                scale = atol[i] + abs(new[i])
                change += ((k[6, i] - k[5, i]) / scale) ** 2
                distance += ((new[i] - sixth[i]) / scale) ** 2
                y[i], k[0, i] = new[i], k[6, i]
            limited = limited + 1 if h * h * change > distance else max(limited - 1, 0)
            if limited >= 300 and edges[-1] - t > patience * h:
                return STIFF, steps, evaluations
            steps += 1
            wanted = max(wanted, proposed) if h == stop - t else proposed
            t = stop if h == stop - t else t + h
        record(rhs, slots[node], y, keep, out)
    return DONE, steps, evaluations

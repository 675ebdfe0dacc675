"""Marching a batch along a grid with a stepping kernel, and comparing two such marches."""

import numpy as np

from calibrate.solvers.loops.calling import Array, call_kernel, compiled

# Steps between two looks at whether every lane of a block has blown up.
_STRIDE = 32


@compiled("i8(i8, f8[:, ::1], f8[:, ::1], i8, i8, i8, f8[::1], i8[::1], i8[::1], i8[::1], f8[:, :, ::1])")
def march(
    kernel: int,
    block: Array,
    rows: Array,
    n_states: int,
    n_variables: int,
    shared: int,
    edges: Array,
    counts: Array,
    slots: Array,
    keep: Array,
    out: Array,
) -> int:
    """Fill `out[slot, kept variable, draw]`, and return the steps taken, summed over the draws."""
    taken = 0
    for first in range(0, rows.shape[1], block.shape[1]):
        lanes = min(block.shape[1], rows.shape[1] - first)
        # Repeat the last draw up to a whole vector, so that every draw meets the same instructions.
        padded = (lanes + 7) // 8 * 8
        for row in range(rows.shape[0]):
            for lane in range(padded):
                block[row, lane] = rows[row, first + min(lane, lanes - 1)]
        alive = True
        unchecked = 0
        for node in range(len(edges)):
            done = 0
            while alive and done < counts[node]:
                h = (edges[node] - edges[node - 1]) / counts[node]
                steps = min(_STRIDE, counts[node] - done)
                call_kernel(kernel, block, padded, shared, edges[node - 1] + done * h, h, steps)
                done += steps
                unchecked += steps
                if unchecked >= _STRIDE:
                    unchecked = 0
                    alive = False
                    for lane in range(lanes):
                        size = 0.0
                        for row in range(n_states):
                            size += block[row, lane]
                        if size - size == 0.0:
                            alive = True
                            break
            taken += done * lanes
            if slots[node] >= 0:
                for index in range(len(keep)):
                    target, origin = out[slots[node], index, first:], block[keep[index]]
                    for lane in range(lanes):
                        target[lane] = origin[lane] if alive else np.nan
                for row in range(n_states, n_variables):
                    for lane in range(padded):
                        block[row, lane] = 0.0
    return taken


@compiled("void(f8[:, :, ::1], f8[:, :, ::1], f8, f8, f8[::1], f8[::1])")
def extrapolate(coarse: Array, fine: Array, gain: float, floor: float, peak: Array, error: Array) -> None:
    """Richardson's estimate of the error of `fine`, at its worst for each draw; NaN where one failed.

    It is relative to each value, plus `floor` times that variable's peak. `coarse` is overwritten
    with the extrapolated values.
    """
    for variable in range(fine.shape[1]):
        for draw in range(len(peak)):
            peak[draw] = 1e-290
        for node in range(fine.shape[0]):
            new = fine[node, variable]
            for draw in range(len(peak)):
                peak[draw] = max(peak[draw], abs(new[draw]))
        for node in range(fine.shape[0]):
            old, new = coarse[node, variable], fine[node, variable]
            for draw in range(len(peak)):
                correction = (new[draw] - old[draw]) * gain
                relative = abs(correction) / (abs(new[draw]) + floor * peak[draw])
                error[draw] = relative if (relative > error[draw]) | (relative != relative) else error[draw]
                old[draw] = new[draw] + correction

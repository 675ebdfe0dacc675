"""A kernel applies events between its steps, by the times of the last two stops alone."""

import math
from collections.abc import Callable

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, Operand, Value
from calibrate.model.events import SAME_TIME, Event
from calibrate.solvers.kernels import curves
from calibrate.solvers.kernels.block import Block
from calibrate.solvers.system import EventRows, System

#: From a row of a Batch to its value in the cell at hand.
Constants = Callable[[int], Value]


def compute_time_margin(event: Event, t: Operand) -> Operand:
    """Return how far a stop at `t` can be, by rounding, from the event that it was made for."""
    return SAME_TIME * (abs(t) + 1.0 + 0.002 * abs(event.times[0]))


def _find_first_after(event: Event, t: Value) -> Value:
    """Return the event's first time after `t`, before any delay. It is infinite if there is none."""
    first, period = event.times[0], event.period
    if period == math.inf:
        return (t < first).choose(first, math.inf)
    past = period * maths.floor(maths.maximum((t - first) / period, 0.0))
    time: Value = past + curves.lookup(t - past, *event.times, *event.times, first + period)
    return (time < event.finish).choose(time, math.inf)


def find_next_time(system: System, rows: EventRows, constant: Constants, stop: Value) -> Value:
    """Return when an event next happens once `stop` has been passed. It never does before the start."""
    event = rows.event
    start = 0.0 if system.start_row is None else constant(system.start_row)
    after = maths.maximum(stop + compute_time_margin(event, stop), start - compute_time_margin(event, start))
    if rows.delay is None:
        return _find_first_after(event, after)
    time: Value = _find_first_after(event, after - constant(rows.delay)) + constant(rows.delay)
    return time


def after_events(
    system: System, variables: list[Value], constant: Constants, previous: Value, now: Value
) -> list[Value]:
    """Return the variables at the stop `now`, after the events that came due since the stop `previous`."""
    index = {state: row for row, state in enumerate(system.model.states)}
    for rows in system.events:
        is_due = find_next_time(system, rows, constant, previous) <= now + compute_time_margin(
            rows.event, now
        )
        before, variables = variables, list(variables)
        for move, share in zip(rows.event.moves, rows.shares, strict=True):
            moved = is_due.choose(constant(share), 0.0) * before[index[move.origin]]
            variables[index[move.origin]] -= moved
            if move.target:
                variables[index[move.target]] += moved
    return variables


def apply_events(block: Block, cell: Value, previous: Value, now: Value, width: int | None = None) -> None:
    """Emit the code that changes a cell's variables by the events due after `previous` and up to `now`."""
    before = [block.get(row, cell, width) for row in block.variables]
    after = after_events(block.system, before, lambda row: block.get(row, cell, width), previous, now)
    for row, old, new in zip(block.variables, before, after, strict=True):
        if new is not old:
            block.put(row, cell, new, width)


def write_events_block(system: System) -> Block:
    """Write `kernel(previous, now)`, which applies the events to the first lane's variables for LSODA."""
    block = Block(system, 1, REAL, REAL)
    with block.cells(1) as cell:
        apply_events(block, cell, *block.arguments)
    return block

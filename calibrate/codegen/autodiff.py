"""Straight-line code is differentiated in reverse mode as it is written (Griewank & Walther 2008).

The *adjoint* of a value is the derivative of the final result with respect to it. Only operations on `Value`s
are followed: what goes through memory or around a loop is the caller's to reverse.
"""

import graphlib
from collections.abc import Callable, Sequence
from dataclasses import replace

from calibrate.codegen.builder import Memory, Operand, Value


def mark_as_input(value: Value, receive: Callable[[Value], object]) -> Value:
    """Return `value` marked as an input, whose adjoint `back_propagate` hands to `receive`.

    `receive` is not called if the results do not depend on the value.
    """
    return replace(value, links=((None, receive),))


def load(values: Memory, adjoints: Memory, place: Operand, width: int) -> Value:
    """Load an input from `values`. Its adjoint will be added at the same place of `adjoints`."""
    return mark_as_input(
        values.get(place, width), lambda share: adjoints.put(place, adjoints.get(place, width) + share)
    )


def back_propagate(results: Sequence[Operand], adjoints: Sequence[Value]) -> None:
    """Write the code that takes the `adjoints` of `results` back to every input."""
    known: dict[Value, Value] = {}

    def add(value: Value, adjoint: Value) -> None:
        known[value] = known[value] + adjoint if value in known else adjoint

    for result, adjoint in zip(results, adjoints, strict=True):
        if isinstance(result, Value) and result.links:
            add(result, adjoint)
    operands: dict[Value, list[Value]] = {}
    waiting = list(known)
    while waiting:
        if (value := waiting.pop()) not in operands:
            operands[value] = [operand for operand, _ in value.links if operand is not None]
            waiting += operands[value]
    for value in reversed(list(graphlib.TopologicalSorter(operands).static_order())):
        for operand, chain_rule in value.links:
            share = chain_rule(known[value])
            if operand is not None:
                add(operand, share)

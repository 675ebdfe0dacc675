"""Source code for a model's kernel.

A kernel works on one block: a flat array in which each variable, constant and forcing has a row of
`LANES` numbers, one for each draw. With every row at a fixed offset, the compiler turns a loop over
the lanes into vector instructions. Each stage has a loop of its own: a whole step in one loop is a
single chain of dependent operations, too long for the processor to overlap with the next.
"""

import re
from collections.abc import Sequence

from calibrate.modeling.expressions import TIME
from calibrate.modeling.formula import SCALAR_IMPORTS, assignments, source
from calibrate.solvers.system import System
from calibrate.solvers.tableaux import Tableau

LANES = 64

# Not the whole of fast-math: NaN and infinity must stay detectable.
_HEADER = f"""{SCALAR_IMPORTS}
from numba import cfunc, types

SIGNATURE = types.void(
    types.CPointer(types.float64), types.int64, types.int64, types.float64, types.float64, types.int64
)


@cfunc(SIGNATURE, cache=CACHE, error_model="numpy", fastmath={{"contract", "arcp", "reassoc", "nsz"}})
def kernel(w, lanes, shared, start, h, steps):
"""


def _indent(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _cell(row: int, lane: str = "i") -> str:
    return f"w[{row * LANES} + {lane}]"


class _Writer:
    def __init__(self, system: System) -> None:
        self.system = system
        self.first_forcing = system.n_variables + len(system.constants)
        self.constants = {name: f"c{index}" for index, name in enumerate(system.constants.values())}
        names = {**self.constants, **{state: f"x{index}" for index, state in enumerate(system.states)}}
        names |= {name: f"f{index}" for index, name in enumerate(system.forcings.values())}
        self.shared_lines, self.terms = assignments(system.terms, names, "s")

    def forcing_row(self, node: int, index: int) -> int:
        return self.first_forcing + node * len(self.system.forcings) + index

    def forcings(self, node: int) -> list[str]:
        """Fill the forcing rows for time `t`: once for all lanes, when their parameters agree."""

        def value(forcing: object, lane: str) -> str:
            cells = {
                name: _cell(self.system.n_variables + row, lane) for row, name in enumerate(self.constants)
            }
            return source(forcing, {TIME: "t", **cells})

        lines = []
        for index, forcing in enumerate(self.system.forcings):
            cell = _cell(self.forcing_row(node, index))
            lines += [
                "if shared:",
                f"    f = {value(forcing, '0')}",
                "    for i in range(lanes):",
                f"        {cell} = f",
            ]
            lines += ["else:", "    for i in range(lanes):", f"        {cell} = {value(forcing, 'i')}"]
        return lines

    def load(self) -> list[str]:
        lines = [f"y{row} = {_cell(row)}" for row in range(self.system.n_variables)]
        first = self.system.n_variables
        return lines + [f"{name} = {_cell(first + row)}" for row, name in enumerate(self.constants.values())]

    def slopes(self, stage: int, node: int) -> list[str]:
        """From the states x0, x1… to the slopes k<stage>_0, k<stage>_1…"""
        system = self.system
        lines = [
            f"f{index} = {_cell(self.forcing_row(node, index))}" for index in range(len(system.forcings))
        ]
        lines += self.shared_lines
        sums = self.terms[: system.n_variables]
        for index, flow in enumerate(system.model.flows.values()):
            lines.append(f"r{index} = {self.terms[system.n_variables + index]}")
            for state, sign in ((flow.origin, "-"), (flow.target, "+")):
                if state:
                    sums[system.model.states.index(state)] += f" {sign} r{index}"
        return lines + [f"k{stage}_{row} = {total}" for row, total in enumerate(sums)]


def _advanced(row: int, weights: Sequence[float]) -> str:
    """y + h·Σ weight·k, with equal weights multiplied once."""
    text = f"y{row}"
    for weight in dict.fromkeys(weight for weight in weights if weight):
        slopes = " + ".join(f"k{stage}_{row}" for stage, other in enumerate(weights) if other == weight)
        text += f" + (h * {weight!r}) * ({slopes})"
    return text


def _without_unused(lines: Sequence[str]) -> list[str]:
    """The compiler would drop them too, but only after numba had spent time on each."""
    kept: list[str] = []
    needed: set[str] = set()
    for line in reversed(lines):
        target, value = line.split(" = ")
        if target in needed or target.startswith("w["):
            kept.append(line)
            needed.update(re.findall(r"[a-z]\w*", value))
    return kept[::-1]


def block_rows(system: System, stages: int) -> int:
    """Variables and constants, then a set of forcings and a set of slopes for each stage."""
    return system.n_variables + len(system.constants) + stages * (len(system.forcings) + system.n_variables)


def stepping_source(system: System, tableau: Tableau) -> str:
    """A kernel that takes `steps` steps of length `h` from `start`, in place."""
    writer = _Writer(system)
    nodes = sorted(set(tableau.c))
    step = []
    for node, fraction in enumerate(nodes if system.forcings else []):
        compute = [f"t = min(max(start + (step + {fraction!r}) * h, first), last)", *writer.forcings(node)]
        if fraction == 0 and nodes[-1] == 1:
            pairs = [
                (writer.forcing_row(0, i), writer.forcing_row(len(nodes) - 1, i))
                for i in range(len(system.forcings))
            ]
            carry = [
                "for i in range(lanes):",
                *_indent([f"{_cell(new)} = {_cell(old)}" for new, old in pairs]),
            ]
            compute = ["if step == 0:", *_indent(compute), "else:", *_indent(carry)]
        step += compute
    first_slope = writer.forcing_row(len(nodes), 0)
    for stage, weights in enumerate(tableau.a):
        last = stage == len(tableau.a) - 1
        slopes = [
            (f"k{earlier}_{row}", _cell(first_slope + earlier * system.n_variables + row))
            for earlier in range(stage + 1)
            for row in range(system.n_variables)
        ]
        lane = writer.load() + [f"{name} = {cell}" for name, cell in slopes[: -system.n_variables]]
        lane += [f"x{row} = {_advanced(row, weights)}" for row in range(len(system.states))]
        lane += writer.slopes(stage, nodes.index(tableau.c[stage]))
        if last:
            lane += [f"{_cell(row)} = {_advanced(row, tableau.b)}" for row in range(system.n_variables)]
        else:
            lane += [f"{cell} = {name}" for name, cell in slopes[-system.n_variables :]]
        step += ["for i in range(lanes):", *_indent(_without_unused(lane))]
    body = [
        "# Stay a hair inside the interval, so that a switch at either end is seen from within.",
        "last = start + steps * h",
        "first = start + 1e-13 * (abs(last) + 1.0)",
        "last -= 1e-13 * (abs(last) + 1.0)",
        "for step in range(steps):",
        *_indent(step),
    ]
    return _HEADER + "\n".join(_indent(body)) + "\n"


def slope_source(system: System) -> str:
    """A kernel that writes the slopes at time `start` into the block's last rows, for the staged loops."""
    writer = _Writer(system)
    first_slope = block_rows(system, 1) - system.n_variables
    lane = [*writer.load(), *(f"x{row} = y{row}" for row in range(len(system.states))), *writer.slopes(0, 0)]
    lane += [f"{_cell(first_slope + row)} = k0_{row}" for row in range(system.n_variables)]
    body = ["t = start", *writer.forcings(0), "for i in range(lanes):", *_indent(lane)]
    return _HEADER + "\n".join(_indent(body)) + "\n"

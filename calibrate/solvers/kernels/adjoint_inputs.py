"""These kernels take parameter values to the first rows of an AdjointBlock, and their adjoints back."""

from collections.abc import Set

from calibrate.codegen import autodiff, maths
from calibrate.codegen.builder import REALS, WHOLES
from calibrate.model.symbolic.expressions import collect_names, symbol
from calibrate.model.symbolic.formula import compile_function
from calibrate.solvers.kernels import curves
from calibrate.solvers.kernels.adjoint_block import LANES, AdjointBlock
from calibrate.solvers.system import System


def list_input_names(system: System) -> list[str]:
    """Return the parameters that a system's initial values and constants depend on, in sorted order."""
    return sorted(collect_names(*system.row_terms))


def write_inputs_block(system: System, estimated: Set[str], in_reverse: bool) -> AdjointBlock:
    """Write the kernel that fills the initial values and constants, or `in_reverse` collects their adjoints.

    It is called as `kernel(sources, parameters, adjoints)`. The last two are `[row, lane]`, and
    `sources[patch, name]` is the row of each of `list_input_names`.
    """
    block, names = AdjointBlock(system, estimated, WHOLES, REALS, REALS), list_input_names(system)
    sources, parameters, adjoints = block.arguments
    terms = compile_function(
        system.row_terms, list(map(symbol, names)), {**maths.FUNCTIONS, "lookup": curves.lookup}
    )
    with block.each_patch() as patch, block.vectors(LANES) as lane:
        places = (sources.get(patch * len(names) + index) * LANES + lane for index in range(len(names)))
        values = terms(*(autodiff.load(parameters, adjoints, place, block.width) for place in places))
        if in_reverse:
            rows = [*block.variable_adjoints, *map(block.constant_adjoint, block.constants)]
            autodiff.back_propagate(values, block.load(rows, block.cell(patch, lane)))
        else:
            block.store(range(len(values)), block.cell(patch, lane), values)
    return block

"""The kernel that gives the slopes alone, for integrators that are not in the lanes."""

from calibrate.codegen.builder import REAL, REALS, WHOLE, Builder
from calibrate.solvers.kernels.block import Block
from calibrate.solvers.system import System


def slope_block(system: System) -> Block:
    """`kernel(block, lanes, t)` writes the slopes into the block's last rows."""
    code = Builder(REALS, WHOLE, REAL)
    memory, lanes, t = code.arguments
    block = Block(system, memory)
    result = block.rows(system.n_variables)
    with block.vectors(lanes) as lane:
        slopes = block.slopes(block.load(block.variables, lane), block.forcings(t, lane), lane)
        block.store(result, lane, slopes)
    return block

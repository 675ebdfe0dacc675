"""This kernel computes the right-hand side alone, for LSODA to call."""

from calibrate.codegen.builder import REAL
from calibrate.solvers.kernels.block import Block
from calibrate.solvers.system import System


def write_rhs_block(system: System) -> Block:
    """Write `kernel(t)`, which puts the first lane's derivatives in the block's last rows."""
    block = Block(system, 1, REAL)
    (t,), result = block.arguments, block.reserve_rows(system.n_variables)
    with block.cells(1) as cell:
        block.store(result, cell, block.rhs(block.load(block.variables, cell), block.forcings(t, cell), cell))
    block.migrate(result, 1)
    return block

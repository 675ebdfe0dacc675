"""What the compiled loops share: their options, and the call to a kernel by its address."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

Array = np.ndarray[Any, Any]


def compiled(signature: str) -> Any:
    return numba.njit(signature, cache=globals().get("CACHE", False), error_model="numpy", nogil=True)


@intrinsic
def _call(context: Any, address: Any, block: Any, lanes: Any, t: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, block, *rest = arguments
        values = [context.make_array(signature.args[1])(context, builder, block).data, *rest]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(address, function.as_pointer()), values)
        return context.get_dummy_value()

    return numba.void(numba.int64, block, numba.int64, numba.float64), emit


call_kernel: Any = _call

"""These names stand for the array types that the layers pass to each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

#: Parameter values by name. Each is a number, or a one-dimensional array with one entry per draw.
Values = Mapping[str, Any]
#: A floor for a number whose logarithm is taken.
LEAST_POSITIVE = 1e-300

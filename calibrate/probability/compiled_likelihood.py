"""An observation model whose terms are independent can have this compiled fast path."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from calibrate.codegen import maths
from calibrate.codegen.builder import REALS, WHOLE, Builder, Operand, Value
from calibrate.codegen.compiler import Kernel, vector_width
from calibrate.core.arrays import Floats
from calibrate.probability.observation_model import (
    NEGLIGIBLY_NEGATIVE,
    Fault,
    ObservationModel,
    SeriesLikelihood,
)


class CompiledObservationModel(ObservationModel):
    """This kind of model has at most one argument, which is positive, and a compiled likelihood.

    The log density is the sum of three terms, and only `joint_term` is computed for every observation of
    every draw. A test holds the kernel to `pointwise`.
    """

    largest_argument = math.inf

    @abstractmethod
    def joint_term(self, observed: Value, predicted: Value, argument: Value) -> Value:
        """Emit the part of the log density that depends on both the observation and the draw."""

    def data_term(self, observed: Floats) -> Floats:
        """Return the part of the log density that depends on the observation alone."""
        return np.zeros_like(observed)

    def argument_term(self, argument: Value) -> Operand:
        """Emit the part of the log density that depends on the model's argument alone."""
        return 0.0

    def make_likelihood(self, observed: Floats) -> Callable[..., SeriesLikelihood]:
        kernel, data_terms = _compile_kernel(type(self)), self.data_term(observed)

        def likelihood(predicted: Floats, argument: Floats | None = None) -> SeriesLikelihood:
            count, draws = predicted.shape
            terms, by_draw = np.empty((count, draws)), np.empty((5, draws))
            argument = np.ones(draws) if argument is None else argument
            kernel(
                observed, data_terms, count, np.ascontiguousarray(predicted), argument, draws, terms, by_draw
            )
            return SeriesLikelihood(terms, by_draw[0], by_draw[1])

        return likelihood


@functools.cache
def _compile_kernel(model_type: Callable[[], CompiledObservationModel]) -> Kernel:
    """Return the kernel of an observation model's log likelihood.

    It is called as `kernel(observed, data_terms, count, means, arguments, draws, terms, by_draw)`. `by_draw`
    has five rows, and the first two end as the sum of the terms and the Fault.
    """
    model, code = model_type(), Builder(REALS, REALS, WHOLE, REALS, REALS, WHOLE, REALS, REALS)
    observed, data_terms, count, means, arguments, draws, terms, by_draw = code.arguments
    total, faults, argument_terms, least, most = (row * draws for row in range(5))
    for draw, width in code.across(draws, vector_width()):
        argument = maths.minimum(arguments.get(draw, width), model.largest_argument)
        by_draw.put(argument_terms + draw, model.argument_term(argument), width)
        for row, first in ((total, 0.0), (least, math.inf), (most, -math.inf)):
            by_draw.put(row + draw, first, width)
    with code.count(count) as row:
        for draw, width in code.across(draws, vector_width()):
            mean, argument = means.get(row * draws + draw, width), arguments.get(draw, width)
            value = code.value(observed.get(row), width=width)
            term = model.joint_term(value, mean, maths.minimum(argument, model.largest_argument))
            term = term + data_terms.get(row) + by_draw.get(argument_terms + draw, width)
            terms.put(row * draws + draw, term)
            by_draw.put(total + draw, by_draw.get(total + draw, width) + term)
            lowest = maths.minimum(by_draw.get(least + draw, width), mean)
            by_draw.put(least + draw, mean.differs(mean).choose(mean, lowest))
            by_draw.put(most + draw, maths.maximum(by_draw.get(most + draw, width), mean))
    for draw, width in code.across(draws, vector_width()):
        low, high, summed = (by_draw.get(row + draw, width) for row in (least, most, total))
        fault = (arguments.get(draw, width) > 0.0).choose(0.0, float(Fault.BAD_ARGUMENT))
        if not model.signed:
            fault = (low < -NEGLIGIBLY_NEGATIVE * high).choose(float(Fault.NEGATIVE), fault)
        fault = (abs(low + high) < math.inf).choose(fault, float(Fault.NOT_FINITE))
        by_draw.put(faults + draw, fault)
        by_draw.put(total + draw, (fault.equals(0.0) & (abs(summed) < math.inf)).choose(summed, -math.inf))
    return Kernel(code)

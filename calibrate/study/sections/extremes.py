"""This module finds how far an expression of parameters can range under a config's priors."""

import numpy as np

from calibrate.model.model import OdeModel, count_draws
from calibrate.model.symbolic.expressions import Expr, collect_names
from calibrate.model.symbolic.formula import Formula
from calibrate.probability.joint_prior import JointPrior
from calibrate.study.inputs.inputs import Inputs
from calibrate.study.sections.priors import read_priors

# This many draws are enough to see a tail that holds a thousandth of the prior.
_DRAWS = 4096


def is_estimated(term: Expr, model: OdeModel, inputs: Inputs) -> bool:
    """Return whether `term` uses an estimated parameter, in any patch."""
    used = collect_names(term)
    return not {*used, *model.network.label_patches(used)}.isdisjoint(inputs.spec.estimate)


def find_extremes(term: Expr, model: OdeModel, inputs: Inputs) -> tuple[float, float]:
    """Return the least and the greatest value of `term`, over the patches and seeded draws of the priors.

    Both are NaN if the term is not a number in some draw.
    """
    values = {}
    if is_estimated(term, model, inputs):
        prior = JointPrior(read_priors(inputs.spec, model.defaults, inputs.path))
        values = prior.draw_values(_DRAWS, np.random.default_rng(0))
    reached = Formula([term])(model.broadcast_parameters(values), (len(model.network), count_draws(values)))
    return float(reached.min()), float(reached.max())

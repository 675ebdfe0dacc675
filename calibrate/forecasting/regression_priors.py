"""The regression starts from these slopes, so that it can forecast a short series.

They were fitted to dengue in Brazil's 27 states from 2010 to 2023: benchmarks/forecasts/regression.py prints
them. Each row has values for 1, 4 and 13 weeks ahead, and then, for monthly series, for 1 and 3 months ahead.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats

WEEKS, MONTHS = (1, 4, 13), (1, 3)
SlopeTable = Mapping[str, Sequence[float]]


@dataclass(frozen=True, eq=False)
class Priors:
    """The slopes have prior means for small counts, for large counts and for the errors' scale.

    `slope_sd` is the standard deviation of the first two kinds of slope, and `scale_sd` that of the third.
    """

    small: SlopeTable
    large: SlopeTable
    scale: SlopeTable
    slope_sd: float
    scale_sd: float


def interpolate_means(
    table: SlopeTable, names: Iterable[str], days_in_period: float, days_ahead: float
) -> Floats:
    """Return the prior mean of each named slope, so many days ahead. It is 0 for one that the table lacks."""
    if days_in_period > 20:
        columns, days = slice(len(WEEKS), None), 30.4 * np.array(MONTHS)
    else:
        columns, days = slice(len(WEEKS)), 7.0 * np.array(WEEKS)
    shares = [np.interp(np.log(days_ahead), np.log(days), column) for column in np.eye(len(days))]
    return np.array([table[name][columns] if name in table else 0 * days for name in names]) @ shares


PRIORS = Priors(
    small={
        "constant": (-0.03, -0.03, -0.01, -0.06, 0.05),
        "growth, steps 0 to 1": (-0.39, -0.35, -0.19, -0.2, -0.18),
        "growth, steps 1 to 2": (-0.11, -0.06, 0.03, -0.07, -0.14),
        "growth, steps 2 to 4": (0.0, 0.02, 0.04, -0.06, -0.11),
        "growth, steps 4 to 8": (0.03, 0.06, 0.01, -0.06, -0.11),
        "size of the last change": (0.15, 0.17, 0.18, 0.21, 0.02),
        "excess over the usual level": (-0.03, -0.08, -0.17, -0.03, -0.08),
        "excess, in the rising season": (0.03, 0.07, 0.09, 0.02, -0.02),
        "trend, in a year of excess": (0.24, 0.31, 0.27, 0.0, -0.05),
        "usual growth lately": (0.14, 0.16, 0.28, 0.09, 0.06),
        "depletion": (0.02, 0.02, -0.05, -0.09, -0.21),
        "usual growth ahead": (0.87, 0.78, 0.77, 0.55, 0.52),
        "fixed holidays": (0.86, 0.56, 0.2, 0.13, 0.14),
        "movable holidays ahead": (0.53, 0.29, 0.04, 0.07, 0.02),
        "movable holidays now": (-0.7, -0.2, -0.03, -0.02, -0.07),
        "day of the week": (0.8, 0.8, 0.8, 0.0, 0.0),  # not fitted: the states have no daily counts
    },
    large={
        "constant": (-0.02, -0.07, -0.18, -0.05, -0.18),
        "growth, steps 0 to 1": (0.19, 0.41, 0.37, 0.44, 0.43),
        "growth, steps 1 to 2": (0.12, 0.34, 0.32, -0.05, -0.2),
        "growth, steps 2 to 4": (0.08, 0.22, 0.22, -0.06, -0.16),
        "growth, steps 4 to 8": (0.01, 0.02, -0.06, -0.02, -0.06),
        "size of the last change": (0.03, 0.08, 0.2, 0.04, 0.15),
        "excess over the usual level": (0.0, -0.02, -0.17, -0.02, -0.08),
        "excess, in the rising season": (0.02, 0.01, 0.06, 0.03, 0.07),
        "trend, in a year of excess": (-0.04, 0.0, 0.01, -0.03, -0.09),
        "usual growth lately": (-0.09, -0.22, -0.06, -0.04, -0.03),
        "depletion": (-0.1, -0.31, -0.56, -0.2, -0.53),
        "usual growth ahead": (0.63, 0.67, 0.76, 0.38, 0.56),
        "fixed holidays": (0.59, 0.64, 0.2, 0.53, 0.35),
        "movable holidays ahead": (0.55, 0.44, 0.04, 0.15, 0.16),
        "movable holidays now": (-0.69, -0.34, -0.05, -0.16, -0.13),
        "day of the week": (1.0, 1.0, 1.0, 0.0, 0.0),  # not fitted: the states have no daily counts
    },
    scale={
        "constant": (-0.39, 0.06, 0.64, -0.05, 0.55),
        "rough sd": (-0.51, -0.63, -0.45, -0.49, -0.37),
        "level": (-0.2, -0.07, 0.1, -0.1, -0.01),
        "own recent errors": (0.39, 0.31, 0.14, 0.33, 0.15),
        "size of the last change": (0.15, 0.14, 0.14, 0.15, 0.09),
        "usual growth ahead": (0.58, 0.37, 0.19, 0.34, 0.19),
    },
    slope_sd=0.04,
    scale_sd=0.15,
)

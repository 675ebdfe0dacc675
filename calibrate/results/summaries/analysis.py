"""These records hold what `calibrate analyze --json` prints. Times are in the model's unit."""

import math
from typing import Literal

from pydantic import ConfigDict

from calibrate.results.summaries.records import Number, Record, RunWarning, Sentence


class Eigenvalue(Record):
    """An eigenvalue is stored as its two parts, since JSON has no complex numbers."""

    real: Number
    imag: Number


class EquilibriumSummary(Record):
    """An equilibrium has a value for each state, and the eigenvalues of the Jacobian there."""

    kind: str
    state: dict[str, Number]
    eigenvalues: list[Eigenvalue]
    stable: bool
    verdict: Literal["stable", "unstable", "neutral"]
    routh_hurwitz: bool | None
    """This says whether the Routh-Hurwitz criterion holds, or is None for too large a system."""
    period: Number | None
    """This is the period of the slowest damped oscillation, or None if there is no oscillation."""


class Elasticities(Record):
    """An elasticity is the relative change in R0 for a small relative change in one parameter."""

    R0: Number
    R0_host: Number


class SeasonalCycle(Record):
    """The disease-free cycle has a period, and a mean for each state that follows the season."""

    period: Number
    means: dict[str, Number]


class EpidemicPeak(Record):
    """A peak is a local maximum of the number of hosts who are ill."""

    time: Number
    height: Number


class EpidemicSummary(Record):
    """An epidemic lasts while the hosts who are ill number at least `line`. Without one, `start` is NaN."""

    start: Number
    end: Number
    duration: Number
    peak: Number
    peak_time: Number
    final_size: Number
    attack_rate: Number
    peaks: list[EpidemicPeak]
    until: Number
    threshold: Number
    """This is the share of the host population at which `line` is drawn."""
    line: Number


class NetworkSummary(Record):
    """A network of patches has the eigenvalues of its coupling matrix, with the largest first."""

    patches: list[str]
    eigenvalues: list[Eigenvalue]


class AnalysisSummary(Record):
    """The analysis has all that can be said of a model without data. `notes` say why a part is absent."""

    model_config = ConfigDict(validate_assignment=True)

    title: str
    time_unit: str
    R0: Number
    R0_host: Number
    R0_periodic: Number
    equilibria: list[EquilibriumSummary]
    R_effective: Number = math.nan
    R_effective_host: Number = math.nan
    conventions: dict[str, Sentence] = {}
    """This is the meaning of each reproduction number, by its key."""
    formulas: dict[str, str | None] = {}
    elasticities: dict[str, Elasticities] = {}
    thresholds: dict[str, Number] = {}
    """This is the value of each parameter at which R0 is 1."""
    cycle: SeasonalCycle | None = None
    warnings: list[RunWarning] = []
    epidemic: EpidemicSummary | None = None
    network: NetworkSummary | None = None
    notes: list[Sentence] = []

"""The settings say how much sampling is asked for, and when a quantity counts as converged."""

import math
from dataclasses import dataclass

from calibrate.core.processes import count_cores
from calibrate.inference.diagnostics.convergence import DRAWS_PER_WALKER, KEPT_EVERY, R_HAT_LIMIT, Diagnosis

# A round keeps this many times the ESS that is asked for, so that it need not mix perfectly to pass.
_DRAWS_PER_ESS = 2.5


@dataclass(frozen=True)
class SamplerSettings:
    """These are the keys of `[sampler]`, with the sizes that follow from them.

    `fewest_draws` is no key. It is the least that each walker gives in a round, so that R-hat has two halves
    to compare.
    """

    ess: int = 1000
    max_seconds: float = 600.0
    ensembles: int = 4
    walkers: int = 256
    particles: int = 2048
    cores: int | None = None
    method: str = "auto"
    fewest_draws: int = 8

    @property
    def processes(self) -> int:
        """Return how many processes sample, this one included."""
        return count_cores(self.cores, self.ensembles)

    @property
    def needed_within_walker_ess(self) -> int:
        """Return the ESS within walkers that shows that the walkers have moved."""
        return DRAWS_PER_WALKER * self.ensembles * self.walkers

    @property
    def samples_per_round(self) -> int:
        """Return the samples of each walker in a round, of which one in KEPT_EVERY becomes a draw."""
        return KEPT_EVERY * max(
            self.fewest_draws, math.ceil(_DRAWS_PER_ESS * self.ess / (self.ensembles * self.walkers))
        )

    @property
    def draws(self) -> int:
        """Return the number of draws that a round gives, over all ensembles."""
        return self.ensembles * self.walkers * self.samples_per_round // KEPT_EVERY

    def accepts(self, diagnosis: Diagnosis | None) -> bool:
        """Return whether a quantity meets the targets for R-hat and ESS. None, for a constant, does."""
        return diagnosis is None or (
            diagnosis.r_hat < R_HAT_LIMIT
            and diagnosis.ess >= self.ess
            and diagnosis.within_walker_ess >= self.needed_within_walker_ess
        )

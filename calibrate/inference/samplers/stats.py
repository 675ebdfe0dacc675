"""A sampler counts what it has done, for the summary and for the warnings."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class EvaluationStats:
    """These are the counts of a sampler's evaluations and proposals.

    `failures` counts the points without a likelihood by cause, and `proposed` and `accepted` count by move.
    `gradients` and `divergences` are those of HMC.
    """

    evaluations: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    proposed: Counter[str] = field(default_factory=Counter)
    accepted: Counter[str] = field(default_factory=Counter)
    gradients: int = 0
    divergences: int = 0

    def __add__(self, other: "EvaluationStats") -> "EvaluationStats":
        return EvaluationStats(**{name: count + getattr(other, name) for name, count in vars(self).items()})

    @property
    def acceptance_rates(self) -> dict[str, float]:
        """Return the share of the proposals that were accepted, by the name of the move."""
        return {move: self.accepted[move] / count for move, count in sorted(self.proposed.items())}

    @property
    def failed_share(self) -> float:
        """Return the share of the evaluated points that had no likelihood."""
        return self.failures.total() / max(self.evaluations, 1)

    @property
    def divergent_share(self) -> float:
        """Return the share of HMC's trajectories that diverged."""
        return self.divergences / max(self.proposed["hamiltonian"], 1)

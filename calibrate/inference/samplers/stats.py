"""Counts of what a sampler has done."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class EvaluationStats:
    """The points evaluated, those with no likelihood by cause, and the proposals by move."""

    evaluations: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    proposed: Counter[str] = field(default_factory=Counter)
    accepted: Counter[str] = field(default_factory=Counter)
    gradients: int = 0
    divergences: int = 0

    def __add__(self, other: "EvaluationStats") -> "EvaluationStats":
        return EvaluationStats(
            self.evaluations + other.evaluations,
            self.failures + other.failures,
            self.proposed + other.proposed,
            self.accepted + other.accepted,
            self.gradients + other.gradients,
            self.divergences + other.divergences,
        )

    @property
    def acceptance_rates(self) -> dict[str, float]:
        return {move: self.accepted[move] / count for move, count in sorted(self.proposed.items())}

    @property
    def failed_share(self) -> float:
        return self.failures.total() / max(self.evaluations, 1)

    @property
    def divergent_share(self) -> float:
        return self.divergences / max(self.proposed["hamiltonian"], 1)

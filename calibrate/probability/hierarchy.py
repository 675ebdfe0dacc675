"""A hierarchical prior has arguments that are estimated too."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy import special

from calibrate.core.arrays import Floats, Mask, Values
from calibrate.core.errors import InputError, quote_names
from calibrate.model.symbolic.expressions import Expr, collect_names, parse_call, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.indices import IndexedText
from calibrate.probability.distributions import Truncated
from calibrate.probability.priors import BOUNDED_BY_ARGUMENTS, Prior, find_family, parse_prior

# Draws from which the marginal distribution is tabulated, and those over which its density is averaged.
_DRAWS, _MIXED = 16384, 256


@dataclass(frozen=True)
class HierarchicalPrior(Prior):
    """`given` is exact. What it has of a Prior describes the marginal distribution, well enough for scales,
    starts and warnings; `lower` and `upper` hold whatever its parents are.

    Attributes:
        terms: The family's arguments, then the lower and the upper bound.
        ancestors: Each after those that it depends on.
    """

    terms: tuple[Expr, ...] = ()
    ancestors: tuple[tuple[str, Prior], ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    @cached_property
    def _formula(self) -> Formula:
        return Formula([term for term in self.terms if not term.is_infinite])

    @property
    def parents(self) -> tuple[str, ...]:
        """Return the estimated parameters that the prior's arguments and bounds use."""
        return tuple(self._formula.names)

    @property
    def has_estimated_scale(self) -> bool:
        """Return whether the parents can shrink the prior to a point, where its density has no limit."""
        family = find_family(self.family)
        scales = family.arguments if self.family in BOUNDED_BY_ARGUMENTS else family.positive
        pairs = zip(family.arguments, self.terms, strict=False)
        return any(name in scales and not term.is_number for name, term in pairs)

    @property
    def has_estimated_bound(self) -> bool:
        """Return whether a bound of the prior's support moves with its parents."""
        conditional = self.condition_on(self.parent_draws)
        return any(np.min(bound) < np.max(bound) for bound in (conditional.lower, conditional.upper))

    def _evaluate_terms(self, values: Values) -> list[Any]:
        """Return the family's arguments and then the two bounds, for the parents' draws in `values`."""
        finite = iter(
            self._formula(values, np.broadcast_shapes(*(np.shape(values[n]) for n in self.parents)))
        )
        return [float(term) if term.is_infinite else next(finite) for term in self.terms]

    def condition_on(self, values: Values) -> Truncated:
        *arguments, lower, upper = self._evaluate_terms(values)
        with np.errstate(all="ignore"):
            return Truncated(find_family(self.family).distribution(*arguments), lower, upper)

    def is_valid(self, values: Values) -> Mask:
        """Return the draws in which the parents' values give the prior a distribution at all."""
        family, conditional = find_family(self.family), self.condition_on(values)
        pairs = zip(family.arguments, self._evaluate_terms(values), strict=False)
        is_valid = conditional.lower < conditional.upper
        for positive in (number for name, number in pairs if name in family.positive):
            is_valid = is_valid & (positive > 0)
        return np.asarray(is_valid & np.isfinite(conditional.invert_score(np.zeros(1))))

    @cached_property
    def parent_draws(self) -> dict[str, Floats]:
        """Return seeded, evenly spread draws of all the prior's ancestors, for the marginal distribution."""
        rng, values = np.random.default_rng(0), dict[str, Floats]()
        for name, prior in self.ancestors:
            values[name] = prior.condition_on(values).invert_score(rng.permutation(_SCORES))
        return values

    @cached_property
    def _marginal_draws(self) -> Floats:
        """Return draws from the marginal distribution in increasing order, one at each of `_SCORES`."""
        return np.sort(
            self.condition_on(self.parent_draws).invert_score(np.random.default_rng(1).permutation(_SCORES))
        )

    def quantile(self, share: Floats) -> Floats:
        inside = np.nextafter(self.lower, math.inf), np.nextafter(self.upper, -math.inf)
        return np.asarray(np.clip(np.interp(special.ndtri(share), _SCORES, self._marginal_draws), *inside))

    def log_density(self, value: Floats) -> Floats:
        """Return the marginal log density, as an average over draws of the parents."""
        parents = {name: draws[:_MIXED] for name, draws in self.parent_draws.items()}
        terms = self.condition_on(parents).log_density(np.asarray(value)[..., None])
        return np.asarray(special.logsumexp(terms, axis=-1) - math.log(_MIXED))

    @property
    def peaks_at_upper(self) -> bool:
        return self.family.endswith("beta")

    @property
    def is_compiled(self) -> bool:
        return False


_SCORES = special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)


def find_ancestors(names: Iterable[str], priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """Return the priors of `names` and of all that they depend on, each after its own parents."""
    ordered: dict[str, Prior] = {}
    for name in names:
        ordered |= find_ancestors(priors[name].parents, priors) | {name: priors[name]}
    return ordered


def _find_common_bound(bounds: Any, otherwise: float) -> float:
    """Return the bound if it is the same in every draw, and else `otherwise`."""
    return float(np.min(bounds)) if np.min(bounds) == np.max(bounds) else otherwise


def parse_hierarchical(
    text: str | IndexedText, fixed: Mapping[str, float], estimated: Mapping[str, Prior]
) -> Prior:
    """Return the prior of a text whose arguments may use the names in `fixed` and in `estimated`.

    It is a plain Prior if no estimated name remains in its arguments.
    """
    scope = {name: sympy.Float(value) for name, value in fixed.items()}
    call = parse_call(text, scope | {name: symbol(name) for name in estimated})
    family = find_family(call.name)
    given = {"lower": -sympy.oo, "upper": sympy.oo} | call.bind(family.arguments, ("lower", "upper"))
    terms = tuple(given[key] for key in (*family.arguments, "lower", "upper"))
    if not (parents := sorted(collect_names(*terms))):
        return parse_prior(text, {**dict.fromkeys(estimated, 1.0), **fixed})
    ancestors = tuple(find_ancestors(parents, estimated).items())
    unbounded = HierarchicalPrior(call.text, call.name, (), -math.inf, math.inf, terms, ancestors)
    if not (is_valid := unbounded.is_valid(draws := unbounded.parent_draws)).all():
        raise InputError(
            "`{text}` has no support where {example}, as in {share:.2g}% of the draws from the priors. Keep "
            "{names} away from such values, with another prior or with lower= and upper=.",
            "invalid-value",
            text=call.text,
            example=", ".join(f"{name} = {draws[name][is_valid.argmin()]:.3g}" for name in parents),
            share=100 * float(np.mean(~is_valid)),
            names=quote_names(parents),
        )
    conditional = unbounded.condition_on(draws)
    # A bound that moves with the parents leaves that of the family, or one that the config gives as a number.
    least = 0.0 if family.logarithmic else _find_common_bound(conditional.whole.support()[0], -math.inf)
    most = _find_common_bound(conditional.whole.support()[1], math.inf)
    lower = max(least, float(terms[-2]) if terms[-2].is_number else least)
    upper = min(most, float(terms[-1]) if terms[-1].is_number else most)
    return HierarchicalPrior(call.text, call.name, (), lower, upper, terms, ancestors)

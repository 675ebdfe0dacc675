"""A pooled density is the posterior of many places, which are independent given the shared parameters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask, Values
from calibrate.inference.gradients.stencil import zero_non_finite
from calibrate.inference.log_density import LogDensity, Tuning
from calibrate.inference.samplers.hamiltonian.target import make_coordinates
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import Prior
from calibrate.probability.transforms import choose_softly_bounded_transform


class Layout(NamedTuple):
    """The layout names the parameters in each part of a pooled posterior.

    Attributes:
        common: The shared parameters that a place's likelihood uses.
        hyper: The shared parameters that only priors use.
        pooled: The parameters of each place whose priors use one of `hyper`.
    """

    common: tuple[str, ...]
    hyper: tuple[str, ...]
    pooled: tuple[str, ...]

    def order_place_priors(self, priors: Mapping[str, Prior], knots: Sequence[str]) -> dict[str, Prior]:
        """Return the priors of a place's LogDensity: common, knots, its other parameters, and then pooled.

        Places then differ only in the number of their knots.
        """
        last = [name for name in priors if name not in (*self.common, *self.hyper, *self.pooled, *knots)]
        return {name: priors[name] for name in (*self.common, *knots, *last, *self.pooled)}


def make_layout(priors: Mapping[str, Prior], shared: Sequence[str], unused: Sequence[str]) -> Layout:
    """Return the layout for these `shared` parameters. No likelihood depends on the `unused` ones."""
    hyper = tuple(name for name in shared if name in unused)
    pooled = (
        name for name, prior in priors.items() if name not in shared and set(prior.parents) & set(hyper)
    )
    return Layout(tuple(name for name in shared if name not in hyper), hyper, tuple(pooled))


class _SamePrior(NamedTuple):
    """These places have the same `prior` for one pooled parameter and for its parents that are not shared."""

    name: str
    places: Integers
    prior: JointPrior


class PooledDensity:
    """Its points are `shared[chain, coordinate]` and `local[place, chain, coordinate]`.

    A place with fewer than `size` coordinates of its own is padded with zeros in front. Each of `places` has
    the priors of `Layout.order_place_priors`, so a pooled parameter is flat there.
    """

    def __init__(self, layout: Layout, shared: Mapping[str, Prior], places: Sequence[LogDensity]) -> None:
        self.layout, self.places = layout, tuple(places)
        self.shared_priors = {name: shared[name] for name in (*layout.common, *layout.hyper)}
        self.own_names = [list(place.prior.priors)[len(layout.common) :] for place in places]
        self.size = max(map(len, self.own_names))

    def __getstate__(self) -> dict[str, object]:
        """Return the attributes without the compiled priors, which another process takes from the cache."""
        cached = "shared", "common", "_same_priors"
        return {key: value for key, value in vars(self).items() if key not in cached}

    @cached_property
    def shared(self) -> JointPrior:
        """Return the joint prior of the shared parameters, the common ones first."""
        return JointPrior(self.shared_priors, choose_softly_bounded_transform)

    @cached_property
    def common(self) -> JointPrior:
        """Return the prior of the common parameters, which is also a part of every place's prior."""
        return JointPrior(
            {name: self.shared_priors[name] for name in self.layout.common}, choose_softly_bounded_transform
        )

    @cached_property
    def is_real(self) -> Mask:
        """Return which of the local coordinates are no padding, as `[place, 1, coordinate]`."""
        return np.array([[np.arange(self.size)[::-1] < len(names)] for names in self.own_names])

    def locate_columns(self, place: int) -> slice:
        """Return where a place's own coordinates lie among the padded local ones."""
        return slice(self.size - len(self.own_names[place]), None)

    def convert_to_points(self, draws: Sequence[Values]) -> tuple[Floats, ...]:
        """Return each place's draws as `[draw, coordinate]`, in the coordinates that HMC gives that place."""
        pairs = zip(self.places, draws, strict=True)
        return tuple(make_coordinates(place).points(values) for place, values in pairs)

    def log_likelihoods(self, values: Sequence[Values], tunings: Sequence[Tuning]) -> Floats:
        """Return `[place, chain]` for each place's values and tuning. A subclass may solve all at once."""
        parts = zip(self.places, tunings, values, strict=True)
        return np.array(
            [place.apply_tuning(tuning).log_likelihood(draws).total for place, tuning, draws in parts]
        )

    @cached_property
    def _same_priors(self) -> list[_SamePrior]:
        """Return the places in groups, so that each distinct pooled prior is evaluated only once."""
        members = defaultdict(list)
        for name in self.layout.pooled:
            for number, place in enumerate(self.places):
                priors = place.prior.priors
                parents = [parent for parent in priors[name].parents if parent not in self.shared_priors]
                members[tuple((each, priors[each]) for each in (name, *parents))].append(number)
        return [
            _SamePrior(
                priors[0][0], np.array(places), JointPrior(dict(priors), choose_softly_bounded_transform)
            )
            for priors, places in members.items()
        ]

    def _locate_column(self, name: str) -> int:
        """Return the negative index of a parameter other than a knot, which is the same in every place."""
        return self.own_names[0].index(name) - len(self.own_names[0])

    def pooled_log_prior(self, shared: Floats, local: Floats) -> Floats:
        """Return the log density of the pooled coordinates given their parents, as `[place, chain]`."""
        values, total = self.shared.values(shared), np.zeros(local.shape[:2])
        for name, places, prior in self._same_priors:
            points = {each: local[places, :, self._locate_column(each)] for each in prior.priors}
            with np.errstate(all="ignore"):
                given = {each: prior.transforms[each].value(point) for each, point in points.items()}
            total[places] += prior.conditional_term(name, points[name], values | given)
        return total

    def approximate_pooled_priors(self, shared: Floats, only: int | None = None) -> tuple[Floats, Floats]:
        """Return the means and precisions `[place, chain, pooled]` of normals like the pooled priors.

        If `only` is the number of a place, the first axis has that place alone.
        """
        count = len(self.places) if only is None else 1
        means, precisions = np.zeros((2, count, len(shared), len(self.layout.pooled)))
        values, scores = self.shared.values(shared), np.array([[-1.0], [1.0]])
        for name, places, prior in self._same_priors:
            if only is not None and only not in places:
                continue
            typical = {
                each: one.quantile(np.array(0.5)) for each, one in prior.priors.items() if each != name
            }
            with np.errstate(all="ignore"):
                low, high = prior.transforms[name].coordinate(
                    prior.priors[name].condition_on(values | typical).invert_score(scores)
                )
                mean, spread = zero_non_finite((low + high) / 2), zero_non_finite((high - low) / 2)
            cells = places if only is None else 0, slice(None), self.layout.pooled.index(name)
            means[cells], precisions[cells] = mean, np.clip(spread, 1e-12, 1e12) ** -2
        return means, precisions

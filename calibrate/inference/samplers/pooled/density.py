"""The posterior of many places. Given the shared parameters, the places are independent."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask, Values
from calibrate.inference.gradients.stencil import finite
from calibrate.inference.log_density import LogDensity, Tuning
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import Prior
from calibrate.probability.transforms import softly_bounded


class Layout(NamedTuple):
    """The parts of a pooled posterior.

    Attributes:
        common: The shared parameters that a place's likelihood uses.
        hyper: The shared ones that only priors use.
        pooled: Each place's own parameters whose priors use one of `hyper`.
    """

    common: tuple[str, ...]
    hyper: tuple[str, ...]
    pooled: tuple[str, ...]

    def of_place(self, priors: Mapping[str, Prior], knots: Sequence[str]) -> dict[str, Prior]:
        """The priors of a place's LogDensity, in order. Places differ only in the number of their knots."""
        last = [name for name in priors if name not in (*self.common, *self.hyper, *self.pooled, *knots)]
        return {name: priors[name] for name in (*self.common, *knots, *last, *self.pooled)}


def layout_of(priors: Mapping[str, Prior], shared: Sequence[str], unused: Sequence[str]) -> Layout:
    """`unused` are those of `shared` that no likelihood depends on."""
    hyper = tuple(name for name in shared if name in unused)
    pooled = (
        name for name, prior in priors.items() if name not in shared and set(prior.parents) & set(hyper)
    )
    return Layout(tuple(name for name in shared if name not in hyper), hyper, tuple(pooled))


class _Group(NamedTuple):
    """The places that have one and the same prior for a pooled parameter."""

    name: str
    places: Integers
    prior: JointPrior  # of the parameter and of its parents that are not shared


class PooledDensity:
    """Points are `shared[chain, coordinate]`, and `own[place, chain, coordinate]` with zeros in front.

    Each of `places` has the priors of `Layout.of_place`, so a pooled parameter is flat there.
    """

    def __init__(self, layout: Layout, shared: Mapping[str, Prior], places: Sequence[LogDensity]) -> None:
        self.layout, self.places = layout, tuple(places)
        self.shared_priors = {name: shared[name] for name in (*layout.common, *layout.hyper)}
        self.own_names = [list(place.prior.priors)[len(layout.common) :] for place in places]
        self.size = max(map(len, self.own_names))

    def __getstate__(self) -> dict[str, object]:
        """Another process takes the priors' kernels from the cache."""
        return {key: value for key, value in vars(self).items() if key not in ("shared", "common", "_groups")}

    @cached_property
    def shared(self) -> JointPrior:
        return JointPrior(self.shared_priors, softly_bounded)

    @cached_property
    def common(self) -> JointPrior:
        """The part of the prior that every place has in its own."""
        return JointPrior({name: self.shared_priors[name] for name in self.layout.common}, softly_bounded)

    @cached_property
    def is_real(self) -> Mask:
        """`[place, 1, coordinate]`: all but the zeros in front."""
        return np.array([[np.arange(self.size)[::-1] < len(names)] for names in self.own_names])

    def columns(self, place: int) -> slice:
        return slice(self.size - len(self.own_names[place]), None)

    def log_likelihoods(self, values: Sequence[Values], tunings: Sequence[Tuning]) -> Floats:
        """`[place, chain]`. A subclass may solve all places at once."""
        parts = zip(self.places, tunings, values, strict=True)
        return np.array([place.tuned(tuning).log_likelihood(draws).total for place, tuning, draws in parts])

    @cached_property
    def _groups(self) -> list[_Group]:
        members = defaultdict(list)
        for name in self.layout.pooled:
            for number, place in enumerate(self.places):
                priors = place.prior.priors
                names = [
                    name,
                    *(parent for parent in priors[name].parents if parent not in self.shared_priors),
                ]
                members[tuple((each, priors[each]) for each in names)].append(number)
        return [
            _Group(priors[0][0], np.array(places), JointPrior(dict(priors), softly_bounded))
            for priors, places in members.items()
        ]

    def _column(self, name: str) -> int:
        return self.own_names[0].index(name) - len(self.own_names[0])

    def log_prior_of_pooled(self, shared: Floats, own: Floats) -> Floats:
        """`[place, chain]`: the density of the pooled coordinates, given their parents."""
        values, total = self.shared.values(shared), np.zeros(own.shape[:2])
        for name, places, prior in self._groups:
            points = {each: own[places, :, self._column(each)] for each in prior.priors}
            with np.errstate(all="ignore"):
                given = {each: prior.transforms[each].value(point) for each, point in points.items()}
            total[places] += prior.conditional_term(name, points[name], values | given)
        return total

    def normal_priors(self, shared: Floats, only: int | None = None) -> tuple[Floats, Floats]:
        """The mean and precision of a normal that is like each pooled prior, `[place, chain, pooled]`."""
        count = len(self.places) if only is None else 1
        means, precisions = np.zeros((2, count, len(shared), len(self.layout.pooled)))
        values, scores = self.shared.values(shared), np.array([[-1.0], [1.0]])
        for name, places, prior in self._groups:
            if only is not None and only not in places:
                continue
            typical = {
                each: one.quantile(np.array(0.5)) for each, one in prior.priors.items() if each != name
            }
            with np.errstate(all="ignore"):
                low, high = prior.transforms[name].coordinate(
                    prior.priors[name].given(values | typical).value_at(scores)
                )
                mean, spread = finite((low + high) / 2), finite((high - low) / 2)
            cells = places if only is None else 0, slice(None), self.layout.pooled.index(name)
            means[cells], precisions[cells] = mean, np.clip(spread, 1e-12, 1e12) ** -2
        return means, precisions

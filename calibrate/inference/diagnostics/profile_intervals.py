"""Profile intervals are traced outward from a maximum, where no posterior draws show how far to look.

Each profile is followed in steps, each refitted from the last (Raue et al. 2009), until it has fallen well
past the limit or has left the range. All the profiles take their steps in one batch.
"""

import time
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.progress import Progress
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.diagnostics.profiles import DROP, Profile, TiedSurface, find_interval
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.optimize.maximum import AGREEMENT, Maximum
from calibrate.inference.optimize.objectives import find_local_maxima
from calibrate.inference.problem import Problem
from calibrate.probability.transforms import Linear

# A step aims to fall by the first of these numbers of standard errors, and a path stops at the second.
_STRIDE, _FAR_ENOUGH = 0.4, 2.5
# A longer step in a position could pass over a valley. Linear coordinates have no such limit.
_LONGEST_STEP = 1.5
# A path whose step has shrunk to this share of its first is against a wall, such as the largest possible R0.
_SHORTEST_STEP = 1e-3
_MOST_STEPS = 80
_SLACK = 0.2  # The penalty's width is this share of the step.
# A path goes by this factor beyond both the maximum and the bulk of the priors. For a parameter with no
# bound, it goes by so many of its prior's interquartile ranges.
_REACH = 1000.0
# Paths start again from points that lie beyond an end, or from a higher peak, at most so often.
_ATTEMPTS = 4
_SHARPENINGS = 3  # Sharpening each end only once leaves too much error beside a bound.


@dataclass(frozen=True)
class ProfileIntervals:
    """These are the profiles around a `maximum`, which is a new one if a profile came upon higher ground.

    `inside` has the points that were found within the limit. `split` names the quantities whose interval
    spans separate peaks.
    """

    maximum: Maximum
    by_name: dict[str, Profile]
    inside: Floats
    split: list[str]


class _Paths:
    """The paths keep every point that was visited. `rows` says which profile each lies on, or -1 for none."""

    def __init__(self, surface: TiedSurface, maximum: Maximum) -> None:
        self.surface, self.best = surface, maximum.value
        self.points, self.heights = maximum.peaks, maximum.heights
        self.rows = np.full(len(self.points), -1)
        transforms = list(surface.coordinates.transforms.values())[: surface.named]
        others = len(surface.names) - surface.named
        is_linear = np.array([isinstance(each, Linear) for each in transforms] + [False] * others)
        self._longest = np.where(is_linear, np.inf, _LONGEST_STEP)
        reach = np.where(is_linear, _REACH, np.log(_REACH))
        known = np.nan_to_num(surface.compute_positions(np.vstack([surface.interior, self.points[0]])))
        self._limits = known.min(axis=1) - reach, known.max(axis=1) + reach

    def _count_standard_errors(self, heights: Floats) -> Floats:
        """Return the root of twice each drop, which near a peak is the distance in standard errors."""
        return np.asarray(np.sqrt(2 * np.maximum(self.best - heights, 0.0)))

    def _choose_first_steps(self, points: Floats, rows: Integers) -> Floats:
        """Return each path's first step, from the standard error that the curvature gives its quantity."""
        surface, stencil, each = self.surface, Stencil(points), np.arange(len(points))
        surface.tie(rows, np.zeros(len(rows)), np.full(len(rows), np.inf))
        slopes = stencil.slope(surface.compute_positions(stencil.points))[each, rows, :, None]
        curvatures = surface.derivatives(points, each).curvature
        variances = (slopes.mT @ np.linalg.solve(curvatures, slopes))[:, 0, 0]
        return np.asarray(_STRIDE * np.sqrt(np.clip(variances, 1e-24, 1.0)))

    def follow(self, starts: Integers, rows: Integers, sides: Floats) -> None:
        """Follow a path from each visited point in `starts`, down (-1) or up (1) its quantity in `rows`."""
        surface, points, heights = self.surface, self.points[starts], self.heights[starts]
        visited = surface.compute_positions(self.points)
        positions = visited[rows, starts]
        for row, side, position in zip(rows, sides, positions, strict=True):
            # The points that were visited beyond the new start lay on a lower ridge.
            self.rows[(self.rows == row) & (side * (visited[row] - position) > 0)] = -1
        self._record(points, heights, rows)
        steps = self._choose_first_steps(points, rows)
        shortest = _SHORTEST_STEP * steps
        limits = np.where(sides < 0, self._limits[0][rows], self._limits[1][rows])
        active = np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            step, row = steps[active], rows[active]
            surface.tie(row, positions[active] + sides[active] * step, _SLACK * step)
            ends = find_local_maxima(surface, points[active])[0]
            reached, arrived = surface.value(ends), surface.locate(ends, np.arange(len(active)))
            fall = np.abs(self._count_standard_errors(reached) - self._count_standard_errors(heights[active]))
            moved = sides[active] * (arrived - positions[active])
            # A step that falls too far is taken again, shorter: it may only have lost the ridge.
            kept = (moved > 0) & ((fall < 2 * _STRIDE) | (step < 8 * shortest[active]))
            self._record(ends[kept], reached[kept], row[kept])
            taken = active[kept]
            points[taken], heights[taken], positions[taken] = ends[kept], reached[kept], arrived[kept]
            growth = np.clip(_STRIDE / np.maximum(fall, 1e-9), 0.25, 2.0)
            steps[active] = np.minimum(step * np.where(moved > step / 2, growth, 0.25), self._longest[row])
            going = (self._count_standard_errors(heights) < _FAR_ENOUGH) & (sides * (limits - positions) > 0)
            if not len(active := np.flatnonzero(going & (steps > shortest))):
                break
        for _ in range(_SHARPENINGS):
            self._sharpen(rows, sides)

    def _sharpen(self, rows: Integers, sides: Floats) -> None:
        """Visit one more point where each end seems to be, since a skewed profile is interpolated poorly."""
        visited, ties = self.surface.compute_positions(self.points), []
        for row, side in zip(rows, sides, strict=True):
            end = find_interval(*self.read_profile(row))[int(side > 0)]
            if np.isfinite(end):
                gaps = side * (end - visited[row])
                start = np.where((self.rows == row) & (gaps > 0), gaps, np.inf).argmin()
                ties.append((start, row, end, _SLACK * abs(gaps[start])))
        if ties:
            starts, closed, ends, slack = map(np.array, zip(*ties, strict=True))
            self.surface.tie(closed, ends, slack)
            points = find_local_maxima(self.surface, self.points[starts])[0]
            self._record(points, self.surface.value(points), closed)

    def _record(self, points: Floats, heights: Floats, rows: Integers) -> None:
        """Add points that the profiles have visited, with their heights and their quantities' rows."""
        self.points, self.heights = np.vstack([self.points, points]), np.concatenate([self.heights, heights])
        self.rows = np.concatenate([self.rows, rows])

    def read_profile(self, row: int) -> tuple[Floats, Floats]:
        """Return one quantity's visited positions in increasing order, and the drop at each."""
        on_it = self.rows == row
        positions, first = np.unique(
            self.surface.compute_positions(self.points[on_it])[row], return_index=True
        )
        return positions, np.maximum(self.best - self.heights[on_it][first], 0.0)

    def find_contradicted_ends(self) -> list[tuple[int, int, float]]:
        """Return (farthest point, row, side) for each end that a point within the limit lies beyond."""
        inside = np.flatnonzero(self.best - self.heights < DROP - AGREEMENT)
        contradicted = []
        for row, positions in enumerate(self.surface.compute_positions(self.points[inside])):
            for side, end in zip((-1.0, 1.0), find_interval(*self.read_profile(row)), strict=True):
                excess = np.nan_to_num(side * (positions - end))
                if excess.max() > 0:
                    contradicted.append((int(inside[excess.argmax()]), row, side))
        return contradicted


def _trace(surface: TiedSurface, maximum: Maximum) -> tuple[_Paths, set[int]]:
    """Return the paths of all profiles, and the rows whose interval had to be extended to another peak."""
    paths, count = _Paths(surface, maximum), len(surface.names)
    paths.follow(np.zeros(2 * count, int), np.repeat(np.arange(count), 2), np.tile([-1.0, 1.0], count))
    is_near = maximum.heights > maximum.value - DROP + AGREEMENT
    split = set()
    for row, positions in enumerate(surface.compute_positions(maximum.peaks[is_near])):
        lower, upper = find_interval(*paths.read_profile(row))
        if ((positions < lower) | (positions > upper)).any():
            split.add(row)
    for _ in range(_ATTEMPTS):
        if not (contradicted := paths.find_contradicted_ends()):
            break
        paths.follow(*map(np.array, zip(*contradicted, strict=True)))
    return paths, split


def compute_profile_intervals(
    problem: Problem, maximum: Maximum, seconds: float, progress: Progress
) -> ProfileIntervals | None:
    """Return profiles for the named parameters, R0 and `problem.profiled`, or None after `seconds`."""
    surface = TiedSurface(problem, maximum.surface.density, maximum.surface.objective, seconds, progress)
    stencil = Stencil(maximum.peaks[:1], 0.5)
    surface.add_reproduction_numbers(
        ["R0", "R0_host"] if problem.model.has_vector else ["R0"], stencil.points
    )
    surface.add_derived(problem.profiled, maximum.peaks[0], stencil.points)
    if not surface.names:
        return ProfileIntervals(maximum, {}, maximum.peaks[:1], [])
    try:
        with time_limit(time.time() + seconds):
            for _ in range(_ATTEMPTS):
                paths, split = _trace(surface, maximum)
                if paths.heights.max() < maximum.value + AGREEMENT:
                    break
                maximum = maximum.improve_from(paths.points[paths.heights.argmax()])
                paths.best = maximum.value
    except OutOfTime:
        return None
    by_name, unsettled = {}, {(row, side) for _, row, side in paths.find_contradicted_ends()}
    for row, name in enumerate(surface.names):
        positions, drops = paths.read_profile(row)
        ends = np.where(
            [(row, -1.0) in unsettled, (row, 1.0) in unsettled], np.nan, find_interval(positions, drops)
        )
        lower, upper = surface.convert_to_units(name, ends)
        by_name[name] = Profile(surface.convert_to_units(name, positions), drops, lower, upper)
    inside = paths.points[maximum.value - paths.heights <= DROP]
    return ProfileIntervals(
        maximum, by_name, np.vstack([maximum.peaks[0], inside]), [surface.names[row] for row in sorted(split)]
    )

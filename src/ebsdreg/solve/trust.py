"""Whether two maps were really matched."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ebsdreg.backends import Backend
from ebsdreg.solve.compare import Comparison, Met, compare_at
from ebsdreg.solve.problem import Problem, unit_um
from ebsdreg.solve.solution import Reorientation, Score

_TOLERANCES_DEG = np.array([0.5, 1, 2, 3, 5, 8, 12, 16])


@dataclass(frozen=True)
class Agreement:
    """Of the points that met an indexed point, `matched` agree within `tolerance_deg`.

    `chance` would have agreed with a random point of the overlap. `common` is the overlap's share
    of the smaller map.
    """

    matched: float
    chance: float
    tolerance_deg: float
    common: float

    @property
    def excess(self) -> float:
        """0 for no better than chance, 1 for perfect. Less where there is little to tell apart."""
        return (self.matched - self.chance) / max(1 - self.chance, 0.1)

    @property
    def merit(self) -> float:
        """A sliver of overlap matches too easily."""
        return self.excess * min(1, self.common / 0.2)


def agreement(
    backend: Backend, problem: Problem, comparison: Comparison, reorientation: Reorientation
) -> Agreement:
    met = comparison.state >= Met.OTHER_PHASE
    count = int(met.sum())
    if not count:
        return Agreement(0, 0, 5, 0)
    shuffled = comparison.mapping.copy()
    shuffled[met] = shuffled[met][np.random.default_rng(0).permutation(count)]
    by_chance = compare_at(
        backend, problem, shuffled, comparison.theta, reorientation, comparison.stride
    )
    matched, chance = (
        np.searchsorted(np.sort(c.error_deg[met]), _TOLERANCES_DEG) / count
        for c in (comparison, by_chance)
    )
    # The tightest tolerance that tells the match from chance about as well as any.
    gain = matched - chance
    best = int(np.argmax(gain >= gain.max() - 0.02))
    smaller = min(
        np.count_nonzero(s.phase) * math.prod(s.spacing)
        for s in (problem.reference, problem.moving)
    )
    common = min(1.0, count * comparison.stride**2 / smaller)
    return Agreement(
        float(matched[best]), float(chance[best]), float(_TOLERANCES_DEG[best]), common
    )


def score(backend, problem, comparison, reorientation, unit, mirrored) -> Score:
    found = agreement(backend, problem, comparison, reorientation)
    met = comparison.state >= Met.OTHER_PHASE
    errors = comparison.error_deg[comparison.state == Met.SAME_PHASE]
    problem_text = "" if found.merit > 0.4 else "the maps do not match"
    return Score(
        found.matched,
        float(met.sum() / max(1, np.count_nonzero(comparison.state))),
        float(np.median(errors)) if errors.size else math.nan,
        found.tolerance_deg,
        0.0,
        (0.0, 0.0),
        problem_text,
    )

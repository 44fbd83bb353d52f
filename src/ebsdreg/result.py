"""The outcome of a registration."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from ebsdreg.backends import CpuBackend
from ebsdreg.crystal.map import EbsdMap, read_only
from ebsdreg.solve.compare import Comparison, compare_at
from ebsdreg.solve.solution import Solution


class Result:
    """A registration. Arrays lie on the reference's grid, and are computed when first read."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._backend = CpuBackend(threads=solution.used.threads)

    @property
    def reference(self) -> EbsdMap:
        return self._solution.reference

    @property
    def moving(self) -> EbsdMap:
        return self._solution.moving

    @property
    def reliable(self) -> bool:
        """False if the maps were not really matched."""
        return not self._solution.score.problem

    @property
    def options(self) -> dict[str, Any]:
        """The options as they were used, with what the solver worked out filled in."""
        return asdict(self._solution.used)

    @cached_property
    def mapping(self) -> np.ndarray:
        """(H, W, 2): the (row, column) in the moving map that each pixel went to."""
        solution = self._solution
        return read_only(solution.field.mapping(self._backend, solution.moving_spacing))

    @cached_property
    def _comparison(self) -> Comparison:
        solution = self._solution
        theta = solution.field.polar_angle(self._backend)
        return compare_at(
            self._backend, solution.problem, self.mapping, theta, solution.reorientation
        )

    @cached_property
    def error_deg(self) -> np.ndarray:
        """(H, W): the misorientation that is left; NaN where a point is missing or phases differ."""
        return read_only(self._comparison.error_deg)

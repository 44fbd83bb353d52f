"""α₂ from the data.

The regulariser is read as a prior and the linearised data term as a likelihood. MacKay's rule
then gives the α₂ under which the data are most probable: the noise's variance, times the number
of parameters that the data determine, over the roughness that was found.
"""

from __future__ import annotations

import math

import numpy as np

from ebsdreg.solve.blocks import block_sums
from ebsdreg.solve.fast.data import COVERAGE, STIFFNESS_THETA, at_nodes
from ebsdreg.solve.tune import T


class Evidence:
    """What one linearisation says about the data. `cell` is the cells' size in pixels."""

    def __init__(self, cells: np.ndarray, cell: float) -> None:
        self.cell, self.nodes = cell, at_nodes(cells)
        self.seen = cells[COVERAGE] > 0.2 * cells[COVERAGE].max()
        self.count = max(int(self.seen.sum()), 1)
        self.stiffness = float(self.nodes[[0, 2]].sum()) / (2 * self.count) + 1e-12
        self.stiffness_theta = float(cells[STIFFNESS_THETA].sum()) / self.count

    def alpha_for(self, length: float, knee: float) -> float:
        """The α₂ that smooths over `length` pixels."""
        return self.stiffness * length**4 * knee

    def likeliest_alpha(
        self, alpha: float, knee: float, curvature: np.ndarray, steering: float
    ) -> float:
        """The next estimate, given the |∇w| that `alpha` has led to."""
        curvature = curvature[self.seen].astype(float)
        if not curvature.size:
            return alpha
        secant = 1 / np.maximum(curvature, knee)
        roughness = float(np.mean(curvature**2 * secant)) + 1e-15
        determined = self._determined(alpha * float(secant.mean()), steering)
        return T("gain", 1.0) * self._noise(determined) * determined / roughness

    def _determined(self, bending: float, steering: float) -> float:
        """Parameters for each pixel: the share of each wave that survives, summed over waves."""
        k = np.geomspace(1e-4, 2 * math.sqrt(math.pi) / self.cell, 100)
        # θ sees the transverse waves only.
        data = self.stiffness + np.outer([0, steering * self.stiffness_theta / 4], k**2)
        surviving = np.sum(data / (data + bending * k**4), 0)
        return float(np.trapezoid(surviving * k, k)) / (2 * math.pi)

    def _noise(self, determined: float) -> float:
        """How far blocks would still move on their own, in units of their stiffness.

        Blocks are wider than cells because a boundary that moved, or a grain that turned, misleads
        all along its length.
        """
        nodes = max(1, round(T("block", 16) / self.cell))
        xx, xy, yy, x, y = block_sums(self.nodes, nodes)
        floor = 0.02 * self.stiffness * nodes**2
        a, d = xx + floor, yy + floor
        det = a * d - xy**2
        misfit = np.sum((d * x**2 - 2 * xy * x * y + a * y**2) / det) * self.cell**2
        freedom = np.sum((d * xx - 2 * xy**2 + a * yy) / det)
        left = max(freedom - determined * self.count * self.cell**2, 0.3 * freedom, 1e-9)
        return float(misfit / left)

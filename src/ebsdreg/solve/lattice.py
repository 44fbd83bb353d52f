"""How the lattice turned: the reorientation's sign, the frames' difference and the tilt."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ebsdreg.crystal import quaternions
from ebsdreg.solve.blocks import block_sums
from ebsdreg.solve.compare import Comparison, Met
from ebsdreg.solve.solution import Reorientation
from ebsdreg.solve.tune import T

_QUARTER = math.pi / 2
_SAME_GRAIN_DEG = 15
_LARGEST_TILT = math.radians(10)


def common_rotation(comparison: Comparison) -> np.ndarray:
    """The rotation vector that the matched points share: the mode of their residuals."""
    residual = comparison.residual[comparison.error_deg < 20]
    centre = np.zeros(3, np.float32)
    if len(residual) < 3:
        return centre
    width = math.radians(8)
    for _ in range(4):
        squares = np.einsum("ij,ij->i", residual - centre, residual - centre)
        weight = 1 / (1 + squares / width**2) ** 2
        centre = np.einsum("i,ij->j", weight, residual) / weight.sum()
        width = max(min(width, 2 * math.sqrt(np.median(squares))), 1e-3)
    return centre


class LatticeModel:
    """`signs` are those still allowed. `vendors_differ` makes a quarter turn of the frame likely."""

    def __init__(self, signs: tuple[int, ...], vendors_differ: bool) -> None:
        self.signs, self.vendors_differ = signs, vendors_differ

    def explain(
        self, offset: np.ndarray, theta: float, local: dict[int, float] | None = None
    ) -> Reorientation:
        """Split the lattice's whole rotation where the map has turned by `theta`.

        `local` is what each sign costs, in log likelihood, from how the turn varies over the map.
        """
        turn = 2 * math.atan2(offset[3], offset[0])
        choices = []
        for sign in self.signs:
            for quarters in (0, 1, -1, 2):
                left = _wrapped(turn - sign * theta - quarters * _QUARTER)
                expected = quarters % 2 if self.vendors_differ else not quarters
                cost = min(math.degrees(left) ** 2 / 4, 100 + abs(left)) + (0 if expected else 12)
                cost += (local or {}).get(sign, 0) + (sign != -1)  # most files are vendors'
                choices.append((cost, sign, quarters * _QUARTER))
        _, sign, frame = min(choices)
        tilt = quaternions.multiply(offset, quaternions.about_z(-frame - sign * theta))
        x, y, z = map(float, quaternions.to_vector(tilt))
        return Reorientation(sign, frame, (x, y, z), steering=float(len(self.signs) == 1))

    def update(self, current: Reorientation, comparison: Comparison, cell: float) -> Reorientation:
        """Learn from a level's comparison."""
        matched = comparison.error_deg < _SAME_GRAIN_DEG
        if np.count_nonzero(matched) < 20:
            return current
        theta = float(np.angle(np.exp(1j * comparison.theta[matched]).sum()))
        centre = common_rotation(comparison)
        current = current.turned_by(centre)
        blocks = _Blocks(comparison, matched, theta, centre, current.sign)
        offset = quaternions.multiply(current.offset, quaternions.about_z(current.sign * theta))
        found = self.explain(offset, theta, {sign: blocks.cost(sign) for sign in self.signs})
        return replace(found, steering=blocks.steering(found.sign))


class _Blocks:
    """Means over blocks of about a grain: θ, the lattice's turn about z, and its tilt."""

    def __init__(
        self,
        comparison: Comparison,
        matched: np.ndarray,
        theta: float,
        centre: np.ndarray,
        sign: int,
    ) -> None:
        size = max(2, round(T("lblock", 24) / comparison.stride))
        residual = np.moveaxis(comparison.residual - centre, -1, 0)
        planes = np.where(
            matched, [np.ones_like(matched), _wrapped(comparison.theta - theta), *residual], 0
        )
        count, *sums = block_sums(planes, size)
        full = count >= 0.4 * count.max()
        self.theta, x, y, z = (total[full] / count[full] for total in sums)
        self.turn = z + sign * self.theta
        self.area = (size * comparison.stride) ** 2
        self.scatter = float(np.var(x) + np.var(y)) / 2 + math.radians(0.02) ** 2

    def _unexplained(self, sign: int) -> float:
        return float(np.var(self.turn - sign * self.theta)) + math.radians(0.02) ** 2

    def cost(self, sign: int) -> float:
        # Neighbouring blocks are far from independent.
        return min(len(self.theta) / 8, 12) * math.log(self._unexplained(sign))

    def steering(self, sign: int) -> float:
        """How far θ may be read from the lattice.

        The tilt about x and y owes nothing to θ, so its scatter shows how much grains turn on
        their own. Drift changes θ and no lattice, so the lattice must also be seen to follow.
        """
        follows = self._unexplained(sign) < self._unexplained(0)
        if T("verbose", 0):
            print(
                "    scatter",
                np.degrees(
                    np.sqrt([self.scatter, self._unexplained(sign), self._unexplained(0)])
                ).round(3),
            )
        return min(T("steer", 1e-4) / self.scatter, T("maxsteer", 10)) if follows else 0.0


def _wrapped(angle):
    return (angle + math.pi) % (2 * math.pi) - math.pi

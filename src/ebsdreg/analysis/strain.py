"""Measures of the deformation gradient F, (..., 2, 2) with x before y."""

from __future__ import annotations

import math

import numpy as np


def green_lagrange(gradient: np.ndarray) -> np.ndarray:
    """E = (FᵀF − I) / 2."""
    (a, b), (c, d) = np.moveaxis(gradient, (-2, -1), (0, 1))
    strain = np.empty_like(gradient)
    strain[..., 0, 0] = (a * a + c * c - 1) / 2
    strain[..., 1, 1] = (b * b + d * d - 1) / 2
    strain[..., 0, 1] = strain[..., 1, 0] = (a * b + c * d) / 2
    return strain


def area_change(gradient: np.ndarray) -> np.ndarray:
    """det F − 1."""
    return gradient[..., 0, 0] * gradient[..., 1, 1] - gradient[..., 0, 1] * gradient[..., 1, 0] - 1


def equivalent(strain: np.ndarray) -> np.ndarray:
    """Von Mises' measure of the logarithmic strain, for a material that keeps its volume.

    In a tensile test it is the true strain along the axis.
    """
    xx, yy, xy = strain[..., 0, 0], strain[..., 1, 1], strain[..., 0, 1]
    radius = np.hypot(xx - yy, 2 * xy)
    first, second = (np.log1p(np.maximum(xx + yy + r, -0.999999)) / 2 for r in (radius, -radius))
    return math.sqrt(4 / 3) * np.sqrt(first * first + first * second + second * second)

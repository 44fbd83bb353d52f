"""Pictures of a map: inverse pole figure (IPF), phase, quality and the paper's |v|."""

from __future__ import annotations

import numpy as np

from ebsdreg.crystal import quaternions
from ebsdreg.crystal.ipf import ColourKey, colour_key, direction_colours, to_key_axes
from ebsdreg.crystal.map import EbsdMap
from ebsdreg.crystal.phase import operators
from ebsdreg.errors import InputError

__all__ = ["MODES", "ColourKey", "colour", "colour_key", "phase_colour"]

MODES = {
    "ipf-z": "IPF Z",
    "ipf-x": "IPF X",
    "ipf-y": "IPF Y",
    "phase": "Phase",
    "quality": "Quality",
    "v": "|v|",
}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_PHASE_COLOURS = (
    (86, 180, 233), (230, 159, 0), (0, 158, 115), (204, 121, 167),
    (240, 228, 66), (0, 114, 178), (213, 94, 0), (187, 187, 187),
)  # fmt: skip
_BLOCK = 1 << 15  # points coloured at a time, so that temporaries stay in the cache


def colour(scan: EbsdMap, mode: str = "ipf-z") -> np.ndarray:
    """(H, W, 3) uint8 for one of `MODES`. Points without an orientation are black.

    X, Y and Z are the axes of the map's Euler angles. "v" is the absolute value of the vector
    part of the quaternion that turns least.
    """
    if mode not in MODES:
        raise InputError(f"there is no colouring {mode!r}; use one of {', '.join(MODES)}")
    if mode == "quality":
        return np.repeat(_quality(scan)[..., None], 3, -1)
    if mode == "phase":
        palette = [(0, 0, 0), *map(phase_colour, range(1, len(scan.phases) + 1))]
        return np.array(palette, np.uint8).take(scan.phase, 0)

    picture = np.zeros((scan.phase.size, 3), np.uint8)
    for number, phase in enumerate(scan.phases, 1):
        points = np.flatnonzero(scan.phase == number)
        for start in range(0, len(points), _BLOCK):
            block = points[start : start + _BLOCK]
            euler = scan.euler.reshape(-1, 3).take(block, 0)
            if mode == "v":
                picture[block] = _vector_part(euler, operators(phase))
            else:
                direction = to_key_axes(phase, scan.frame) @ _in_crystal(euler, mode[-1])
                picture[block] = direction_colours(phase.laue, direction)
    return picture.reshape(*scan.shape, 3)


def phase_colour(number: int) -> tuple[int, int, int]:
    """The colour of phase `number`, counted from 1."""
    return _PHASE_COLOURS[(number - 1) % len(_PHASE_COLOURS)]


def _in_crystal(euler: np.ndarray, axis: str) -> np.ndarray:
    """(3, n): a sample axis in crystal coordinates, which is a column of Bunge's matrix."""
    angles = np.ascontiguousarray(euler.T)
    (c1, c, c2), (s1, s, s2) = np.cos(angles), np.sin(angles)
    if axis == "z":
        return np.stack([s2 * s, c2 * s, c])
    along, across = (c1, -s1) if axis == "x" else (s1, c1)
    return np.stack([along * c2 + across * s2 * c, across * c2 * c - along * s2, -across * s])


def _vector_part(euler: np.ndarray, symmetry: np.ndarray) -> np.ndarray:
    q = quaternions.from_euler(euler)
    least = quaternions.nearest_variant(q, np.array(quaternions.IDENTITY, q.dtype), symmetry)
    return np.rint(255 * np.abs(least[:, 1:]))


def _quality(scan: EbsdMap) -> np.ndarray:
    """Band contrast, or else confidence, with the better points brighter."""
    values = scan.quality
    if values is None and scan.confidence is not None:
        values = scan.confidence * (-1 if scan.confidence_kind == "MAD" else 1)
        values = np.where(scan.indexed, values, np.nan)
    if values is not None:
        known = values[scan.indexed & np.isfinite(values)]
        sample = known[:: max(1, len(known) // 100_000)]
        low, high = np.percentile(sample, (0.5, 99.5)) if len(sample) else (0, 0)
        if high > low:
            grey = np.nan_to_num((values - low) / (high - low)).clip(0, 1)
            return np.rint(255 * grey).astype(np.uint8)
    return scan.indexed * np.uint8(160)

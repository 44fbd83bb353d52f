"""What the text formats' writers need of a map."""

from __future__ import annotations

import math

import numpy as np

from ebsdreg.crystal.map import EbsdMap
from ebsdreg.crystal.phase import HEXAGONAL_AXES, Phase

# Stands in the header, so that the angles are not taken for the vendor's when they are read again.
UNKNOWN_FRAME = "Euler angles in an unknown frame"


def angles(scan: EbsdMap) -> np.ndarray:
    """(3, H, W), within the ranges that other programs expect."""
    phi1, tilt, phi2 = np.moveaxis(scan.euler, -1, 0)
    tilt = tilt % (2 * np.pi)
    over = tilt > np.pi + 1e-5
    half_turn = over * np.float32(np.pi)
    return np.stack([phi1 + half_turn, np.where(over, -tilt, tilt), phi2 + half_turn]) % (2 * np.pi)


def places(scan: EbsdMap) -> tuple[np.ndarray, np.ndarray]:
    """x as a row and y as a column, in µm."""
    (rows, columns), (dy, dx) = scan.shape, scan.step
    return np.arange(columns)[None] * dx, np.arange(rows)[:, None] * dy


def length_format(scan: EbsdMap) -> str:
    """Enough decimals that a reader can take the step from the first two points."""
    most = max(4, 7 - math.floor(math.log10(min(scan.step))))
    exact = (n for n in range(4, most) if all(math.isclose(round(s, n), s) for s in scan.step))
    return f"%.{next(exact, most)}f"


def measure(values: np.ndarray | None, absent: float = 0) -> np.ndarray | float:
    return absent if values is None else np.nan_to_num(values, posinf=0, neginf=0)


def lattice(phase: Phase) -> list[str]:
    """Both formats need six constants. A cell of unit edges is read as unknown."""
    unknown = (1, 1, 1, 90, 90, 120 if phase.laue in HEXAGONAL_AXES else 90)
    return [f"{value:.7g}" for value in phase.lattice or unknown]

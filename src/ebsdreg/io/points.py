"""What a reader hands over: a file's points and header, before they are put on a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ebsdreg.io.symmetry import ListedPhase

MAX_POINTS = 200_000_000
_COLUMNS = ("phase", "x", "y", "quality", "confidence")


class Unreadable(Exception):
    """Why a source is no map. `load` adds its name and raises an `InputError`."""


def check_size(*lengths: float, source: str = "the header") -> None:
    """Refuse a map that is too large, before anything is allocated for it."""
    size = 1.0
    for length in lengths:
        size *= max(float(length), 1)
    if size > MAX_POINTS:
        shape = " × ".join(f"{length:.10g}" for length in lengths)
        raise Unreadable(
            f"{source} implies a grid of {shape} points, above the limit of "
            f"{MAX_POINTS // 10**6} million. Correct the file, or crop the map"
        )


def declared_shape(rows: float | None, columns: float | None) -> tuple[int, int] | None:
    """The header's size, if it states a usable one."""
    check_size(rows or 1, columns or 1)
    return (int(rows), int(columns)) if rows and columns and min(rows, columns) >= 1 else None


def in_radians(euler: np.ndarray, notes: list[str]) -> np.ndarray:
    """Converters sometimes leave degrees in a format that is meant to hold radians."""
    if np.count_nonzero((euler > 13) & (euler <= 360)) > len(euler) / 10:
        notes.append("its angles are too large for radians, so they were read as degrees")
        return np.radians(euler)
    return euler


@dataclass(kw_only=True)
class Points:
    euler: np.ndarray  # (N, 3), radians
    phase: np.ndarray  # (N,) keys of `phases`; 0 or less is not indexed
    phases: dict[int, ListedPhase]
    x: np.ndarray | None = None  # µm; without coordinates the points fill `shape` row by row
    y: np.ndarray | None = None
    shape: tuple[int, int] | None = None  # what the header says, which may be wrong
    step: tuple[float | None, float | None] = (None, None)  # (dy, dx), likewise
    frame: str = "unknown"
    quality: np.ndarray | None = None
    confidence: np.ndarray | None = None
    confidence_kind: str = "CI"
    may_lack_phases: bool = False  # then no symmetry is assumed, with a warning
    locate: Callable[[int], str] = lambda index: f"point {index + 1}"
    notes: list[str] = field(default_factory=list)  # `load` warns with each

    def __post_init__(self) -> None:
        count = len(self.euler)
        if count == 0:
            raise Unreadable("it has a header but no points. Export the map again")
        for name in _COLUMNS:
            if (values := getattr(self, name)) is not None and values.shape != (count,):
                raise Unreadable(
                    f"it is damaged: it has {count} orientations but {values.size} values of {name}"
                )
        dy, dx = (float(f"{s:.7g}") if s and 1e-9 < s < 1e9 else None for s in self.step)
        self.step = dy, dx

    def only(self, keep: np.ndarray) -> Points:
        columns = {name: getattr(self, name) for name in ("euler", *_COLUMNS)}
        return replace(self, **{name: v[keep] for name, v in columns.items() if v is not None})

"""Put a file's points on a rectangular grid. The coordinates count for more than the header."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ebsdreg.io.axis import Axis, fit_axis
from ebsdreg.io.points import Points, Unreadable, check_size

_NO_GRID = "Only maps scanned on a square or hexagonal grid can be used"


@dataclass(frozen=True)
class Grid:
    source: np.ndarray  # (H, W): the point at each pixel, or -1
    step: tuple[float, float]

    def gather(self, values: np.ndarray, missing: float) -> np.ndarray:
        gathered = values.take(self.source, axis=0)
        gathered[self.source < 0] = missing
        return gathered


def find_grid(points: Points) -> Grid:
    x, y = points.x, points.y
    if x is None or y is None or (len(x) > 1 and x.min() == x.max() and y.min() == y.max()):
        return _in_order(points)
    try:
        return _by_coordinates(points, y, x)
    except Unreadable:
        if _follows_header(points, y, x):
            return _in_order(points)
        raise


def _follows_header(points: Points, y: np.ndarray, x: np.ndarray) -> bool:
    """Whether coordinates that are too coarsely rounded to be a grid are those of the header's."""
    dy, dx = points.step
    if not (points.shape and dy and dx) or math.prod(points.shape) != len(x):
        return False
    rows, columns = np.indices(points.shape, sparse=True)
    off_y, off_x = y.reshape(points.shape) / dy - rows, x.reshape(points.shape) / dx - columns
    return bool(np.ptp(off_y) < 3 and np.ptp(off_x) < 3)


def _by_coordinates(points: Points, y: np.ndarray, x: np.ndarray) -> Grid:
    rows, columns = _fit(points, y, "y"), _fit(points, x, "x")
    _check_spread(points, rows, columns)
    dy = rows.step or points.step[0] or columns.step or points.step[1] or 1.0
    dx = columns.step or points.step[1] or dy
    if _is_hexagonal(rows, columns, dy / dx):
        height = points.shape[0] if points.shape else 0
        return Grid(_from_hexagonal(points, rows, columns, dy / dx, height), (dy, dy))
    if _is_hexagonal(columns, rows, dx / dy):  # turned by 90° after the scan
        return Grid(_from_hexagonal(points, columns, rows, dx / dy, 0).T, (dx, dx))

    source = _fill(points, rows.index, columns.index, (rows.length, columns.length))
    # Points are in the file row by row or column by column, so a cut leaves no holes before it.
    count = int(np.count_nonzero(source >= 0))
    unbroken = any((order.flat[:count] >= 0).all() for order in (source, source.T))
    declared = points.shape if _steps_agree(points, rows, columns) else None
    if unbroken:
        in_step = declared and (declared[0] == rows.length or declared[1] == columns.length)
        expected = math.prod(declared) if declared and (in_step or rows.length == 1) else 0
        _note_cut(points, count, max(expected, source.size))
    elif declared:
        source = _restore_margins(points, source, declared, (rows.origin / dy, columns.origin / dx))
    return Grid(source, (dy, dx))


def _in_order(points: Points) -> Grid:
    dy, dx = points.step[0] or points.step[1], points.step[1] or points.step[0]
    if not (points.shape and dy and dx):
        raise Unreadable(f"it has neither coordinates nor a grid size and step. {_NO_GRID}")
    (height, width), count = points.shape, len(points.phase)
    if count > height * width:
        raise Unreadable(
            f"it has no coordinates, and its {count} points exceed its grid of {height} × {width}"
        )
    _note_cut(points, count, height * width)
    source = np.arange(-(-count // width) * width, dtype=np.int32)
    source[count:] = -1
    return Grid(source.reshape(-1, width), (dy, dx))


def _fit(points: Points, values: np.ndarray, name: str) -> Axis:
    if (wild := ~(np.abs(values) < 1e30)).any():
        first = int(wild.argmax())
        raise Unreadable(f"{points.locate(first)} has {name} = {values[first]:g}, off any grid")
    hint = points.step["yx".index(name)]
    levels, counts = np.unique(values, return_counts=True)
    _check_strays(points, values, name, levels, counts)
    axis = fit_axis(levels, hint, values)
    # If the well-filled lines alone make a coarser grid, the fault is in a few rows.
    common = counts > max(np.median(counts) / 4, 1)
    if 0.9 * len(values) < counts[common].sum() < len(values):
        main = fit_axis(levels[common], hint, levels[common])
        if main and main.step and (axis is None or main.step > 1.2 * (axis.step or math.inf)):
            worst = int(np.abs(((values - main.origin) / main.step + 0.5) % 1 - 0.5).argmax())
            raise Unreadable(
                f"{points.locate(worst)} has {name} = {values[worst]:g}, which is off the grid "
                "of the other points. Correct or delete it"
            )
    if axis is None:
        raise Unreadable(f"its points are scattered, not on a grid. {_NO_GRID}")
    return axis


def _check_strays(
    points: Points, values: np.ndarray, name: str, levels: np.ndarray, counts: np.ndarray
) -> None:
    """Refuse a few points that lie so far out that the map would be mostly empty."""
    few = min(len(values) // 4, max(2, len(values) // 100))
    running = np.cumsum(counts)
    low, high = levels[np.searchsorted(running, [few + 1, len(values) - few])]
    axis = "yx".index(name)
    step = points.step[axis] or 0
    declared = points.shape[axis] * step if points.shape else 0
    reach = 2 * (high - low) + 10 * step
    if reach and np.ptp(levels) > declared and max(low - levels[0], levels[-1] - high) > reach:
        worst = int(np.abs(values - low).argmax())
        place = f"{name} = {values[worst]:g} on {points.locate(worst)}"
        if step:
            height = points.shape[1 - axis] if points.shape else 1
            check_size(height, np.rint(np.ptp(levels) / step) + 1, source=place)
        raise Unreadable(
            f"{place} is far outside the grid of the other points, which lie between {low:g} "
            f"and {high:g}. Correct or delete it"
        )


def _check_spread(points: Points, rows: Axis, columns: Axis) -> None:
    """Scattered points fit the grid of their last decimal place, but have no neighbours on it."""
    if len(rows.index) < 0.1 * rows.length * columns.length and not (
        all(points.step) and _steps_agree(points, rows, columns)
    ):
        cells = rows.index * (columns.length + 2.0) + columns.index
        if (np.diff(np.sort(cells)) <= 2).mean() < 0.5:
            raise Unreadable(f"its points are scattered, not on a grid. {_NO_GRID}")
    check_size(rows.length, columns.length, source="the range of the coordinates")


def _steps_agree(points: Points, rows: Axis, columns: Axis) -> bool:
    pairs = zip(points.step, (rows.step, columns.step), strict=True)
    return all(not said or not found or abs(said / found - 1) < 0.02 for said, found in pairs)


def _is_hexagonal(rows: Axis, columns: Axis, aspect: float) -> bool:
    """On a grid of half the step in x, a hexagonal one fills the squares of one colour."""
    if min(rows.length, columns.length) < 2 or not 1.2 < aspect < 2.5:
        return False
    return bool(np.ptp((rows.index + columns.index) & 1) == 0)


def _from_hexagonal(
    points: Points, rows: Axis, halves: Axis, aspect: float, declared_rows: int
) -> np.ndarray:
    """Square pixels as wide as the rows are apart, so that no point is lost."""
    width = math.floor((halves.length - 1) / aspect + 0.5) + 1
    check_size(rows.length, width, source="the range of the coordinates")
    packed = _fill(points, rows.index, halves.index // 2, (rows.length, (halves.length + 1) // 2))
    source = np.empty((rows.length, width), np.int32)
    full = 0
    for parity in (0, 1):
        shift = int(rows.index[0] + halves.index[0] + parity) & 1
        last = (halves.length - 1 - shift) // 2
        nearest = np.rint((np.arange(width) * aspect - shift) / 2).astype(int).clip(0, last)
        source[parity::2] = packed[parity::2, nearest]
        full += len(source[parity::2]) * (last + 1)
    if (packed[:-1, :-1] >= 0).all():
        absent = max(declared_rows - rows.length, 0)
        _note_cut(points, int(np.count_nonzero(packed >= 0)), full + absent * halves.length // 2)
    return source


def _fill(
    points: Points, row: np.ndarray, column: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    cells, order = row * shape[1] + column, np.arange(len(row), dtype=np.int32)
    source = np.full(math.prod(shape), -1, np.int32)
    source[cells] = order
    lost = np.flatnonzero(source[cells] != order)
    kept = source[cells[lost]]
    same = np.isclose(points.euler[lost], points.euler[kept], equal_nan=True).all(-1)
    if not same.all():
        first = int(same.argmin())
        raise Unreadable(
            f"{points.locate(int(lost[first]))} and {points.locate(int(kept[first]))} give "
            "different orientations for the same place on the grid. Delete one, or save each "
            "map in a file of its own"
        )
    return source.reshape(shape)


def _restore_margins(
    points: Points, source: np.ndarray, declared: tuple[int, int], start: tuple[float, float]
) -> np.ndarray:
    """A file that leaves out what was not indexed may lack whole rows and columns at its edges."""
    margins = []
    for found, said, first in zip(source.shape, declared, start, strict=True):
        before = round(first)
        fits = abs(first - before) < 0.1 and 0 <= before <= said - found
        margins.append((before, said - found - before) if fits else (0, 0))
    if (absent := margins[0][1]) > 1:
        points.notes.append(
            f"the last {absent} of {declared[0]} rows ({absent / declared[0]:.1%}) are missing; "
            "the file may be cut short"
        )
    if math.prod(declared) > 4 * source.size:
        return source
    return np.pad(source, margins, constant_values=-1)


def _note_cut(points: Points, count: int, expected: int) -> None:
    if count < expected:
        points.notes.append(
            f"the file seems cut short: {expected - count} of {expected} points "
            f"({1 - count / expected:.1%}) are missing"
        )

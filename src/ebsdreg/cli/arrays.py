"""Read the images and lists of points that the commands take."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ebsdreg.errors import InputError
from ebsdreg.io import text
from ebsdreg.io.loading import reading
from ebsdreg.io.points import Unreadable
from ebsdreg.result.export import TIFF_SUFFIXES

_POINT_COLUMNS = (("row", "column"), ("axis-0", "axis-1"))  # ours and napari's


def read_image(path: str) -> np.ndarray:
    import imageio.v3 as imageio

    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        if file.suffix.lower() == ".npy":
            return np.asarray(np.load(file))
        tiff = file.suffix.lower() in TIFF_SUFFIXES
        with file.open("rb") as stream:
            return imageio.imread(stream, plugin="tifffile" if tiff else "pillow")
    except Exception as error:  # each decoder raises its own kinds
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path} is no readable .tif, .png or .npy image: {cause}") from error


def read_mask(path: str, shape: tuple[int, int]) -> np.ndarray:
    """True where the image is not 0. In a colour image that is where it is not black or clear."""
    image = read_image(path)
    if image.shape[:2] != shape or image.ndim > 3:
        raise InputError(f"{path} has the shape {image.shape}, but its map has {shape}")
    marked = image.reshape(*shape, -1) != 0
    if marked.shape[2] in (2, 4):
        return marked[..., :-1].any(-1) & marked[..., -1]
    return marked.any(-1)


def read_points(path: str) -> np.ndarray:
    """(n, 2) from a table that names its columns. An empty cell is NaN."""
    with reading(path):
        lines = text.lines(Path(path).expanduser())
        delimiter, names, wanted = _heading(lines)
        points = []
        for count, line in lines:
            cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter))
            if len(cells) != len(names):
                raise Unreadable(f"line {count} has {len(cells)} cells, not {len(names)}")
            for cell in (cells[names.index(name)].strip() for name in wanted):
                points.append(text.number(cell) if cell.casefold() not in ("", "nan") else np.nan)
                if points[-1] is None:
                    raise Unreadable(f"line {count} has {cell!r} where a number should be")
    return np.array(points, float).reshape(-1, 2)


def _heading(lines: Iterator[tuple[int, str]]) -> tuple[str, list[str], tuple[str, str]]:
    """The delimiter, the columns' names, and the two wanted. Titles above them are passed over."""
    for _, line in lines:
        delimiter = max(",;\t", key=line.count)
        names = [text.cell(name).casefold() for name in line.split(delimiter)]
        for wanted in _POINT_COLUMNS:
            if set(wanted) <= set(names) and "axis-2" not in names:
                return delimiter, names, wanted
    raise Unreadable("no line names the columns 'row' and 'column' of points in a plane")

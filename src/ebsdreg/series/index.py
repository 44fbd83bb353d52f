"""The two files that describe a series' folder. docs/series.md has their layout."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ebsdreg.crystal.map import read_only
from ebsdreg.errors import InputError
from ebsdreg.io.atomic import replacing
from ebsdreg.io.loading import reading
from ebsdreg.io.points import Unreadable
from ebsdreg.result.file import Header, read_header

FORMAT, VERSION = "ebsdreg-series", 1
INDEX, SCORES = "series.json", "scores.csv"
PENDING = "not registered yet; run the series again"
_FIGURES = ("matched", "overlap", "median_error_deg", "rotation_deg", "tilt_deg", "seconds")
# A pair that matches this much less than is usual in its series is marked, even if reliable.
_UNUSUAL = 0.75


@dataclass
class Index:
    """`files[k]` joins the maps k and k + 1, unless `errors[k]` says why not."""

    names: list[str]
    paths: list[Path]
    files: list[str]
    errors: list[str]

    def write(self, folder: Path) -> None:
        maps = zip(self.names, self.paths, strict=True)
        pairs = zip(self.files, self.errors, strict=True)
        content = {
            "format": FORMAT,
            "format_version": VERSION,
            "maps": [{"name": name, "path": str(path)} for name, path in maps],
            "pairs": [{"file": file, "error": error} for file, error in pairs],
        }
        with replacing(folder / INDEX, self.paths) as temporary:
            temporary.write_text(json.dumps(content, indent=1))

    @classmethod
    def read(cls, folder: Path) -> Index:
        with reading(str(folder / INDEX)):
            try:
                return cls._of(json.loads((folder / INDEX).read_bytes()))
            except (ValueError, KeyError, TypeError, RecursionError) as error:
                raise Unreadable("it is damaged, or no index of a series") from error

    @classmethod
    def _of(cls, content: dict[str, Any]) -> Index:
        if content["format"] != FORMAT:
            raise ValueError
        if content["format_version"] > VERSION:
            raise Unreadable(
                f"it has format version {content['format_version']}, but this release reads only "
                f"up to {VERSION}. Update napari-ebsd-registration"
            )
        maps, pairs = content["maps"], content["pairs"]
        names, files = [m["name"] for m in maps], [pair["file"] for pair in pairs]
        plain = all(Path(name).name == name for name in names + files)
        if not (plain and len(maps) - 1 == len(pairs) > 0):
            raise ValueError
        return cls(names, [Path(m["path"]) for m in maps], files, [str(p["error"]) for p in pairs])

    def table(self, folder: Path) -> dict[str, np.ndarray]:
        """A row of scores for each pair."""
        rows = [_row(folder / f, error) for f, error in zip(self.files, self.errors, strict=True)]
        matched = [row["matched"] for row in rows if row["status"] == "ok"]
        usual = float(np.median(matched)) if matched else 0.0
        for row in rows:
            if row["status"] == "ok" and row["matched"] < _UNUSUAL * usual:
                row["status"] = "doubtful"
                row["problem"] = (
                    f"Only {row['matched']:.0%} matched, where {usual:.0%} is usual in this "
                    "series. Check for a missing map, a wrong order or a poor scan."
                )
        columns = {
            "pair": list(range(1, len(self.names))),
            "reference": self.names[:-1],
            "moving": self.names[1:],
            **{name: [row[name] for row in rows] for name in rows[0]},
            "file": self.files,
        }
        return {name: read_only(np.array(values)) for name, values in columns.items()}


def _row(file: Path, error: str) -> dict[str, Any]:
    scores, problem, notes = Header({}, error, {})
    if not error:
        try:
            scores, problem, notes = read_header(file)
        except InputError as unreadable:
            error = problem = str(unreadable)
    dy, dx = scores.get("shift_um", (math.nan, math.nan))
    return {
        "status": "failed" if error else "doubtful" if problem else "ok",
        **{name: scores.get(name, math.nan) for name in _FIGURES},
        "shift_x_um": dx,
        "shift_y_um": dy,
        "problem": problem,
        "warnings": notes.get("warnings", ""),
    }

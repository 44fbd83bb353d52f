"""Time and memory of `ebsdreg.load` beside `numpy.loadtxt` on the same files, as a table.

    python benchmarks/loading.py [--megapixels 1 10] [--repeats 3]

Each reading runs in a process of its own. The time is the shortest of the repeats, and the memory
is the peak above that of the process before it reads. Exits with 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measuring import isolated, peak_megabytes, verdict

import ebsdreg

SLOWEST = 1.5  # times numpy.loadtxt
STEEPEST = 1.25  # growth of the cost per point from the smallest map to the largest


def write_map(path: Path, megapixels: float) -> None:
    side = round(math.sqrt(megapixels * 1e6))
    random = np.random.default_rng(0)
    euler = random.random((side, side, 3), np.float32) * np.float32([6.28, 3.14, 6.28])
    quality, confidence = random.random((2, side, side), np.float32)
    scan = ebsdreg.EbsdMap(
        euler,
        confidence > 0.05,
        (ebsdreg.Phase("Nickel", "m-3m"),),
        (0.25, 0.25),
        quality=255 * quality,
        confidence=confidence,
        confidence_kind="MAD" if path.suffix == ".ctf" else "CI",
    )
    ebsdreg.save(scan, path)


def loadtxt(path: Path) -> None:
    with path.open() as file:
        rows = (k for k, line in enumerate(file) if line.lstrip()[0].isdigit() and ";" not in line)
        header = next(rows)
    np.loadtxt(path, skiprows=header)


def measure(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    before, start = peak_megabytes(), time.perf_counter()
    read(path)
    return time.perf_counter() - start, peak_megabytes() - before


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megapixels", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    print("| File | Megapixels | load, s | loadtxt, s | Ratio | load, MB | loadtxt, MB |")
    print("|---|---|---|---|---|---|---|")
    missed = []
    for suffix in (".ctf", ".ang"):
        per_point = []
        for size in sorted(arguments.megapixels):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / f"map{suffix}"
                isolated(write_map, path, size)
                runs = [
                    [isolated(measure, read, path) for read in (ebsdreg.load, loadtxt)]
                    for _ in range(arguments.repeats)
                ]
            ours, theirs = np.min(runs, axis=0)
            ratio = ours[0] / theirs[0]
            print(
                f"| {suffix} | {size:g} | {ours[0]:.2f} | {theirs[0]:.2f} | {ratio:.2f} "
                f"| {ours[1]:.0f} | {theirs[1]:.0f} |",
                flush=True,
            )
            per_point.append(ours / size)
            if ratio > SLOWEST:
                missed.append(f"{suffix} at {size:g} megapixels takes {ratio:.2f} times as long")
        for cost, growth in zip(("time", "memory"), per_point[-1] / per_point[0], strict=True):
            if growth > STEEPEST:
                missed.append(f"{suffix}: the {cost} per point grows {growth:.2f} times")
    return verdict(missed)


if __name__ == "__main__":
    sys.exit(main())

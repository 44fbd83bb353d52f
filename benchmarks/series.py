"""Time and memory of a short and a long series, and the error after ten load steps.

    python benchmarks/series.py

The memory is the peak of the sum over the command and its workers. Exits with 1 if a target is
missed.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from measuring import verdict

import ebsdreg
from ebsdreg.synthetic import load_steps


def run(files: list[Path], folder: Path) -> tuple[float, float]:
    command = [sys.executable, "-m", "ebsdreg", "series", *files, "-o", folder, "--quiet"]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):  # one of them has just ended
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"the series ended with status {process.returncode}")
    return time.perf_counter() - started, peak / 1e6


def main() -> int:
    pairs = list(load_steps(steps=10, strain=0.03, size=256))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = [folder / f"{number}.ctf" for number in range(200)]
        for scan, path in zip(
            [pairs[0].reference, *(p.moving for p in pairs)], files, strict=False
        ):
            ebsdreg.save(scan, path)
        for number in range(11, len(files)):  # unloading and loading again
            shutil.copy(files[abs((number + 10) % 20 - 10)], files[number])

        print("| Maps | s | MB | Again, s |\n|---|---|---|---|")
        costs = []
        for count in (20, 200):
            costs.append(run(files[:count], folder / f"out{count}"))
            again = run(files[:count], folder / f"out{count}")[0]
            print(
                f"| {count} | {costs[-1][0]:.1f} | {costs[-1][1]:.0f} | {again:.1f} |", flush=True
            )
        error = pairs[-1].error(ebsdreg.load_series(folder / "out20").aligned(10).mapping)
    slower, larger = (long / short for short, long in zip(*costs, strict=True))
    print(
        f"\n200 maps take {slower:.1f} times the time and {larger:.2f} times the memory of 20. "
        f"After ten load steps of 3 % the last map is placed within {error:.2f} px on average."
    )
    targets = {
        "at most 12 times the time": slower <= 12,
        "the same memory within 20 %": larger <= 1.2,
        "the last map within 1 px": error <= 1,
    }
    return verdict([target for target, met in targets.items() if not met])


if __name__ == "__main__":
    sys.exit(main())

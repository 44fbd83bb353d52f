"""What the benchmarks share."""

from __future__ import annotations

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import psutil


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it in a new process, so that nothing is cached and the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """This process's largest resident size so far."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "linux":  # there, ru_maxrss starts at the parent's size
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def verdict(missed: list[str]) -> int:
    """Print the targets that were missed, and give the exit status."""
    for line in missed:
        print(f"Missed: {line}")
    return int(bool(missed))

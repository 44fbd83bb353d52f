"""The kernels on the CPU's cores, through the library that hatch_build.py compiles."""

from __future__ import annotations

import ctypes
import math
import os
import struct
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ebsdreg.backends.arguments import BUILT, structure
from ebsdreg.backends.base import Backend, Launch, Monitor

_MOST_THREADS = 256  # as in kernels/cpu.cpp
_TILE_NS = 8_000  # long enough to outweigh handing a tile to another core
_SHARED_NS = 150_000  # less work than this is over before a second thread wakes


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _library(variant: str) -> ctypes.CDLL:
    found = next(BUILT.glob(f"{variant}.*"), None)
    if found is None:
        raise ImportError("ebsdreg's kernels are not compiled; install the package with pip")
    library = ctypes.CDLL(str(found))  # CDLL releases the GIL for each call
    pointer, number = ctypes.c_void_p, ctypes.c_int
    library.ebsd_run.argtypes = [pointer, number, number, pointer, number, number, pointer]
    library.ebsd_run.restype = None
    return library


@cache
def best_variant() -> str:
    return "avx2" if _library("baseline").ebsd_has_avx2() else "baseline"


@cache
def _entry(variant: str, name: str) -> int:
    function, size = (ctypes.c_int64 * 2).in_dll(_library(variant), f"ebsd_{name}")
    if size != ctypes.sizeof(structure(name)):
        raise TypeError(f"the fields of {name} were misread: declare them first and plainly")
    return int(function)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST_THREADS, "ebsdreg")


class CpuBackend(Backend):
    name = "cpu"

    def __init__(
        self, monitor: Monitor | None = None, threads: int | None = None, variant: str | None = None
    ) -> None:
        super().__init__(monitor)
        self.threads = min(threads or available_cores(), _MOST_THREADS)
        self.variant = variant or best_variant()
        self.description = f"CPU, {self.threads} thread{'s' * (self.threads > 1)}"

    def zeros(self, shape: Sequence[int], dtype: DTypeLike = np.float32) -> np.ndarray:
        # Aligned, so that a pixel's features fill exactly one cache line.
        size = math.prod(shape) * np.dtype(dtype).itemsize
        block = np.zeros(size + 64, np.uint8)
        start = -block.ctypes.data % 64
        return block[start : start + size].view(dtype).reshape(shape)

    def upload(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array)

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def address(self, array: np.ndarray) -> int:
        return array.ctypes.data

    def prepare(self, name: str, items: tuple[int, int], cost: float, /, **values: Any) -> Launch:
        launch = super().prepare(name, items, cost, **values)
        in_tile = max(1, int(_TILE_NS / cost))
        width = max(1, min(in_tile, launch.width))
        row = struct.pack(
            "6q", _entry(self.variant, name), ctypes.addressof(launch.arguments),
            launch.width, launch.height, width, in_tile // width,
        )  # fmt: skip
        count = launch.width * launch.height
        return launch._replace(plan=(row, count * cost, count / in_tile))

    def run(self, launches: Sequence[Launch], repeat: int = 1) -> None:
        self.monitor.check()
        if not launches:
            return
        rows, work, tiles = zip(*(launch.plan for launch in launches), strict=True)
        shared = sum(work) * repeat > _SHARED_NS
        threads = max(1, min(self.threads, round(max(tiles) / 2))) if shared else 1
        table, counters = b"".join(rows), (ctypes.c_int64 * (16 * (1 + threads)))()
        run, stop = _library(self.variant).ebsd_run, self.monitor.flag

        def join(thread: int) -> None:
            run(table, len(rows), repeat, counters, thread, threads, ctypes.byref(stop))

        for thread in range(1, threads):
            _pool(os.getpid()).submit(join, thread)
        join(0)  # returns when every tile is done, whoever did it
        self.monitor.check()

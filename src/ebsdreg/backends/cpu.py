"""The kernels on the CPU's cores, through the library that hatch_build.py compiles."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from ebsdreg.backends.arguments import BUILT, structure
from ebsdreg.backends.base import Backend, Launch, Monitor

_TILE_NS = 20_000  # long enough to outweigh handing a tile to another core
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
    library.ebsd_run.argtypes = [pointer, number, number, pointer, pointer]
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
    return ThreadPoolExecutor(256, "ebsdreg")


class CpuBackend(Backend):
    name = "cpu"

    def __init__(
        self, monitor: Monitor | None = None, threads: int | None = None, variant: str | None = None
    ) -> None:
        super().__init__(monitor)
        self.threads = threads or available_cores()
        self.variant = variant or best_variant()
        self.description = f"CPU, {self.threads} thread{'s' * (self.threads > 1)}"

    def zeros(self, shape: Sequence[int], dtype: DTypeLike = np.float32) -> np.ndarray:
        # Aligned, so that a pixel's features fill exactly one cache line.
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        block = np.zeros(size + 64, np.uint8)
        start = -block.ctypes.data % 64
        return block[start : start + size].view(dtype).reshape(shape)

    def upload(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array)

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def address(self, array: np.ndarray) -> int:
        return array.ctypes.data

    def run(self, launches: Sequence[Launch], repeat: int = 1) -> None:
        self.monitor.check()
        rows, work, tiles = [], 0.0, 1.0
        for launch in launches:
            items = max(1, int(_TILE_NS / launch.cost))
            width = max(1, min(items, launch.width))
            entry = _entry(self.variant, launch.name)
            address = ctypes.addressof(launch.arguments)
            rows.append((entry, address, launch.width, launch.height, width, items // width))
            work += launch.width * launch.height * launch.cost * repeat
            tiles = max(tiles, launch.width * launch.height / items)
        table, progress = np.array(rows, np.int64), np.zeros(17, np.int64)
        run, stop = _library(self.variant).ebsd_run, self.monitor.flag

        def join() -> None:
            run(table.ctypes.data, len(table), repeat, progress.ctypes.data, ctypes.byref(stop))

        if work > _SHARED_NS:
            for _ in range(min(self.threads, round(tiles)) - 1):
                _pool(os.getpid()).submit(join)
        join()  # returns when every tile is done, whoever did it
        self.monitor.check()

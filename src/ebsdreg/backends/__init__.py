"""Where the kernels run."""

from __future__ import annotations

from ebsdreg.backends.base import Backend, Monitor
from ebsdreg.backends.cpu import CpuBackend


def choose(name: str, monitor: Monitor | None = None, threads: int | None = None) -> Backend:
    """The back end for the option `backend`."""
    return CpuBackend(monitor, threads)

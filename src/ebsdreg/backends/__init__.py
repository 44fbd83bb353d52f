"""Where the kernels run."""

from __future__ import annotations

from ebsdreg.backends.base import Backend, Monitor
from ebsdreg.backends.cpu import CpuBackend
from ebsdreg.backends.cuda import CudaBackend
from ebsdreg.backends.cuda_compiler import NoGpu


def choose(name: str, monitor: Monitor | None = None, threads: int | None = None) -> Backend:
    """The back end for the option `backend`. If "auto" takes the CPU, its description says why."""
    if name == "cpu":
        return CpuBackend(monitor, threads)
    try:
        return CudaBackend(monitor)
    except NoGpu as missing:
        if name == "cuda":
            raise
        backend = CpuBackend(monitor, threads)
        backend.description += f" ({missing.reason})"
        return backend

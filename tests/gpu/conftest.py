import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from gpu import emulator


@pytest.fixture(scope="session")
def linux():
    """On Linux nothing here is ever skipped: what is missing is a failure."""
    if sys.platform != "linux":
        pytest.skip("the test extra has CUDA's compiler and headers on Linux only")


@pytest.fixture(scope="session")
def emulated_environment(linux):
    """The environment of a process that finds PyCUDA, the emulated driver and the scenarios."""
    with ThreadPoolExecutor(1) as pool:
        pycuda = pool.submit(emulator.build_pycuda)
        libraries = [str(emulator.build_driver(pycuda)), os.environ.get("LD_LIBRARY_PATH")]
    return os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, [pycuda.result(), emulator.HERE.parents[1]])),
        "LD_LIBRARY_PATH": os.pathsep.join(filter(None, libraries)),
        "XDG_CACHE_HOME": str(emulator.CACHE / "user"),
    }

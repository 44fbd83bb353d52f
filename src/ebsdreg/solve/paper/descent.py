"""Algorithms 1 to 3 as lists of launches."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from ebsdreg.backends import Backend
from ebsdreg.backends.base import Launch

SWEEPS = 5  # k_max
SAMPLE_NS = 25
_TRIALS = 5  # Algorithm 4's r_max
_SIGMA = 0.3
_LARGEST_WHOLE_CELL = 8  # the largest m at which one item takes a whole descent step
_SEARCH_FLOATS, _SUM_FLOATS = 20, 17  # `LineSearch<8>` and `Sum<8>` in kernels/paper/


class Block(IntEnum):
    U = 0
    W = 1
    Z = 2


class Descent:
    """The minimisation of one block of variables of `lagrangian`, the kernels' `Lagrangian`."""

    def __init__(self, backend: Backend, lagrangian: dict[str, Any], block: Block) -> None:
        self.backend, self.lagrangian = backend, lagrangian
        nx, ny, m = lagrangian["nx"], lagrangian["ny"], lagrangian["m"]
        self.items = [(ny // 2 + 1, nx // 2 + 1), (ny, (nx + 1) // 2), (ny, nx)][block]
        self.colours, self.rows = (4, 4 * m) if block == Block.U else (2, m)
        # The paper gives no values for the line search. h is in pixels for u, a strain otherwise.
        h = 0.1 * min(lagrangian["s"], 2) if block == Block.U else 0.01
        self.step = {
            "moved": backend.zeros((ny + 1, nx + 1), np.uint8), "block": block,
            "width": self.items[1], "h": h, "longest": 30 * h, "shortest": h / 1000,
            "sigma": _SIGMA, "r_max": _TRIALS,
        }  # fmt: skip
        self.scratch = {}
        if m > _LARGEST_WHOLE_CELL:
            self.scratch = {
                "searches": backend.zeros((*self.items, _SEARCH_FLOATS)),
                "rows": backend.zeros((*self.items, self.rows, _SUM_FLOATS)),
            }

    def sweeps(self) -> list[list[Launch]]:
        first, later = (
            [launch for colour in range(self.colours) for launch in self.launches(colour, is_first)]
            for is_first in (True, False)
        )
        return [first] + [later] * (SWEEPS - 1)

    def launches(self, colour: int, first_sweep: bool) -> list[Launch]:
        """One descent step for each item of a colour."""
        step = self.step | {"colour": colour, "first_sweep": first_sweep}
        shared, prepare = {"L": self.lagrangian, "step": step}, self.backend.prepare
        row_ns = self.lagrangian["m"] * SAMPLE_NS
        if not self.scratch:
            return [prepare("PaperDescend", self.items, 3 * self.rows * row_ns, **shared)]
        shared |= self.scratch
        rows = self.items[0] * self.items[1], self.rows
        first, later = (
            [
                prepare("PaperEvaluate", rows, row_ns / (1 if fresh else 2), fresh=fresh, **shared),
                prepare("PaperDecide", self.items, 2 * self.rows, fresh=fresh, **shared),
            ]
            for fresh in (True, False)
        )
        return first + later * (2 + _TRIALS)  # f(x), f(x − hd), f(x + hd) and the trials

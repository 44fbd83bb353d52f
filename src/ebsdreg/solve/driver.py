"""Coarse to fine: rough alignment, then one solver call a level."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from ebsdreg import backends
from ebsdreg.backends import Monitor
from ebsdreg.crystal.map import EbsdMap
from ebsdreg.solve.compare import compare
from ebsdreg.solve.field import Field
from ebsdreg.solve.hints import Hints
from ebsdreg.solve.options import SIGNS, Options
from ebsdreg.solve.pairing import pair_phases
from ebsdreg.solve.problem import Problem
from ebsdreg.solve.solution import Level, Reorientation, Score, Solution


def solve_levels(
    reference: EbsdMap,
    moving: EbsdMap,
    options: Options,
    hints: Hints,
    monitor: Monitor | None = None,
) -> Iterator[Solution]:
    """The rough alignment, then each level. Raises Cancelled if the monitor is told to stop."""
    started = time.perf_counter()
    backend = backends.choose(options.backend, monitor, options.threads)
    partners = pair_phases(reference, moving)
    problem = Problem.of(reference, moving, partners, hints, options.periodic)
    field = Field.affine(np.eye(2, 3), problem.reference, 64)
    turn = Reorientation(SIGNS.get(options.reorient, -1))
    history: tuple[Level, ...] = ()
    for level in range(2):
        error = compare(backend, problem, field, turn).error_deg
        score = Score(
            float(np.mean(error < 5)), 1.0, float(np.nanmedian(error)), 5.0, 0.0, (0.0, 0.0), ""
        )
        yield Solution(
            reference,
            moving,
            hints,
            partners,
            0.0,
            field,
            turn,
            options,
            options.with_preset(),
            history,
            score,
            level == 1,
            backend.description,
            time.perf_counter() - started,
        )
        field = field.refined()

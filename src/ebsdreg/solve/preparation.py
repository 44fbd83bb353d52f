"""All that comes before the first level. The latest pair's is kept, so that tuning is quick."""

from __future__ import annotations

import math
import weakref
from dataclasses import dataclass

import numpy as np

from ebsdreg.backends import Backend
from ebsdreg.crystal import quaternions
from ebsdreg.crystal.map import EbsdMap
from ebsdreg.solve import rough
from ebsdreg.solve.fast.affine import polar_angle
from ebsdreg.solve.fast.features import Features
from ebsdreg.solve.hints import Hints
from ebsdreg.solve.options import Options
from ebsdreg.solve.pairing import pair_phases
from ebsdreg.solve.problem import Problem
from ebsdreg.solve.solution import Reorientation

# φ₂ of hexagonal crystals in each vendor's frame, less that in EDAX's.
_CRYSTAL_TURN = {"edax": 0.0, "oxford": math.pi / 6}


@dataclass(frozen=True, eq=False)
class Preparation:
    """`features` has the moving map's remounting tilt taken out."""

    partners: tuple[int, ...]
    start: rough.Start
    features: Features
    hints: Hints
    settings: tuple[bool, bool]


# At most one entry, which goes when either map does.
_latest: dict[tuple[weakref.ref[EbsdMap], ...], Preparation] = {}


def prepare(
    backend: Backend, reference: EbsdMap, moving: EbsdMap, options: Options, hints: Hints
) -> Preparation:
    key = tuple(weakref.ref(scan, lambda _: _latest.clear()) for scan in (reference, moving))
    settings = options.prealign, options.periodic
    kept = _latest.get(key)
    if kept and kept.settings == settings and kept.hints.same_as(hints):
        return kept
    del kept
    _latest.clear()

    partners = pair_phases(reference, moving)
    features = Features.of(Problem.of(reference, moving, partners, hints, options.periodic))
    turns = _crystal_turns(features.problem, reference.frame, moving.frame)
    if hints.landmarks is not None:
        start = rough.from_landmarks(backend, features, turns, hints.landmarks)
    elif options.prealign:
        start = rough.search(backend, features, turns)
    else:
        start = rough.in_place(backend, features, turns)
    _latest[key] = made = Preparation(partners, start, start.features.levelled(start.lattice), hints, settings)
    return made


def _crystal_turns(problem: Problem, reference_frame: str, moving_frame: str) -> list[float]:
    """The possible differences in φ₂, the expected one first. Converted files may have any."""
    if not problem.hexagonal:
        return [0.0]
    known = reference_frame in _CRYSTAL_TURN and moving_frame in _CRYSTAL_TURN
    expected = _CRYSTAL_TURN[moving_frame] - _CRYSTAL_TURN[reference_frame] if known else 0.0
    turns = [expected, expected - math.pi / 6 if expected > 0 else expected + math.pi / 6]
    if any(phase.laue in ("-3", "-3m") for phase in problem.phases):
        turns += [turn for turn in (math.pi / 6, -math.pi / 6) if turn not in turns]
    return turns

"""The rough position: one affine mapping, the lattice's turn and tilt, and the crystal frame."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ebsdreg.backends import Backend
from ebsdreg.crystal import quaternions
from ebsdreg.solve.compare import compare, sampling_stride
from ebsdreg.solve.fast.affine import fit_affine, polar_angle
from ebsdreg.solve.fast.features import Features
from ebsdreg.solve.field import Field
from ebsdreg.solve.keypoints import Candidate, affine_through, candidates
from ebsdreg.solve.lattice import common_rotation
from ebsdreg.solve.problem import Problem
from ebsdreg.solve.solution import Reorientation
from ebsdreg.solve.trust import Agreement, agreement
from ebsdreg.solve.tune import T

_CONVINCING = 0.45  # an `Agreement.excess` that ends the search


@dataclass(frozen=True, eq=False)
class Start:
    """`lattice` has sign 0, so its tilt holds the whole turn about z.

    `mirrored` says that a mirror image fitted far better than anything that can be offered.
    """

    features: Features
    matrix: np.ndarray
    lattice: Reorientation
    merit: float = 0.0
    mirrored: bool = False


def search(backend: Backend, features: Features, crystal_turns: list[float]) -> Start:
    """Try ever less likely things until one convinces."""
    tried: list[Start] = []
    for start in _attempts(backend, _crystal_frames(features, crystal_turns)):
        tried.append(start)
        if start.merit > _CONVINCING and not start.mirrored:
            break
    best = max((start for start in tried if not start.mirrored), key=lambda start: start.merit)
    mirror = max((start.merit for start in tried if start.mirrored), default=0)
    return replace(best, mirrored=mirror > max(0.25, 1.5 * best.merit))


def from_landmarks(
    backend: Backend, features: Features, crystal_turns: list[float], landmarks: np.ndarray
) -> Start:
    problem = features.problem
    a = (landmarks[0, :, ::-1] + 0.5) * problem.reference.spacing
    b = (landmarks[1, :, ::-1] + 0.5) * problem.moving.spacing
    angle = polar_angle((b - b.mean(0)).T @ (a - a.mean(0)))
    linear = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    matrix = affine_through(a, b, linear, 8.0)
    mirrored = bool(np.linalg.det(matrix[:, :2]) <= 0)
    if mirrored:
        matrix = affine_through(a, b, linear, 1e6)
    tried = [
        _polished(
            backend,
            frame,
            Candidate(matrix, _likeliest_turn(backend, frame, matrix)),
            _blur(problem),
        )
        for frame in _crystal_frames(features, crystal_turns)
    ]
    return replace(max(tried, key=lambda start: start.merit), mirrored=mirrored)


def _crystal_frames(features: Features, crystal_turns: list[float]) -> list[Features]:
    """Cheap to list: a pyramid computes nothing until it is asked."""
    problem = features.problem
    return [
        features.with_moving(problem.with_crystal_turn(turn), quaternions.IDENTITY)
        for turn in crystal_turns
    ]


def _blur(problem: Problem) -> float:
    """The power of two that leaves a few thousand pixels of the smaller map."""
    areas = sorted(float(scan.extent.prod()) for scan in (problem.reference, problem.moving))
    pixel = max(*problem.reference.spacing, *problem.moving.spacing)
    side = max(math.sqrt(areas[0]) / T("thumb", 64), math.sqrt(areas[1]) / 400, pixel)
    return 2.0 ** round(math.log2(side))


def _attempts(backend: Backend, frames: list[Features]) -> Iterator[Start]:
    problem = frames[0].problem
    blur = _blur(problem)
    for sigma in (blur, 2 * blur, blur / 2):
        for features in frames if sigma >= features_limit(frames[0]) else ():
            for candidate in candidates(backend, features, sigma):
                yield _polished(backend, features, candidate, sigma)
        if sigma == blur:
            # Maps with little to recognise were most likely scanned in the same place.
            centred = np.column_stack(
                [np.eye(2), (problem.moving.extent - problem.reference.extent) / 2]
            )
            turn = _likeliest_turn(backend, frames[0], centred)
            yield _polished(backend, frames[0], Candidate(centred, turn), 2 * blur)
    # The far side of a cut is mirrored, and its crystals are upside down.
    flipped = frames[0].with_moving(problem, (0, 1, 0, 0))
    for candidate in candidates(backend, flipped, blur)[:1]:
        if np.linalg.det(candidate.matrix[:, :2]) < 0:
            yield _polished(backend, flipped, candidate, blur)


def features_limit(features: Features) -> float:
    return features.sharpest


def _polished(backend: Backend, features: Features, candidate: Candidate, sigma: float) -> Start:
    matrix, turn, problem = candidate.matrix, candidate.turn, features.problem
    mirrored = bool(np.linalg.det(matrix[:, :2]) < 0)
    if not mirrored:
        fitted, fitted_turn, _ = fit_affine(backend, features, matrix, turn, sigma, 8)
        stretches = np.linalg.svd(fitted[:, :2], compute_uv=False)
        if np.linalg.det(fitted[:, :2]) > 0 and stretches[1] > 0.4 and stretches[0] < 2.5:
            matrix, turn = fitted, fitted_turn
    lattice = Reorientation(0, 0, (0, 0, turn))
    upside_down = quaternions.conjugate(features.moving.turn)
    lattice = replace(
        lattice,
        tilt=tuple(quaternions.to_vector(quaternions.multiply(upside_down, lattice.offset))),
    )
    field = Field.affine(matrix, problem.reference, max(problem.reference.shape))
    stride = sampling_stride(problem, 4000)
    comparison = compare(backend, problem, field, lattice, stride)
    lattice = lattice.turned_by(common_rotation(comparison))
    comparison = compare(backend, problem, field, lattice, stride)
    found = agreement(backend, problem, comparison, lattice)
    if T("verbose", 0):
        print(
            "  rough",
            sigma,
            candidate.votes,
            matrix.round(2).tolist(),
            np.degrees(lattice.tilt).round(1),
            found,
        )
    return Start(features, matrix, lattice, found.merit, mirrored)


def _likeliest_turn(backend: Backend, features: Features, matrix: np.ndarray) -> float:
    """The turn about z under which most of the points that `matrix` pairs are alike."""
    problem = features.problem
    field = Field.affine(matrix, problem.reference, max(problem.reference.shape))
    stride = sampling_stride(problem, 400)
    turns = np.radians(np.arange(0, 360, 8))
    alike = [
        np.nansum(
            np.exp(
                -(
                    (
                        compare(backend, problem, field, Reorientation(0, turn), stride).error_deg
                        / 10
                    )
                    ** 2
                )
            )
        )
        for turn in turns
    ]
    return float(turns[np.argmax(alike)])


def in_place(backend: Backend, features: Features, crystal_turns: list[float]) -> Start:
    """No search: the first pixels lie on top of each other."""
    return Start(_crystal_frames(features, crystal_turns)[0], np.eye(2, 3), Reorientation())

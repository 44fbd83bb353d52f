"""From a file's points to a map."""

from __future__ import annotations

from typing import Any

import numpy as np

from ebsdreg.crystal.map import EbsdMap
from ebsdreg.io.grid import find_grid
from ebsdreg.io.points import Points, Unreadable
from ebsdreg.io.symmetry import ListedPhase, Symmetry, make_phases

_LARGEST_ANGLE = 4 * np.pi - 0.01  # EDAX writes 4π where nothing was indexed
_LARGEST_PHASE = 2**16


def has_angles(euler: np.ndarray) -> np.ndarray:
    small = np.abs(euler) < _LARGEST_ANGLE
    return small[:, 0] & small[:, 1] & small[:, 2]


def assemble(points: Points, symmetry: Symmetry, label: str, **identity: Any) -> EbsdMap:
    """`label` names the source in messages, and `identity` is passed on to the map."""
    grid = find_grid(points)
    numbers = _phase_numbers(points)
    used = [int(number) for number in np.flatnonzero(np.bincount(numbers)) if number]
    if not used:
        points.notes.append("none of its points is indexed")
    if len(used) > 255:
        raise Unreadable("it has more than 255 phases; check that its columns are in order")
    listed = dict(points.phases)
    for number in sorted(set(used) - set(listed)):
        listed[number] = ListedPhase(x_along_a=points.frame not in ("oxford", "bruker"))
        if points.may_lack_phases and not points.phases and symmetry is None:
            listed[number].symbol = "-1"
        elif points.phases:
            first = points.locate(int((numbers == number).argmax()))
            listed[number].where = f"{first} has this phase, but the header does not"
    phases = make_phases(listed, used, symmetry, label)
    if len(phases) > 255:
        phases = {number: phases[number] for number in used}
    position = np.zeros(max(used, default=0) + 1, np.uint8)
    position[used] = [list(phases).index(number) + 1 for number in used]

    quality, confidence = (
        None if values is None else grid.gather(values.astype(np.float32, copy=False), np.nan)
        for values in (points.quality, points.confidence)
    )
    return EbsdMap(
        grid.gather(points.euler.astype(np.float32, copy=False), 0),
        grid.gather(position[numbers], 0),
        tuple(phases.values()),
        grid.step,
        frame=points.frame,
        quality=quality,
        confidence=confidence,
        confidence_kind=points.confidence_kind,
        **identity,
    )


def _phase_numbers(points: Points) -> np.ndarray:
    phase = np.where(has_angles(points.euler) & (points.phase > 0), points.phase, 0)
    numbers = phase.astype(np.int32)
    if (wrong := (numbers != phase) | (numbers > _LARGEST_PHASE)).any():
        first = int(wrong.argmax())
        raise Unreadable(
            f"{points.locate(first)} has {phase[first]:g} where the number of a phase belongs; "
            "check that its columns are in order"
        )
    return numbers

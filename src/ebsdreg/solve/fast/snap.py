"""Moving nodes out of a crack's gap and onto its faces; see kernels/fast/snap.h."""

from __future__ import annotations

from ebsdreg.backends import Backend
from ebsdreg.solve.fast.data import DataTerm, NodeGrid
from ebsdreg.solve.field import Field

_CONTRAST = 0.25  # the usual distance between the features of two cubic grains


def snapped(backend: Backend, field: Field, data: DataTerm) -> Field:
    grid = NodeGrid(field)
    first, second = grid.upload(backend, field.u), grid.zeros(backend, 2)
    shared = {
        "reference": data.reference.on(backend), "moving": data.moving.on(backend),
        "grid": grid.arguments, "sign": data.sign, "turn": data.turn, "contrast": _CONTRAST,
    }  # fmt: skip
    sweeps = [
        backend.prepare("Snap", grid.nodes, 30, source=source, target=target, **shared)
        for source, target in ((first, second), (second, first))
    ]
    backend.run(sweeps, repeat=2)  # a face advances by one node a sweep
    return field.moved_to(grid.download(backend, first))

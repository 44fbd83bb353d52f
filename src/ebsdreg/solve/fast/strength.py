"""α₂ from the data, by cross-validation.

The cells are split like a chessboard. Each half is fitted with several α₂ and asked to predict
the other. All of it happens on one linearisation, so the pixels are visited only once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ebsdreg.solve.fast.admm import Admm, Weights
from ebsdreg.solve.fast.data import COVERAGE, DataTerm, at_nodes
from ebsdreg.solve.fast.refine import edge_gradient
from ebsdreg.solve.field import Field
from ebsdreg.backends import Backend
from ebsdreg.solve.tune import T


def mean_stiffness(cells: np.ndarray) -> float:
    """The data term's curvature for each pixel of the overlap."""
    seen = np.count_nonzero(cells[COVERAGE] > 0.2 * cells[COVERAGE].max())
    return float(cells[0:20:5].sum() + cells[2:20:5].sum()) / (2 * max(seen, 1)) + 1e-9


def likeliest_length(
    backend: Backend, field: Field, data: DataTerm, weights_for: Callable[[float], Weights]
) -> float:
    """The smoothing length that predicts best. `field` must be too stiff to hold any noise."""
    lengths = np.geomspace(T("maxlen", 17), T("minlen", 3), T("nlen", 7))
    # Squares of about a grain: a boundary that moved misleads all along its length.
    rows, columns = np.indices(field.u.shape[1:]) // max(1, round(T("block", 16) / field.cell))
    black = (rows + columns) % 2 == 0
    paths = [_losses(backend, field, data, half, map(weights_for, lengths)) for half in (black, ~black)]
    loss: list[float] = []
    for first, second in zip(*paths, strict=True):
        loss.append(first + second)
        if len(loss) - np.argmin(loss) > 2:
            break
    best = float(np.argmin(loss))
    if 0 < best < len(loss) - 1:
        before, at, after = loss[int(best) - 1 : int(best) + 2]
        best += (before - after) / (2 * (before - 2 * at + after) + 1e-30)
    if T("verbose", 0): print("   cv", (np.array(loss) - min(loss)).round(3))
    return float(lengths[0] * (lengths[1] / lengths[0]) ** best)


def _losses(
    backend: Backend, field: Field, data: DataTerm, fitted: np.ndarray, path: Iterable[Weights]
) -> Iterator[float]:
    """The misfit of the other cells along a path from stiff to soft, integrated from its slope."""
    admm, loss = Admm(backend, field, edge_gradient(field)), 0.0
    admm.linearise(data)
    u, slope = field.u, at_nodes(admm.read_cells() * ~fitted)[3:]
    for weights in path:
        admm.keep_only(fitted)
        admm.configure(weights, T("cvcg", 30))
        admm.iterate(T("cvits", 2))
        admm.linearise(data)
        before = u, slope
        u, slope = admm.read_state()[0].u, at_nodes(admm.read_cells() * ~fitted)[3:]
        loss += float(np.sum((u - before[0]) * (slope + before[1]))) / 2
        yield loss

"""The fast solver's schedule: which images, weights and rounds each level gets."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ebsdreg.backends import Backend
from ebsdreg.solve.fast.admm import Admm, Norm, Weights
from ebsdreg.solve.fast.data import DataTerm
from ebsdreg.solve.fast.features import Features
from ebsdreg.solve.fast.refine import edge_gradient, refine
from ebsdreg.solve.fast.snap import snapped
from ebsdreg.solve.unfold import unfolded
from ebsdreg.solve.fast.strength import likeliest_length, mean_stiffness
from ebsdreg.solve.field import Field
from ebsdreg.solve.options import PRESETS, Options
from ebsdreg.solve.solution import Convergence, Reorientation
from ebsdreg.solve.tune import T

# Below these a norm is quadratic, so that smooth fields are not forced into facets.
_KNEE_STRAIN = T("knee1", 0.01)
_KNEE_CURVATURE = T("knee2", 0.003)  # for each pixel
_ALPHA_RATIO = T("ratio", 0.2)  # α₁ / α₂ in the paper


def cell_sizes(shape: tuple[int, int], finest: int, levels: int | None) -> list[float]:
    """From a few cells along the map down to `finest`, or as far as `levels` says."""
    top = max(1, math.ceil(math.log2(max(shape) / T("across", 5))))
    last = min(round(math.log2(finest)), max(top - 2, 0))
    if levels is not None:
        last = max(top + 1 - levels, 0)
    return [2.0**power for power in range(top, last - 1, -1)]


class FastSolver:
    def __init__(self, backend: Backend, features: Features, options: Options) -> None:
        self.backend, self.features = backend, features
        self.asked = self.options = options
        preset = PRESETS[options.preset]
        self.jumps = preset.jumps
        self.cells = cell_sizes(
            features.problem.reference.shape, preset.finest_cell, options.levels
        )
        self.work = [1 / max(self._blur(cell), 1) ** 2 + 8 / cell**2 for cell in self.cells]
        self._jump: np.ndarray | None = None  # ∇u − w of the level before
        self._stiff: Field | None = None
        self._length = 0.0  # over which the estimated α₂ smooths

    def _blur(self, cell: float) -> float:
        return min(cell / T("blur", 16), T("maxblur", 8))

    def solve(
        self,
        level: int,
        field: Field,
        reorientation: Reorientation,
        progress: Callable[[float], None],
    ) -> tuple[Field, Convergence]:
        cell = self.cells[level]
        field, jump = refine(field, self._jump, cell, smooth=not self.jumps)
        w = edge_gradient(field) - jump
        images = self.features.blurred(self.backend, self._blur(cell), cell)
        data = DataTerm(*images, reorientation.turn, reorientation.sign)
        if self.jumps and self.asked.model == "tgv" and cell <= T("snapfrom", 16):
            field = snapped(self.backend, field, data)
        admm = Admm(self.backend, field, w)
        cg_steps = T("cg", 30)

        iterations = self.asked.iterations or (T("cits", 12) if cell >= 8 and self.jumps else T("its", 12))
        rounds = [
            len(part)
            for part in np.array_split(np.arange(iterations), math.ceil(iterations / T("per", 2)))
        ]
        for done, count in enumerate(rounds):
            admm.linearise(data)
            if not done:
                weights = self._choose(admm, data, level, reorientation)
                admm.configure(weights, cg_steps)
            admm.iterate(count)
            if weights.steering and weights.sign and (self.asked.prealign or not self.jumps):
                cells = admm.read_cells()
                data = replace(data, turn=data.turn - T("relax", 1.0) * float(cells[21].sum() / (cells[20].sum() + 1e-12)))
            progress((done + 1) / len(rounds))

        energy, first, second, _ = admm.assess().mean((1, 2), dtype=float)
        field, w = admm.read_state()
        if cell >= 32:
            self._stiff = field
        self._jump = None if weights.tied else edge_gradient(field) - w
        self.options = replace(
            self.asked, alpha1=weights.first.alpha, alpha2=weights.second.alpha,
            iterations=iterations, levels=len(self.cells),
        )  # fmt: skip
        if T("verbose", 0):
            print(
                f"  s={cell} a2={weights.second.alpha:.3g} L={self._length:.1f} sign={reorientation.sign} steer={reorientation.steering:.2f} tilt={np.degrees(reorientation.tilt).round(2)} E={energy:.4f}"
            )
        energy *= admm.grid.nx * admm.grid.ny * cell**2 / math.prod(field.shape)
        if cell == self.cells[-1]:
            field = unfolded(self.backend, field)
        return field, Convergence(iterations, energy, math.sqrt(first), math.sqrt(second))

    def _choose(self, admm: Admm, data: DataTerm, level: int, reorientation: Reorientation) -> Weights:
        if self.asked.alpha2 is not None:
            return self._weights(level, self.asked.alpha2, reorientation)
        unit = mean_stiffness(admm.read_cells()) * _KNEE_CURVATURE

        def weights_for(length: float) -> Weights:
            return self._weights(level, min(unit * length**4, 1e6), reorientation)

        cell = self.cells[level]
        if not self._length and (cell <= 8 or cell == self.cells[-1]):
            stiff = self._stiff or admm.field
            while stiff.cell > cell:
                stiff = refine(stiff, None, stiff.cell / 2, smooth=True)[0]
            self._length = T("gain", 1.5) * likeliest_length(self.backend, stiff, data, weights_for)
        return weights_for(self._length or T("len", 0.6) * cell)

    def _weights(self, level: int, alpha2: float, reorientation: Reorientation) -> Weights:
        asked = self.asked
        assert asked.beta is not None
        assert asked.mu is not None
        alpha1 = _ALPHA_RATIO * alpha2 if asked.alpha1 is None else asked.alpha1
        return Weights(
            Norm(T("a1", alpha1), T("knee1", 0.01), T("release", 1e30) if self.jumps else 1e30),
            Norm(T("a2", alpha2), T("knee2", 0.003), T("release2", 1e30)),
            T("beta", asked.beta),
            min(asked.mu * asked.mu_growth**level, 1e4),
            reorientation.sign,
            T("jsteer", 1) if self.jumps else reorientation.steering,
            asked.model == "tv2",
        )

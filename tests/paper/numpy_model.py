"""The paper's sampled energy and augmented Lagrangian, in double precision.

It shares no code with the product: rotations and symmetry groups are SciPy's. Arrays are indexed
[j, i, ...], that is, by x₂ and then x₁.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

GROUPS = {"-1": "C1", "mmm": "D2", "4/mmm": "D4", "6/mmm": "D6", "m-3m": "O"}


class Image:
    """A map between its pixels. `spacing` is (dx, dy)."""

    def __init__(self, scan, spacing, periodic=False):
        self.phase, self.spacing, self.periodic = scan.phase, np.array(spacing), periodic
        basis = Rotation.from_quat(np.eye(4))  # q ↦ q ⊙ g is linear, and so a matrix
        self.groups = [
            np.array([(basis * g).as_quat() for g in Rotation.create_group(GROUPS[phase.laue])])
            for phase in scan.phases
        ]
        self.rotations = Rotation.from_euler("ZXZ", scan.euler.reshape(-1, 3).astype(float))

    def corners(self, points):
        """The index, phase and weight of the four pixels around each point."""
        size, place = np.array(self.phase.shape[::-1]), points / self.spacing - 0.5
        pixel = np.floor(place).astype(int)[:, None] + [(0, 0), (1, 0), (0, 1), (1, 1)]
        weight = np.prod(1 - np.abs(place[:, None] - pixel), -1)
        if self.periodic:
            pixel %= size
        near = np.all((pixel >= -1) & (pixel <= size), -1)
        index = np.clip(pixel, 0, size - 1) @ (1, size[0])
        return index, self.phase.ravel()[index] * near, weight

    def blend(self, number, index, phase, weight):
        """The interpolation of the corners of one phase, each nearest to the first of them."""
        mine = phase == number
        first = self.rotations[index[np.arange(len(index)), mine.argmax(1)]].as_quat()
        total = np.zeros_like(first)
        for c in range(4):
            variants = self.variants(number, self.rotations[index[:, c]])
            variants = np.concatenate([variants, -variants])
            nearest = variants[np.sum(variants * first, -1).argmax(0), np.arange(len(first))]
            total += (weight * mine)[:, c, None] * nearest
        total[~total.any(1)] = 1  # such a point has no weight
        return Rotation.from_quat(total)

    def variants(self, number, rotations):
        return rotations.as_quat() @ self.groups[number - 1]


@dataclass
class Model:
    """`sides` is a cell's (width, height), and `offset` a rotation that the whole lattice made."""

    reference: Image
    moving: Image
    sides: tuple[float, float]
    m: int
    sign: int
    offset: Rotation
    missing_cost: float
    other_phase_cost: float
    alpha1: float
    alpha2: float
    beta: float
    mu: float
    tied: bool

    @property
    def s(self):
        return np.sqrt(np.prod(self.sides))

    def places(self):
        """(t₁, t₂) of a cell's sampling points, each shaped (m, m, 1)."""
        t = (2 * np.arange(self.m) + 1) / (2 * self.m)
        return [axis[..., None] for axis in np.meshgrid(t, t)]

    def z_function(self, z):
        """[j, i, l, k, 2, 2] from z[j, i, κ, 2]."""
        (t1, t2), (z1, z2, z3, z4) = self.places(), np.moveaxis(z, 2, 0)[:, :, :, None, None]
        return np.stack([z1 * (1 - t2) + z2 * t2, z3 * (1 - t1) + z4 * t1], -1)

    def z_of(self, u):
        along1, along2 = np.diff(u, axis=1) / self.sides[0], np.diff(u, axis=0) / self.sides[1]
        return np.stack([along1[:-1], along1[1:], along2[:, :-1], along2[:, 1:]], 2)

    def omega_of(self, w):
        along1, along2 = np.diff(w, axis=1, append=w[:, -1:]), np.diff(w, axis=0, append=w[-1:])
        return self.s * np.stack([along1 / self.sides[0], along2 / self.sides[1]], 2)

    def centre(self, z):
        return self.z_function(z).mean((2, 3))

    def data(self, u, z):
        (t1, t2), v = self.places(), u[:, :, None, None]
        moved = (v[:-1, :-1] * (1 - t1) + v[:-1, 1:] * t1) * (1 - t2)
        moved += (v[1:, :-1] * (1 - t1) + v[1:, 1:] * t1) * t2
        cells = np.moveaxis(np.indices(z.shape[:2])[::-1], 0, -1)[:, :, None, None]
        x = (cells + np.concatenate([t1, t2], -1)) * self.sides
        left, _, right = np.linalg.svd(np.eye(2) + self.z_function(z))
        turn = left @ right  # the polar decomposition
        theta = np.arctan2(turn[..., 1, 0], turn[..., 0, 0])
        costs = self.point_costs(x.reshape(-1, 2), (x + moved).reshape(-1, 2), theta.ravel())
        return costs.sum() / self.m**2

    def point_costs(self, x, phi, theta):
        first, second = self.reference, self.moving
        column, row = (x / first.spacing).astype(int).T
        own = np.pad(first.phase, ((0, row.max()), (0, column.max())))[row, column]
        costs = np.zeros(len(x))
        for number in np.unique(own[own > 0]):
            here = own == number
            one = first.blend(number, *first.corners(x[here]))
            index, phase, weight = second.corners(phi[here])
            turn = self.offset * Rotation.from_rotvec(self.sign * theta[here, None] * (0, 0, 1))
            other = turn.inv() * second.blend(number, index, phase, weight)
            cosine = np.abs(np.sum(second.variants(number, other) * one.as_quat(), -1)).max(0)
            distance = np.arccos(np.minimum(cosine, 1))[:, None]
            fixed = np.where(phase, self.other_phase_cost, self.missing_cost)
            costs[here] = np.sum(weight * np.where(phase == number, distance, fixed), 1)
        return costs

    def regulariser(self, w, z, omega):
        gradient = self.z_function(z)
        tv1 = np.linalg.norm(gradient - w[:, :, None, None], axis=(-2, -1))
        tv2 = np.sqrt(np.sum(omega**2, (2, 3, 4))) / self.s
        area = np.linalg.det(np.eye(2) + gradient)
        sampled = self.alpha1 * (not self.tied) * tv1 + self.beta * (area + 1 / area)
        return sampled.sum() / self.m**2 + self.alpha2 * tv2.sum()

    def energy(self, u, w):
        """E_s / s²"""
        z = self.z_of(u)
        w = self.centre(z) if self.tied else w
        return self.data(u, z) + self.regulariser(w, z, self.omega_of(w))

    def constraints(self, v):
        found = {"h": v["z"] - self.z_of(v["u"]), "g": v["omega"] - self.omega_of(v["w"])}
        return found | ({"t": self.centre(v["z"]) - v["w"]} if self.tied else {})

    def sampled(self, v):
        """L_μ without the penalties."""
        return self.data(v["u"], v["z"]) + self.regulariser(v["w"], v["z"], v["omega"])

    def penalties(self, v):
        return self.mu / 2 * sum(
            np.sum((value + v[f"lambda_{name}"] / self.mu) ** 2)
            for name, value in self.constraints(v).items()
        )  # fmt: skip

    def lagrangian(self, v):
        return self.sampled(v) + self.penalties(v)

    def only_data(self):
        return replace(self, alpha1=0, alpha2=0, beta=0)


def finite_differences(function, variables, name, item, step=1e-6):
    """The gradient of `function` with respect to `variables[name][item]`, flattened."""
    shape, slopes = variables[name][item].shape, []
    for entry in np.ndindex(shape):
        nudge = np.zeros_like(variables[name])
        nudge[item][entry] = step
        ahead, behind = (function(variables | {name: variables[name] + n}) for n in (nudge, -nudge))
        slopes.append((ahead - behind) / (2 * step))
    return np.array(slopes)

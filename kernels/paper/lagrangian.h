// The variables of the augmented Lagrangian L_μ at one scale, and the terms it is made of.
#pragma once
#include "images.h"

namespace paper {

// z_s(x) at (t₁, t₂) in a cell.
DEVICE Matrix z_at(const Edges& z, float t1, float t2) {
    return {{mix(z[0], z[2], t2), mix(z[4], z[6], t1), mix(z[1], z[3], t2), mix(z[5], z[7], t1)}};
}

// The adjoint of z_at.
DEVICE Edges to_edges(Matrix a, float t1, float t2) {
    return {{(1 - t2) * a[0], (1 - t2) * a[2], t2 * a[0], t2 * a[2],
             (1 - t1) * a[1], (1 - t1) * a[3], t1 * a[1], t1 * a[3]}};
}

// A multiple of q(e₃, sign · θ), with θ = atan2(a₂₁ − a₁₂, a₁₁ + a₂₂) of I + z.
DEVICE Quaternion polar_turn(Matrix z, int sign) {
    const float x = 2 + z[0] + z[3], y = z[2] - z[1], r = sqrtf(x * x + y * y) + 1e-6f;
    if (!sign) return {1, 0, 0, 0};
    return x >= 0 ? Quaternion{r + x, 0, 0, sign * y} : Quaternion{y, 0, 0, sign * (r - x)};
}

// ∂θ/∂z
DEVICE Matrix polar_slope(Matrix z) {
    const float x = 2 + z[0] + z[3], y = z[2] - z[1];
    return 1 / (x * x + y * y + 1e-12f) * Matrix{{-y, -x, x, -y}};
}

// f(x) = x + 1/x goes on along its tangent below this, so that a fold can be undone.
constexpr float SMALLEST_AREA = 0.02f;

DEVICE float area(Matrix z) { return (1 + z[0]) * (1 + z[3]) - z[1] * z[2]; }
DEVICE float f_slope(float x) { return 1 - 1 / square(greater(x, SMALLEST_AREA)); }
// f − 2, because the constant would drown small differences in single precision.
DEVICE float f_excess(float x) {
    if (x >= SMALLEST_AREA) return square(x - 1) / x;
    return square(SMALLEST_AREA - 1) / SMALLEST_AREA + f_slope(x) * (x - SMALLEST_AREA);
}

struct CellCorners {
    Point u[4];

    DEVICE Point at(float t1, float t2) const {
        return between(between(u[0], u[1], t1), between(u[2], u[3], t1), t2);
    }
};

// There are nx × ny cells of sx × sy, with s² = sx · sy, and m × m sampling points in each.
// `tied` makes it the TV² model: α₁ is 0, and t = z(½, ½) − w is a third constraint.
struct Lagrangian {
    PaperImages images;
    float* u;
    float* w;
    float* z;
    float* omega;
    float* lambda_h;
    float* lambda_g;
    float* lambda_t;
    int nx, ny, m, sign, tied;
    float s, sx, sy, alpha1, alpha2, beta, mu;

    DEVICE offset cell(int i, int j) const { return offset(j) * nx + i; }
    DEVICE offset node(int i, int j) const { return offset(j) * (nx + 1) + i; }
    DEVICE bool has_cell(int i, int j) const { return i >= 0 && j >= 0 && i < nx && j < ny; }

    // Where sampling point k lies in its cell, from 0 to 1, and what each point weighs.
    DEVICE float t(int k) const { return (k + 0.5f) * (1.0f / m); }
    DEVICE float weight() const { return square(1.0f / m); }

    DEVICE CellCorners corners(int i, int j) const {
        return {{Point::at(u, node(i, j)), Point::at(u, node(i + 1, j)),
                 Point::at(u, node(i, j + 1)), Point::at(u, node(i + 1, j + 1))}};
    }

    // The summand (k, l) of D_{s,i,j}(u, z).
    template <bool Slope, bool Relabel = false>
    DEVICE SampleFit data(int i, int j, int k, int l, const CellCorners& c, Matrix z_here) const {
        const Point phi = Point{{(i + t(k)) * sx, (j + t(l)) * sy}} + c.at(t(k), t(l));
        return images.fit<Slope, Relabel>(i * m + k, j * m + l, phi, polar_turn(z_here, sign));
    }

    // The z for which h = 0.
    DEVICE Edges differences_u(const CellCorners& c) const {
        const Point z1 = 1 / sx * (c.u[1] - c.u[0]), z2 = 1 / sx * (c.u[3] - c.u[2]);
        const Point z3 = 1 / sy * (c.u[2] - c.u[0]), z4 = 1 / sy * (c.u[3] - c.u[1]);
        return {{z1[0], z1[1], z2[0], z2[1], z3[0], z3[1], z4[0], z4[1]}};
    }

    // 1 for square pixels. It keeps TV² isotropic for oblong ones.
    DEVICE float aspect(int kappa) const { return s / (kappa ? sy : sx); }

    // The ω_κ for which g = 0.
    DEVICE Matrix difference_w(int i, int j, int kappa) const {
        if (!has_cell(i + 1 - kappa, j + kappa)) return {};
        const Matrix next = Matrix::at(w, cell(i + 1 - kappa, j + kappa));
        return aspect(kappa) * (next - Matrix::at(w, cell(i, j)));
    }
};

}  // namespace paper

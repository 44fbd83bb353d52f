// The steps of the ADMM that have a closed form, and the energy.
#pragma once
#include "lagrangian.h"

namespace paper {

// Sets z and ω so that the constraints hold.
struct PaperStart {
    Lagrangian L;

    DEVICE void operator()(int i, int j) const {
        L.differences_u(L.corners(i, j)).put(L.z, L.cell(i, j));
        for (int kappa = 0; kappa < 2; ++kappa)
            L.difference_w(i, j, kappa).put(L.omega, 2 * L.cell(i, j) + kappa);
    }
};

// The minimum of S⁴ by grouped soft shrinkage, and then λ ← λ + μ (h, g).
struct PaperAscend {
    Lagrangian L;

    DEVICE void operator()(int i, int j) const {
        const offset cell = L.cell(i, j);
        Matrix y[2];
        UNROLL for (int kappa = 0; kappa < 2; ++kappa) y[kappa] =
            L.difference_w(i, j, kappa) - 1 / L.mu * Matrix::at(L.lambda_g, 2 * cell + kappa);
        const float length = L.mu * sqrtf(inner(y[0], y[0]) + inner(y[1], y[1]));
        const float threshold = L.alpha2 / L.s;
        const float lost = length > threshold ? threshold / length : 1.0f;
        UNROLL for (int kappa = 0; kappa < 2; ++kappa) {
            ((1 - lost) * y[kappa]).put(L.omega, 2 * cell + kappa);
            (-L.mu * lost * y[kappa]).put(L.lambda_g, 2 * cell + kappa);  // = λ + μ g
        }

        const Edges z = Edges::at(L.z, cell), h = z - L.differences_u(L.corners(i, j));
        (Edges::at(L.lambda_h, cell) + L.mu * h).put(L.lambda_h, cell);
        if (L.tied) {
            const Matrix t = z_at(z, 0.5f, 0.5f) - Matrix::at(L.w, cell);
            (Matrix::at(L.lambda_t, cell) + L.mu * t).put(L.lambda_t, cell);
        }
    }
};

// For one row of sampling points, the fields of `Totals` in solve/paper/level.py. The energy is
// E_s(u, w) / s², with differences in place of z and ω. `earlier` is u as of the last launch.
struct PaperAssess {
    Lagrangian L;
    float* earlier;
    float* totals;

    enum { ENERGY, DISTANCE, SHARE, H_SQUARED, G_SQUARED, MOVED_SQUARED, COUNT };

    DEVICE void operator()(int row, int) const {
        const int j = row / L.m, l = row % L.m;
        Vector<COUNT> total = {};
        for (int i = 0; i < L.nx; ++i) {
            const CellCorners corners = L.corners(i, j);
            const Edges z = L.differences_u(corners);
            const Matrix w = tensor(i, j);
            for (int k = 0; k < L.m; ++k) {
                const Matrix a = z_at(z, L.t(k), L.t(l));
                const SampleFit fit = L.data<false, true>(i, j, k, l, corners, a);
                const float rest = L.alpha1 * norm(a - w) + L.beta * (2 + f_excess(area(a)));
                total[ENERGY] += L.weight() * (fit.cost + rest);
                total[DISTANCE] += fit.share * fit.distance;
                total[SHARE] += fit.share;
            }
            if (l == 0) add_cell(i, j, z, w, total);
        }
        if (l == 0) total[MOVED_SQUARED] += moved(j) + (j == L.ny - 1 ? moved(L.ny) : 0);
        total.put(totals, row);
    }

    DEVICE Matrix tensor(int i, int j) const {
        return L.tied ? z_at(L.differences_u(L.corners(i, j)), 0.5f, 0.5f)
                      : Matrix::at(L.w, L.cell(i, j));
    }

    DEVICE void add_cell(int i, int j, Edges differences, Matrix w, Vector<COUNT>& total) const {
        const offset cell = L.cell(i, j);
        const Edges z = Edges::at(L.z, cell), h = z - differences;
        const Matrix t = z_at(z, 0.5f, 0.5f) - Matrix::at(L.w, cell);
        total[H_SQUARED] += inner(h, h) + (L.tied ? inner(t, t) : 0);
        float bend = 0;
        for (int kappa = 0; kappa < 2; ++kappa) {
            const Matrix g = Matrix::at(L.omega, 2 * cell + kappa) - L.difference_w(i, j, kappa);
            total[G_SQUARED] += inner(g, g);
            if (!L.has_cell(i + 1 - kappa, j + kappa)) continue;
            const Matrix step = L.aspect(kappa) * (tensor(i + 1 - kappa, j + kappa) - w);
            bend += inner(step, step);
        }
        total[ENERGY] += L.alpha2 / L.s * sqrtf(bend);
    }

    DEVICE float moved(int j) const {
        float squares = 0;
        for (int i = 0; i <= L.nx; ++i) {
            const Point u = Point::at(L.u, L.node(i, j)),
                        step = u - Point::at(earlier, L.node(i, j));
            squares += inner(step, step);
            u.put(earlier, L.node(i, j));
        }
        return squares;
    }
};

}  // namespace paper

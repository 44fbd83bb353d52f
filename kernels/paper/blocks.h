// The sums S¹, S² and S³ of Section 5.1, each as a function of the unknowns of one node or cell.
//
// A block's sum is `penalty` plus `samples` over its CELLS cells and their m rows of points.
// `moved` has a bit for each of an item's latest line searches, the last one lowest. An item is
// not `due` while nothing that its sum depends on has moved: its search would fail again.
#pragma once
#include "lagrangian.h"

namespace paper {

template <int N> struct Sum {
    float value = 0;
    Vector<N> slope = {};
    Vector<N> data_slope = {};  // the part of `slope` that comes from D; only z needs it

    DEVICE void operator+=(const Sum& b) {
        value += b.value, slope += b.slope, data_slope += b.data_slope;
    }
};

// μ/2 ‖residual‖², where the residual is a constraint + λ/μ and has the derivative `factor`.
template <int N> DEVICE Sum<N> augmented(float mu, Vector<N> residual, float factor) {
    return {0.5f * mu * inner(residual, residual), mu * factor * residual};
}

// Algorithm 1: the nodes of one of four colours.
struct BlockU {
    static constexpr int N = 2, CELLS = 4;
    const Lagrangian& L;
    int i, j;

    DEVICE BlockU(const Lagrangian& L, int colour, int x, int y)
        : L(L), i(2 * x + colour / 2), j(2 * y + colour % 2) {}
    DEVICE bool exists() const { return i <= L.nx && j <= L.ny; }
    DEVICE float* array() const { return L.u; }
    DEVICE offset index() const { return L.node(i, j); }

    DEVICE bool due(const byte* moved) const {
        int any = 0;
        for (int b = greater(j - 1, 0); b <= lesser(j + 1, L.ny); ++b)
            for (int a = greater(i - 1, 0); a <= lesser(i + 1, L.nx); ++a)
                any |= moved[L.node(a, b)];
        return any & 1;
    }

    // The node is corner c of this cell.
    template <bool Slope> DEVICE Sum<N> samples(Point u, int c, int first_row, int end_row) const {
        const int right = c % 2, below = c / 2, a = i - right, b = j - below;
        Sum<N> sum;
        if (!L.has_cell(a, b)) return sum;
        CellCorners corners = L.corners(a, b);
        UNROLL for (int k = 0; k < 4; ++k) corners.u[k] = k == c ? u : corners.u[k];
        const Edges z = Edges::at(L.z, L.cell(a, b));
        for (int l = first_row; l < end_row; ++l)
            for (int k = 0; k < L.m; ++k) {
                const float t1 = L.t(k), t2 = L.t(l);
                const SampleFit fit = L.data<Slope>(a, b, k, l, corners, z_at(z, t1, t2));
                sum.value += fit.cost;
                if (Slope)
                    sum.slope += (right ? t1 : 1 - t1) * (below ? t2 : 1 - t2) * fit.by_position;
            }
        return {L.weight() * sum.value, L.weight() * sum.slope};
    }

    DEVICE Sum<N> penalty(Point u) const {
        Sum<N> sum;
        UNROLL for (int c = 0; c < 4; ++c) {
            const int right = c % 2, below = c / 2;
            if (!L.has_cell(i - right, j - below)) continue;
            const offset edges = 4 * L.cell(i - right, j - below);
            sum += edge(u, edges + below, L.node(i + 1 - 2 * right, j), (1 - 2 * right) / L.sx);
            sum += edge(u, edges + 2 + right, L.node(i, j + 1 - 2 * below), (1 - 2 * below) / L.sy);
        }
        return sum;
    }

    DEVICE Sum<N> edge(Point u, offset kappa, offset neighbour, float per_length) const {
        const Point h = Point::at(L.z, kappa) - per_length * (Point::at(L.u, neighbour) - u);
        return augmented(L.mu, h + 1 / L.mu * Point::at(L.lambda_h, kappa), per_length);
    }

    DEVICE Point direction(const Sum<N>& sum) const { return -1.0f * sum.slope; }
};

// Algorithm 2: the cells of one colour of a checkerboard.
struct BlockW {
    static constexpr int N = 4, CELLS = 1;
    const Lagrangian& L;
    int i, j;

    DEVICE BlockW(const Lagrangian& L, int colour, int x, int y)
        : L(L), i(2 * x + (y + colour) % 2), j(y) {}
    DEVICE bool exists() const { return i < L.nx; }
    DEVICE float* array() const { return L.w; }
    DEVICE offset index() const { return L.cell(i, j); }

    DEVICE bool due(const byte* moved) const {
        int any = moved[index()];
        for (int step = -1; step <= 1; step += 2) {
            if (L.has_cell(i + step, j)) any |= moved[L.cell(i + step, j)];
            if (L.has_cell(i, j + step)) any |= moved[L.cell(i, j + step)];
        }
        return any & 1;
    }

    // α₁ TV¹
    template <bool Slope> DEVICE Sum<N> samples(Matrix w, int, int first_row, int end_row) const {
        Sum<N> sum;
        if (L.tied) return sum;
        const Edges z = Edges::at(L.z, index());
        for (int l = first_row; l < end_row; ++l)
            for (int k = 0; k < L.m; ++k) {
                const Matrix gap = w - z_at(z, L.t(k), L.t(l));
                sum.value += norm(gap);
                if (Slope) sum.slope += unit(gap);
            }
        return {L.alpha1 * L.weight() * sum.value, L.alpha1 * L.weight() * sum.slope};
    }

    DEVICE Sum<N> penalty(Matrix w) const {
        Sum<N> sum;
        UNROLL for (int kappa = 0; kappa < 2; ++kappa)
            UNROLL for (int step = -1; step <= 1; step += 2) {
                const int a = i + step * (1 - kappa), b = j + step * kappa;
                if (!L.has_cell(a, b)) continue;
                const offset k = 2 * (step > 0 ? index() : L.cell(a, b)) + kappa;
                const float factor = step * L.aspect(kappa);
                const Matrix g =
                    Matrix::at(L.omega, k) - factor * (Matrix::at(L.w, L.cell(a, b)) - w);
                sum += augmented(L.mu, g + 1 / L.mu * Matrix::at(L.lambda_g, k), factor);
            }
        if (L.tied) {
            const Matrix t = z_at(Edges::at(L.z, index()), 0.5f, 0.5f) - w;
            sum += augmented(L.mu, t + 1 / L.mu * Matrix::at(L.lambda_t, index()), -1);
        }
        return sum;
    }

    DEVICE Matrix direction(const Sum<N>& sum) const { return -1.0f * sum.slope; }
};

// Algorithm 3: every cell, along the orthogonal gradient (colour 0) or the parallel one.
struct BlockZ {
    static constexpr int N = 8, CELLS = 1;
    const Lagrangian& L;
    int i, j, parallel;

    DEVICE BlockZ(const Lagrangian& L, int colour, int x, int y)
        : L(L), i(x), j(y), parallel(colour) {}
    DEVICE bool exists() const { return true; }
    DEVICE float* array() const { return L.z; }
    DEVICE offset index() const { return L.cell(i, j); }
    DEVICE bool due(const byte* moved) const { return moved[index()] & 3; }

    // D + α₁ TV¹ + β F. In the naive model D does not depend on z.
    template <bool Slope> DEVICE Sum<N> samples(Edges z, int, int first_row, int end_row) const {
        const CellCorners corners = L.corners(i, j);
        const Matrix w = Matrix::at(L.w, index());
        Sum<N> sum;
        for (int l = first_row; l < end_row; ++l)
            for (int k = 0; k < L.m; ++k) {
                const float t1 = L.t(k), t2 = L.t(l);
                const Matrix a = z_at(z, t1, t2);
                const SampleFit fit = L.sign ? L.data<Slope>(i, j, k, l, corners, a) : SampleFit();
                sum.value += fit.cost + L.alpha1 * norm(a - w) + L.beta * f_excess(area(a));
                if (!Slope) continue;
                const Matrix by_data = L.sign * fit.by_angle * polar_slope(a);
                const Matrix cofactors = {{1 + a[3], -a[2], -a[1], 1 + a[0]}};
                const Matrix by_rest =
                    L.alpha1 * unit(a - w) + L.beta * f_slope(area(a)) * cofactors;
                sum.data_slope += to_edges(by_data, t1, t2);
                sum.slope += to_edges(by_data + by_rest, t1, t2);
            }
        return {L.weight() * sum.value, L.weight() * sum.slope, L.weight() * sum.data_slope};
    }

    DEVICE Sum<N> penalty(Edges z) const {
        const Edges h = z - L.differences_u(L.corners(i, j));
        Sum<N> sum = augmented(L.mu, h + 1 / L.mu * Edges::at(L.lambda_h, index()), 1);
        if (L.tied) {
            const Matrix t = z_at(z, 0.5f, 0.5f) - Matrix::at(L.w, index());
            const Sum<4> tie = augmented(L.mu, t + 1 / L.mu * Matrix::at(L.lambda_t, index()), 1);
            sum += {tie.value, to_edges(tie.slope, 0.5f, 0.5f)};
        }
        return sum;
    }

    DEVICE Edges direction(const Sum<N>& sum) const {
        Edges orthogonal = unit(sum.data_slope);
        if (L.sign && inner(orthogonal, orthogonal) == 0) {
            // On the kink of D itself, the way off it is that of θ.
            const Matrix middle = z_at(Edges::at(L.z, index()), 0.5f, 0.5f);
            orthogonal = unit(to_edges(polar_slope(middle), 0.5f, 0.5f));
        }
        if (!parallel) return -1.0f * orthogonal;
        return inner(orthogonal, sum.slope) * orthogonal - sum.slope;
    }
};

}  // namespace paper

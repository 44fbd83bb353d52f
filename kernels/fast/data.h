// The data term d(I₁, conj(q(e₃, θᵤ)) ⊙ I₂∘(Id + u)), linearised on features.
#pragma once
#include "features.h"
#include "grid.h"

// The planes that Linearise writes, as in solve/fast/data.py. Each corner of a cell gets a
// stiffness (xx, xy, yy) and a slope (x, y); then follow the same for θ, and two statistics.
enum DataPlane { CORNER = 5, STIFFNESS_THETA = 20, SLOPE_THETA, MISFIT, COVERAGE };

// One cell of `pixels` × `pixels` image pixels. All sums are means over the cell. The lattice is
// expected to have turned by `turn` + `sign` · θ. `strength` is the gradient of a typical boundary.
struct Linearise {
    Image reference, moving;
    NodeGrid grid;
    const float* u;
    float* cells;
    int pixels, sign;
    float turn, strength;

    static constexpr float EPSILON = 0.06f;  // the distance is quadratic below about 7°

    struct Sample {
        Feature value, along_x, along_y;
        float weight;
    };

    // Bilinear, with central differences for the gradient: the interpolant's own derivative
    // would favour positions between pixels, where noise averages out.
    DEVICE Sample sample_moving(float px, float py) const {
        const int i = int(floorf(px)), j = int(floorf(py));
        const float a = px - i, b = py - j;
        const int i0 = moving.column(i - 1), i1 = moving.column(i), i2 = moving.column(i + 1),
                  i3 = moving.column(i + 2);
        const offset j0 = moving.row(j - 1), j1 = moving.row(j), j2 = moving.row(j + 1),
                     j3 = moving.row(j + 2);
        const auto in_row = [&](offset r) {
            return (1 - a) * moving.at(r + i1) + a * moving.at(r + i2);
        };
        const auto in_column = [&](int c) {
            return (1 - b) * moving.at(j1 + c) + b * moving.at(j2 + c);
        };
        const Feature upper = in_row(j1), lower = in_row(j2);
        const float* w = moving.weight;
        return {(1 - b) * upper + b * lower,
                0.5f / moving.dx *
                    ((1 - a) * (in_column(i2) - in_column(i0)) + a * (in_column(i3) - in_column(i1))),
                0.5f / moving.dy * ((1 - b) * (lower - in_row(j0)) + b * (in_row(j3) - upper)),
                mix(mix(w[j1 + i1], w[j1 + i2], a), mix(w[j2 + i1], w[j2 + i2], a), b)};
    }

    // A boundary that failed to index still shows where it runs, so a little weight goes far.
    DEVICE static float trusted(float w) { return 1.1f * w * w / (w * w + 0.1f); }

    // 1 within the moving map, falling to 0 over its outermost pixel.
    DEVICE float inside(float px, float py) const {
        if (moving.periodic) return fabsf(px) + fabsf(py) < 1e8f;
        return clamp(lesser(px + 0.5f, moving.width - 0.5f - px), 0.0f, 1.0f) *
               clamp(lesser(py + 0.5f, moving.height - 0.5f - py), 0.0f, 1.0f);
    }

    DEVICE void operator()(int x, int y) const {
        const offset k = grid.index(x, y);
        const Jacobian f = grid.jacobian(u, k);
        const float psi = turn + sign * atan2f(f.c - f.b, f.a + f.d);
        const Feature turning = powers(cosf(psi), sinf(psi));
        // The reference's gradient is carried into the moving map by the inverse of f.
        const float det = greater(f.det(), 0.3f);
        const float ix = 0.5f / (reference.dx * det), iy = 0.5f / (reference.dy * det);
        // A cell that spans an opening holds no material to match.
        const float solid = 1 / (1 + square(greater(f.det() - 1.3f, 0.0f)));
        const float *ux = u + k, *uy = ux + grid.plane, pace = 1.0f / pixels;
        const int p = grid.pitch, across = lesser(pixels, reference.width - x * pixels);

        Lanes xx_xy{}, yy_x{}, y_rest{};  // four corners in each half
        for (int n = 0; n < lesser(pixels, reference.height - y * pixels); ++n) {
            const int j = y * pixels + n;
            const float b = (n + 0.5f) * pace;
            const float x0 = x * grid.sx + mix(ux[0], ux[p], b), y0 = mix(uy[0], uy[p], b);
            const float x1 = (x + 1) * grid.sx + mix(ux[1], ux[p + 1], b), y1 = mix(uy[1], uy[p + 1], b);
            const offset row = reference.row(j), above = reference.row(j - 1), below = reference.row(j + 1);
            for (int m = 0; m < across; ++m) {
                const int i = x * pixels + m;
                const float a = (m + 0.5f) * pace;
                const float px = mix(x0, x1, a) / moving.dx - 0.5f;
                const float py = ((y + b) * grid.sy + mix(y0, y1, a)) / moving.dy - 0.5f;
                const float present = inside(px, py) * trusted(reference.weight[row + i]);
                if (!(present > 1e-4f)) continue;

                const Sample two = sample_moving(px, py);
                const Feature one = turning * reference.at(row + i), r = two.value - one;
                const Feature dx = turning * (reference.at(row + reference.column(i + 1)) -
                                              reference.at(row + reference.column(i - 1)));
                const Feature dy = turning * (reference.at(below + i) - reference.at(above + i));
                const Feature one_x = f.d * ix * dx - f.c * iy * dy, one_y = f.a * iy * dy - f.b * ix * dx;
                const Feature gx = 0.5f * (two.along_x + one_x), gy = 0.5f * (two.along_y + one_y);
                const Feature mean = 0.5f * (one + two.value);
                const Feature spin = {orders() * mean.im, -1.0f * (orders() * mean.re)};  // ∂r/∂ψ

                const float xx = dot(gx, gx), yy = dot(gy, gy), rr = dot(r, r);
                const float distance = sqrtf(rr + square(EPSILON));
                const float covered = solid * present * trusted(two.weight);
                const float w = covered / distance;
                // A boundary's place is as uncertain for 60° as for 15°, so strong ones count less.
                const float v = w * strength / sqrtf(xx + yy + square(0.8f * strength));

                const float xy = dot(gx, gy), rx = dot(gx, r), ry = dot(gy, r);
                const float c0 = v * (1 - a) * (1 - b), c1 = v * a * (1 - b), c2 = v * (1 - a) * b, c3 = v * a * b;
                const Lanes corners{c0, c1, c2, c3, c0, c1, c2, c3};
                xx_xy = xx_xy + corners * Lanes{xx, xx, xx, xx, xy, xy, xy, xy};
                yy_x = yy_x + corners * Lanes{yy, yy, yy, yy, rx, rx, rx, rx};
                y_rest = y_rest + Lanes{c0, c1, c2, c3, w, w, covered, covered} *
                                      Lanes{ry, ry, ry, ry, dot(spin, spin), dot(spin, r), distance - EPSILON, 1};
            }
        }
        const auto put = [&](int plane, float total) { cells[plane * grid.plane + k] = total * pace * pace; };
        for (int c = 0; c < 4; ++c) {
            put(CORNER * c, xx_xy[c]), put(CORNER * c + 1, xx_xy[4 + c]), put(CORNER * c + 2, yy_x[c]);
            put(CORNER * c + 3, yy_x[4 + c]), put(CORNER * c + 4, y_rest[c]);
            put(STIFFNESS_THETA + c, y_rest[4 + c]);
        }
    }
};

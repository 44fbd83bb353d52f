// I₁ and I₂ between their pixels (Section 4.2), and the distance of the data term.
#pragma once
#include "../quaternion.h"
#include "vector.h"

namespace paper {

DEVICE Vector<4> as_vector(Quaternion q) { return {{q.s, q.x, q.y, q.z}}; }
DEVICE Quaternion as_quaternion(Vector<4> q) { return {q[0], q[1], q[2], q[3]}; }

// Four neighbouring pixels. Those of one phase are the variants nearest to each other, so that
// they can be interpolated at the border of the fundamental zone too.
struct PixelQuad {
    Vector<4> corner[4];
    int phase[4];
};

// The quad of `turn` ⊙ `scan` that starts at pixel (i, j). The map's edge is repeated once.
DEVICE PixelQuad gather(const Scan& scan, const Symmetry& symmetry, Quaternion turn, int i, int j) {
    PixelQuad quad;
    UNROLL for (int c = 0; c < 4; ++c) {
        int x = i + c % 2, y = j + c / 2;
        if (scan.periodic) x = wrap(x, scan.width), y = wrap(y, scan.height);
        const bool near = x >= -1 && y >= -1 && x <= scan.width && y <= scan.height;
        const offset k = scan.index(clamp(x, 0, scan.width - 1), clamp(y, 0, scan.height - 1));
        const int phase = quad.phase[c] = near ? scan.phase[k] : 0;
        Vector<4> anchor = {{1, 0, 0, 0}};
        UNROLL for (int earlier = c - 1; earlier >= 0; --earlier)
            if (quad.phase[earlier] == phase) anchor = quad.corner[earlier];
        // At 180° two ways are equally short. The nudge, not rounding, picks one for both maps.
        const float nudge = anchor[0] + anchor[1] + anchor[2] + anchor[3] < 0 ? -1e-4f : 1e-4f;
        const Quaternion target = as_quaternion(anchor + Vector<4>{{nudge, nudge, nudge, nudge}});
        quad.corner[c] =
            phase ? as_vector(symmetry.nearest(phase, turn * scan.at(k), target)) : Vector<4>{};
    }
    return quad;
}

// B(x − x_ij) of a quad's or a cell's four corners.
DEVICE Vector<4> bilinear(float t1, float t2) {
    return {{(1 - t1) * (1 - t2), t1 * (1 - t2), (1 - t1) * t2, t1 * t2}};
}

// I₁ at the sampling points, of which a pixel has `density` × `density`.
struct PaperReference {
    Scan scan;
    Symmetry symmetry;
    float* quaternions;
    byte* phase;
    int density;

    DEVICE void operator()(int x, int y) const {
        const offset item = offset(y) * scan.width * density + x;
        const int own = phase[item] = scan.phase[scan.index(x / density, y / density)];
        if (!own) return;
        const float a = (x + 0.5f) / density - 0.5f, b = (y + 0.5f) / density - 0.5f;
        const PixelQuad quad = gather(scan, symmetry, {1, 0, 0, 0}, int(floorf(a)), int(floorf(b)));
        const Vector<4> weight = bilinear(a - floorf(a), b - floorf(b));
        Vector<4> q = {};
        UNROLL for (int c = 0; c < 4; ++c)
            if (quad.phase[c] == own) q += weight[c] * quad.corner[c];
        unit(q).put(quaternions, item);
    }
};

constexpr int RIM = 2;  // quads before the first pixel

// Every quad of I₂, with the constant part of the reorientation taken out.
struct PaperMoving {
    Scan scan;
    Symmetry symmetry;
    Quaternion turn;
    float* quads;
    byte* phases;

    DEVICE void operator()(int x, int y) const {
        const offset item = offset(y) * (scan.width + RIM + 1) + x;
        const PixelQuad quad = gather(scan, symmetry, conjugate(turn), x - RIM, y - RIM);
        UNROLL for (int c = 0; c < 4; ++c) {
            quad.corner[c].put(quads, 4 * item + c);
            phases[4 * item + c] = byte(quad.phase[c]);
        }
    }
};

// atan2 for y, x ≥ 0, by Abramowitz and Stegun 4.4.49: exact in single precision, and inline.
DEVICE float first_quadrant_angle(float y, float x) {
    const float t = lesser(x, y) / greater(greater(x, y), 1e-30f), t2 = t * t, t4 = t2 * t2;
    const float low = (1 - 0.3333314528f * t2) + t4 * (0.1999355085f - 0.1420889944f * t2);
    const float high = (0.1065626393f - 0.0752896400f * t2) +
                       t4 * (0.0429096138f - 0.0161657367f * t2 + 0.0028662257f * t4);
    const float angle = t * (low + t4 * t4 * high);
    return y > x ? 1.57079633f - angle : angle;
}

// The data term at one sampling point.
struct SampleFit {
    float cost = 0;
    float share = 0, distance = 0;  // how much of I₂ there has I₁'s phase, and d to that
    Point by_position = {};         // ∂cost/∂φ
    float by_angle = 0;             // ∂cost/∂θ
};

struct PaperImages {
    Symmetry symmetry;
    float* reference;
    const byte* reference_phase;
    int samples_x, samples_y;
    const float* quads;
    const byte* quad_phases;
    int width, height, periodic;
    float per_dx, per_dy, missing_cost, other_phase_cost;

    // d(I₁, conj(q) ⊙ I₂(φ)) at sampling point (x, y). Neither q nor the interpolated I₂ needs
    // unit length, since the angle between two vectors does not depend on it.
    //
    // `Relabel` stores I₁ as the variant that was nearest, which spares later calls the search.
    template <bool Slope, bool Relabel = false>
    DEVICE SampleFit fit(int x, int y, Point phi, Quaternion q) const {
        SampleFit fit;
        const offset sample = offset(y) * samples_x + x;
        const int phase = x < samples_x && y < samples_y ? reference_phase[sample] : 0;
        if (!phase) return fit;

        const float a = clamp(phi[0] * per_dx - 0.5f, -1e9f, 1e9f), t1 = a - floorf(a);
        const float b = clamp(phi[1] * per_dy - 0.5f, -1e9f, 1e9f), t2 = b - floorf(b);
        int i = int(floorf(a)), j = int(floorf(b));
        if (periodic) i = wrap(i, width), j = wrap(j, height);
        if (i < -RIM || j < -RIM || i > width || j > height) return fit.cost = missing_cost, fit;

        const offset quad = 4 * (offset(j + RIM) * (width + RIM + 1) + i + RIM);
        const byte* phases = quad_phases + quad;
        const bool uniform = ((phases[0] ^ phase) | (phases[1] ^ phase) | (phases[2] ^ phase) |
                              (phases[3] ^ phase)) == 0;
        Vector<4> corner[4];
        UNROLL for (int c = 0; c < 4; ++c) corner[c] =
            uniform || phases[c] == phase ? Vector<4>::at(quads, quad + c) : Vector<4>{};
        const Vector<4> top = between(corner[0], corner[1], t1);
        const Vector<4> bottom = between(corner[2], corner[3], t1);
        const Quaternion second = as_quaternion(between(top, bottom, t2));

        const Quaternion own = load_quaternion(reference + 4 * sample);
        Quaternion first = {q.s * own.s - q.z * own.z, q.s * own.x - q.z * own.y,
                            q.s * own.y + q.z * own.x, q.s * own.z + q.z * own.s};
        Quaternion r = conjugate(first) * second;
        // No symmetry turns by less than 60°, so no variant is nearer than one within 30°.
        constexpr float tan_15_squared = 0.0717f;
        if (r.x * r.x + r.y * r.y + r.z * r.z > tan_15_squared * r.s * r.s &&
            symmetry.first[phase + 1] > symmetry.first[phase] + 1) {
            first = symmetry.nearest(phase, first, second);
            r = conjugate(first) * second;
            if (Relabel) unit(as_vector(conjugate(q) * first)).put(reference, sample);
        }
        const float sine = sqrtf(r.x * r.x + r.y * r.y + r.z * r.z), cosine = fabsf(r.s);
        fit.cost = fit.distance = first_quadrant_angle(sine, cosine);
        fit.share = 1;

        if (!uniform) {  // a corner that cannot be compared has a fixed cost
            const Vector<4> weight = bilinear(t1, t2);
            Vector<4> cost;
            UNROLL for (int c = 0; c < 4; ++c) {
                cost[c] = phases[c] == phase ? fit.distance
                                             : phases[c] ? other_phase_cost : missing_cost;
                if (phases[c] != phase) fit.share -= weight[c];
            }
            fit.cost = inner(weight, cost);
            fit.by_position = {{per_dx * mix(cost[1] - cost[0], cost[3] - cost[2], t2),
                                per_dy * mix(cost[2] - cost[0], cost[3] - cost[1], t1)}};
        }
        if (Slope && sine > 1e-6f * cosine + 1e-12f) {  // at d = 0 the subgradient is 0
            const float scale = fit.share / (sine * sine + cosine * cosine);
            const float along = scale * cosine / sine, across = scale * (r.s < 0 ? sine : -sine);
            const Vector<4> by_second =
                as_vector(first * Quaternion{across, along * r.x, along * r.y, along * r.z});
            const Vector<4> along_x = between(corner[1] - corner[0], corner[3] - corner[2], t2);
            fit.by_position += Point{
                {per_dx * inner(by_second, along_x), per_dy * inner(by_second, bottom - top)}};
            fit.by_angle =
                0.5f * inner(by_second, Vector<4>{{second.z, second.y, -second.x, -second.s}});
        }
        return fit;
    }
};

}  // namespace paper

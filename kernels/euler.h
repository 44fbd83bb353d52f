// Bunge angles to quaternions, as `from_euler` in crystal/quaternions.py.
#pragma once
#include "portable.h"

struct Turn {
    float cosine, sine;
};

// By Taylor's series around the nearest multiple of π, because sinf is not vectorised.
DEVICE Turn half_of(float angle) {
    const float k = floorf(angle * 0.159154943f + 0.5f), sign = 1 - 2 * (k - 2 * floorf(k / 2));
    const float x = clamp(0.5f * angle - k * 3.140625f - k * 9.67653590e-4f, -1.6f, 1.6f);
    float cosine = 1, sine = 1;
    _Pragma("unroll") for (int n = 12; n > 0; n -= 2) {
        cosine = 1 - cosine * x * x * (1.0f / (n * (n - 1)));
        sine = 1 - sine * x * x * (1.0f / (n * (n + 1)));
    }
    return {sign * cosine, sign * sine * x};
}

struct FromEuler {
    const float* euler;
    float* quaternions;
    int width;
    using vectorise = Yes;

    DEVICE void operator()(int x, int y) const {
        const offset k = offset(y) * width + x;
        const float phi1 = euler[3 * k], phi2 = euler[3 * k + 2];
        const Turn tilt = half_of(euler[3 * k + 1]);
        const Turn total = half_of(phi1 + phi2), difference = half_of(phi1 - phi2);
        float* q = quaternions + 4 * k;
        q[0] = tilt.cosine * total.cosine, q[1] = tilt.sine * difference.cosine;
        q[2] = tilt.sine * difference.sine, q[3] = tilt.cosine * total.sine;
    }
};

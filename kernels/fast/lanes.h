// Eight numbers at once: one SIMD register on the CPU, eight registers of a thread in CUDA.
#pragma once
#include "../portable.h"

#if defined(__CUDACC__) || !defined(__clang__)
struct Lanes {
    float v[8];
    DEVICE float& operator[](int k) { return v[k]; }
    DEVICE float operator[](int k) const { return v[k]; }
};
#define LANEWISE(expression)                           \
    Lanes out;                                         \
    for (int k = 0; k < 8; ++k) out[k] = (expression); \
    return out
DEVICE Lanes operator+(Lanes a, Lanes b) { LANEWISE(a[k] + b[k]); }
DEVICE Lanes operator-(Lanes a, Lanes b) { LANEWISE(a[k] - b[k]); }
DEVICE Lanes operator*(Lanes a, Lanes b) { LANEWISE(a[k] * b[k]); }
DEVICE Lanes operator*(float a, Lanes b) { LANEWISE(a * b[k]); }
DEVICE Lanes roots(Lanes a) { LANEWISE(sqrtf(a[k])); }
DEVICE Lanes load(const float* p) { LANEWISE(p[k]); }
#undef LANEWISE
DEVICE void store(float* p, Lanes a) {
    for (int k = 0; k < 8; ++k) p[k] = a[k];
}
DEVICE float sum(Lanes a) {
    return ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]));
}
#else
using Lanes = float __attribute__((ext_vector_type(8)));
DEVICE Lanes roots(Lanes a) { return __builtin_elementwise_sqrt(a); }
DEVICE Lanes load(const float* p) {
    Lanes a;
    __builtin_memcpy(&a, p, sizeof a);
    return a;
}
DEVICE void store(float* p, Lanes a) { __builtin_memcpy(p, &a, sizeof a); }
DEVICE float sum(Lanes a) {
    const auto four = a.lo + a.hi;
    const auto two = four.lo + four.hi;
    return two.x + two.y;
}
#endif

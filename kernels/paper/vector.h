// The small vectors that the unknowns of one node or cell form.
#pragma once
#include "../portable.h"

// A local array stays in a GPU's registers only if every index into it is a constant.
#if defined(__CUDACC__) || defined(__clang__)
#define UNROLL _Pragma("unroll")
#else
#define UNROLL
#endif

namespace paper {

template <int N> struct Vector {
    float v[N];

    DEVICE float& operator[](int k) { return v[k]; }
    DEVICE float operator[](int k) const { return v[k]; }

    // Entry `item` of an array of such vectors.
    static DEVICE Vector at(const float* array, offset item) {
        Vector a;
        for (int k = 0; k < N; ++k) a[k] = array[N * item + k];
        return a;
    }
    DEVICE void put(float* array, offset item) const {
        for (int k = 0; k < N; ++k) array[N * item + k] = v[k];
    }
    DEVICE void operator+=(Vector b) {
        for (int k = 0; k < N; ++k) v[k] += b[k];
    }
};

template <int N> DEVICE Vector<N> operator*(float t, Vector<N> a) {
    for (int k = 0; k < N; ++k) a[k] *= t;
    return a;
}
template <int N> DEVICE Vector<N> operator+(Vector<N> a, Vector<N> b) { return a += b, a; }
template <int N> DEVICE Vector<N> operator-(Vector<N> a, Vector<N> b) { return a + -1.0f * b; }
template <int N> DEVICE Vector<N> between(Vector<N> a, Vector<N> b, float t) {
    return a + t * (b - a);
}
template <int N> DEVICE float inner(Vector<N> a, Vector<N> b) {
    float total = a[0] * b[0];
    for (int k = 1; k < N; ++k) total += a[k] * b[k];
    return total;
}
template <int N> DEVICE float norm(Vector<N> a) { return sqrtf(inner(a, a)); }

// A subgradient of the norm.
template <int N> DEVICE Vector<N> unit(Vector<N> a) {
    const float length = norm(a);
    return (length > 1e-9f ? 1 / length : 0.0f) * a;
}

using Point = Vector<2>;
using Matrix = Vector<4>;  // a₁₁ a₁₂ a₂₁ a₂₂
using Edges = Vector<8>;   // z₁ to z₄: ∂u/∂x₁ on a cell's two rows, ∂u/∂x₂ on its two columns

}  // namespace paper

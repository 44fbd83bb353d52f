// Runs a list of launches on the CPU. Python lends the threads: each calls ebsd_run on the same
// list, so this file needs no threading library and a thread that comes late does no harm.
#include "all.h"

#if defined(_WIN32)
#define EXPORT extern "C" __declspec(dllexport)
extern "C" __declspec(dllimport) int __stdcall SwitchToThread();
static void give_way() { SwitchToThread(); }
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
extern "C" int sched_yield();
static void give_way() { sched_yield(); }
#endif

using Rows = void (*)(const void* arguments, int x0, int x1, int y0, int y1);

template <class K>
static auto run_row(const K& kernel, int x0, int x1, int y, int) -> decltype(typename K::vectorise(), void()) {
#pragma clang loop vectorize(assume_safety) interleave_count(1)
    for (int x = x0; x < x1; ++x) kernel(x, y);
}

template <class K> static void run_row(const K& kernel, int x0, int x1, int y, long) {
    for (int x = x0; x < x1; ++x) kernel(x, y);
}

template <class K> static void run_rows(const void* arguments, int x0, int x1, int y0, int y1) {
    const K kernel = *static_cast<const K*>(arguments);  // a local copy cannot alias the arrays
    for (int y = y0; y < y1; ++y) run_row(kernel, x0, x1, y, 0);
}

#define X(K) EXPORT const struct { Rows rows; offset size; } ebsd_##K = {run_rows<K>, sizeof(K)};
FOR_EACH_KERNEL(X)
#undef X

// One row of the table that backends/cpu.py writes. Where a row is cut does not depend on the
// number of threads, so neither does which items share a vector, nor any result.
struct Launch {
    Rows rows;
    const void* arguments;
    offset width, height, tile_width, tile_height;
};

// Tiles are numbered through all launches. `taken` and `done` count them, on cache lines of
// their own.
struct Progress {
    offset taken, gap[15], done;
};

static bool stopped(const int* stop) { return __atomic_load_n(stop, __ATOMIC_RELAXED); }

static void wait_for(const Progress* progress, offset tiles) {
    for (int spins = 0; __atomic_load_n(&progress->done, __ATOMIC_ACQUIRE) < tiles; ++spins)
        if (spins > 2000) give_way();
}

EXPORT void ebsd_run(const Launch* launches, int count, int repeat, Progress* progress,
                     const int* stop) {
    offset first = 0, tile = __atomic_fetch_add(&progress->taken, 1, __ATOMIC_RELAXED);
    for (offset n = 0; n < offset(count) * repeat; ++n) {
        const Launch& l = launches[n % count];
        const offset across = (l.width + l.tile_width - 1) / l.tile_width;
        const offset end = first + across * ((l.height + l.tile_height - 1) / l.tile_height);
        for (; tile < end; tile = __atomic_fetch_add(&progress->taken, 1, __ATOMIC_RELAXED)) {
            wait_for(progress, first);
            const offset x = (tile - first) % across * l.tile_width;
            const offset y = (tile - first) / across * l.tile_height;
            if (!stopped(stop))
                l.rows(l.arguments, int(x), int(lesser(x + l.tile_width, l.width)), int(y),
                       int(lesser(y + l.tile_height, l.height)));
            __atomic_fetch_add(&progress->done, 1, __ATOMIC_RELEASE);
        }
        first = end;
    }
    wait_for(progress, first);
}

// Whether this processor and its operating system can run the x86-64-v3 build.
EXPORT int ebsd_has_avx2() {
#if defined(__x86_64__)
    unsigned a, b, c, d;
    const auto cpuid = [&](unsigned leaf) {
        __asm__("cpuid" : "=a"(a), "=b"(b), "=c"(c), "=d"(d) : "a"(leaf), "c"(0));
    };
    cpuid(0);
    if (a < 7) return 0;
    cpuid(1);
    const unsigned fma_movbe_osxsave_avx_f16c = 1u << 12 | 1u << 22 | 7u << 27;
    if (~c & fma_movbe_osxsave_avx_f16c) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if (~a & 6) return 0;
    cpuid(7);
    const unsigned bmi1_avx2_bmi2 = 1u << 3 | 1u << 5 | 1u << 8;
    if (~b & bmi1_avx2_bmi2) return 0;
    cpuid(0x80000001);
    return c >> 5 & 1;  // lzcnt
#else
    return 0;
#endif
}

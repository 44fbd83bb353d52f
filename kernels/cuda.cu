// Gives every kernel a CUDA entry point with one thread an item. backends/cuda.py launches bands
// of `rows` rows, so that no launch outlasts a display driver's watchdog.

#if defined(__CUDACC__)
// CUDA's sinf and cosf reduce huge angles with doubles and local memory. No angle here is huge.
#define sinf(x) sinpif((x) * 0.318309886f)
#define cosf(x) cospif((x) * 0.318309886f)
#endif

#include "all.h"

template <class K>
DEVICE void run_item(const K& kernel, unsigned width, unsigned y0, unsigned rows) {
    const unsigned item = blockIdx.x * blockDim.x + threadIdx.x;
    if (item < width * rows) kernel(int(item % width), int(y0 + item / width));
}

#define X(K)                                                                          \
    extern "C" __global__ void ebsd_##K(const K kernel, unsigned width, unsigned y0, \
                                        unsigned rows) {                              \
        run_item(kernel, width, y0, rows);                                            \
    }
FOR_EACH_KERNEL(X)
#undef X

// Every kernel, for cpu.cpp and cuda.cu to launch by name.
#pragma once
#include "compare.h"

#define FOR_EACH_KERNEL(X) \
    X(Expand)              \
    X(Compare)

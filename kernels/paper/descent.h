// One descent step of Algorithm 1, 2 or 3, with the line search of Algorithm 4.
//
// Small cells take the step in one item (PaperDescend). A large cell has millions of sampling
// points, so there each value of f is one launch over rows of points (PaperEvaluate) and one that
// adds the rows and moves the search on (PaperDecide).
#pragma once
#include "blocks.h"

namespace paper {

// Which block (0 to 2 for u, w and z) and colour, and Algorithm 4's h, m, σ and r_max.
// A step shorter than `shortest` counts as failed. `width` is that of the grid of items.
struct PaperStep {
    byte* moved;
    int block, colour, first_sweep, width;
    float h, longest, shortest, sigma;
    int r_max;
};

enum Stage { GRADIENT, BEHIND, AHEAD, TRIAL, DONE = -1 };  // TRIAL + r is the r-th trial

// Algorithm 4, turned inside out: it names a point in `trial` and is told f there.
// The direction has unit length, so that h and m are lengths.
template <int N> struct LineSearch {
    Vector<N> x, d;
    float tau, f_here, f_behind;
    int stage;

    DEVICE Vector<N> trial() const { return x + tau * d; }

    template <class Block> DEVICE void start(const Block& block, const PaperStep& step) {
        const bool due = step.first_sweep || block.due(step.moved);
        *this = {Vector<N>::at(block.array(), block.index()), {}, 0, 0, 0, due ? GRADIENT : DONE};
    }

    template <class Block> DEVICE void tell(const Block& block, const PaperStep& step, Sum<N> f) {
        f += block.penalty(trial());
        if (stage == GRADIENT) {
            d = unit(block.direction(f));
            f_here = f.value, tau = inner(d, d) > 0 ? -step.h : 0;
        } else if (stage == BEHIND) {
            f_behind = f.value, tau = step.h;
        } else if (stage == AHEAD) {
            const float a = (f_behind - 2 * f_here + f.value) / square(step.h);
            const float b = (f_behind - f.value) / (2 * step.h);
            // With b's sign, because the orthogonal gradient need not lead downhill.
            tau = clamp(b / greater(fabsf(a), 1e-20f), -step.longest, step.longest);
        } else if (f.value < f_here) {
            stage = DONE;
            return;
        } else {
            tau *= step.sigma;
        }
        if (++stage == TRIAL + step.r_max || fabsf(tau) < step.shortest) tau = 0, stage = DONE;
    }

    template <class Block> DEVICE void finish(const Block& block, const PaperStep& step) const {
        if (tau != 0) trial().put(block.array(), block.index());
        step.moved[block.index()] = byte(step.moved[block.index()] << 1 | (tau != 0));
    }

    template <class Block> DEVICE Sum<N> sample(const Block& block, int c, int row, int end) const {
        return stage == GRADIENT ? block.template samples<true>(trial(), c, row, end)
                                 : block.template samples<false>(trial(), c, row, end);
    }
};

template <class Block, class Action> DEVICE void if_it_exists(const Block& block, Action action) {
    if (block.exists()) action(block, LineSearch<Block::N>());
}

template <class Action>
DEVICE void with_block(const Lagrangian& L, const PaperStep& step, int x, int y, Action action) {
    if (step.block == 0) if_it_exists(BlockU(L, step.colour, x, y), action);
    if (step.block == 1) if_it_exists(BlockW(L, step.colour, x, y), action);
    if (step.block == 2) if_it_exists(BlockZ(L, step.colour, x, y), action);
}

struct PaperDescend {
    Lagrangian L;
    PaperStep step;

    DEVICE void operator()(int x, int y) const {
        with_block(L, step, x, y, [&](const auto& block, auto search) {
            search.start(block, step);
            while (search.stage != DONE) {
                decltype(block.penalty(search.x)) f;
                for (int c = 0; c < block.CELLS; ++c) f += search.sample(block, c, 0, L.m);
                search.tell(block, step, f);
            }
            search.finish(block, step);
        });
    }
};

// `searches` holds a LineSearch for each item of the step, and `rows` a Sum for each of its rows.
// The first launch of a step is `fresh`.
struct PaperEvaluate {
    Lagrangian L;
    PaperStep step;
    const float* searches;
    float* rows;
    int fresh;

    DEVICE void operator()(int row, int item) const {
        with_block(
            L, step, item % step.width, item / step.width, [&](const auto& block, auto search) {
                if (fresh)
                    search.start(block, step);
                else
                    search = reinterpret_cast<const decltype(search)*>(searches)[item];
                if (search.stage == DONE) return;
                auto f = search.sample(block, row / L.m, row % L.m, row % L.m + 1);
                reinterpret_cast<decltype(f)*>(rows)[offset(item) * block.CELLS * L.m + row] = f;
            });
    }
};

struct PaperDecide {
    Lagrangian L;
    PaperStep step;
    float* searches;
    const float* rows;
    int fresh;

    DEVICE void operator()(int x, int y) const {
        const offset item = offset(y) * step.width + x;
        with_block(L, step, x, y, [&](const auto& block, auto search) {
            auto& kept = reinterpret_cast<decltype(search)*>(searches)[item];
            if (!fresh && kept.stage == DONE) return;
            if (fresh) search.start(block, step);
            else search = kept;
            if (search.stage != DONE) {
                decltype(block.penalty(search.x)) f;
                const int count = block.CELLS * L.m;
                for (int row = 0; row < count; ++row)
                    f += reinterpret_cast<const decltype(f)*>(rows)[item * count + row];
                search.tell(block, step, f);
            }
            if (search.stage == DONE) search.finish(block, step);
            kept = search;
        });
    }
};

static_assert(sizeof(LineSearch<8>) == 20 * 4 && sizeof(Sum<8>) == 17 * 4,
              "solve/paper/descent.py allocates these");

}  // namespace paper

"""Which grain of the moving map is which grain of the reference."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

_FEWEST_POINTS = 4  # a smaller piece in another grain is a boundary that is off by a pixel

Groups = dict[int, list[int]]


class _Overlaps:
    """Each pair of grains that share points. `before` and `after` are those points' grains."""

    def __init__(self, before: np.ndarray, after: np.ndarray) -> None:
        base = int(after.max(initial=0)) + 1
        keys, self.pair = np.unique(before.astype(np.int64) * base + after, return_inverse=True)
        self.first, self.second = np.divmod(keys, base)
        self.shared = np.bincount(self.pair)
        real = (self.first > 0) & (self.second > 0)
        self.same = real & (self.first == self.second)
        self.most_of_first = real & (2 * self.shared > np.bincount(before)[self.first])
        self.most_of_second = real & (2 * self.shared > np.bincount(after)[self.second])


def partners(before: np.ndarray, after: np.ndarray, agrees: np.ndarray, count: int) -> np.ndarray:
    """For each of the moving map's numbers up to `count`, the reference's grain that it is, or 0.

    The arrays are over the points measured in both maps; `agrees` is whether their orientations do.
    """
    both = _Overlaps(before, after)
    agreeing = np.bincount(both.pair, agrees)
    numbers, taken = np.zeros(count + 1, np.int32), set()
    likely = (both.most_of_first | both.most_of_second) & (2 * agreeing > both.shared)
    candidates = np.flatnonzero(likely)
    for k in candidates[np.argsort(-agreeing[candidates], kind="stable")]:
        if not numbers[both.second[k]] and both.first[k] not in taken:
            numbers[both.second[k]] = both.first[k]
            taken.add(both.first[k])
    return numbers


def with_new_numbers(numbers: np.ndarray, first_new: int) -> np.ndarray:
    """`partners`, with the grains that have none numbered from `first_new`."""
    new = np.flatnonzero(numbers == 0)[1:]
    numbers = numbers.copy()
    numbers[new] = first_new + np.arange(len(new))
    return numbers


def splits_and_merges(
    before: np.ndarray, after: np.ndarray, was: np.ndarray, stays: np.ndarray
) -> tuple[Groups, Groups]:
    """The grains that each grain fell into, and those that each took in, in tracked numbers.

    `was` and `stays` say for each number whether the reference and the moving map have it.
    """
    both = _Overlaps(before, after)
    first, second, large = both.first, both.second, both.shared >= _FEWEST_POINTS
    # A grain that has a partner elsewhere is no piece of this one.
    pieces = both.same | (both.most_of_second & large & ~was[second])
    swallowed = both.same | (both.most_of_first & large & ~stays[first])
    return _groups(first[pieces], second[pieces]), _groups(second[swallowed], first[swallowed])


def _groups(wholes: np.ndarray, parts: np.ndarray) -> Groups:
    groups = defaultdict(list)
    for whole, part in zip(wholes.tolist(), parts.tolist(), strict=True):
        groups[whole].append(part)
    return {whole: members for whole, members in groups.items() if len(members) > 1}

"""Which grain of the moving map is which grain of the reference."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

_FEWEST_POINTS = 4  # a smaller piece in another grain is a boundary that is off by a pixel


@dataclass(frozen=True, eq=False)
class Matching:
    """`numbers[k]` is the tracked number of moving grain k. The rest is in tracked numbers.

    `splits` has the moving grains that a reference grain fell into, and `merges` the reference
    grains that a moving grain took in.
    """

    numbers: np.ndarray
    splits: dict[int, list[int]]
    merges: dict[int, list[int]]


def match(
    before: np.ndarray, after: np.ndarray, agrees: np.ndarray, count: int, first_new: int
) -> Matching:
    """Match grains by the points that were measured in both maps.

    `before` and `after` are those points' grains, and `agrees` whether their orientations do.
    The moving map has `count` grains. Those without a partner are numbered from `first_new`.
    """
    keys, pair = np.unique(before.astype(np.int64) * (count + 1) + after, return_inverse=True)
    first, second = np.divmod(keys, count + 1)
    shared, agreeing = np.bincount(pair), np.bincount(pair, agrees)
    real = (first > 0) & (second > 0)
    most_of_first = real & (2 * shared > np.bincount(before)[first])
    most_of_second = real & (2 * shared > np.bincount(after)[second])

    numbers, taken = np.zeros(count + 1, np.int32), set()
    candidates = np.flatnonzero((most_of_first | most_of_second) & (2 * agreeing > shared))
    for k in candidates[np.argsort(-agreeing[candidates], kind="stable")]:
        if not numbers[second[k]] and first[k] not in taken:
            numbers[second[k]] = first[k]
            taken.add(first[k])
    new = np.flatnonzero(numbers == 0)[1:]
    numbers[new] = first_new + np.arange(len(new))

    second = numbers[second]
    same, large = real & (first == second), shared >= _FEWEST_POINTS
    # A grain that has a partner elsewhere is no piece of this one.
    pieces = same | (most_of_second & large & (second >= first_new))
    swallowed = same | (most_of_first & large & ~np.isin(first, list(taken)))
    return Matching(
        numbers,
        _groups(first[pieces], second[pieces]),
        _groups(second[swallowed], first[swallowed]),
    )


def _groups(wholes: np.ndarray, parts: np.ndarray) -> dict[int, list[int]]:
    groups = defaultdict(list)
    for whole, part in zip(wholes.tolist(), parts.tolist(), strict=True):
        groups[whole].append(part)
    return {whole: members for whole, members in groups.items() if len(members) > 1}

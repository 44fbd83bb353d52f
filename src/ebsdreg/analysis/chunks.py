"""Long arrays a piece at a time, so that temporaries stay small on maps of any size."""

from __future__ import annotations

from collections.abc import Iterator

_LENGTH = 1 << 15


def chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _LENGTH) for start in range(0, count, _LENGTH))

"""File > Open Sample: generated pairs, each with the options that it needs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ebsdreg.plugin.layers import LayerData, map_layer
from ebsdreg.synthetic import PAIRS


def open_pair(name: str, **keywords: int) -> list[LayerData]:
    pair, title = PAIRS[name](**keywords), name.replace("_", " ")
    return [
        map_layer(scan, name=f"{title}, {scan.name}", options=pair.options)
        for scan in (pair.reference, pair.moving)
    ]


def __getattr__(name: str) -> Callable[..., list[LayerData]]:
    """The manifest needs a function for each sample."""
    if name not in PAIRS:
        raise AttributeError(name)
    return partial(open_pair, name)

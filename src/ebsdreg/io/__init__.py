"""Map files in and out."""

from __future__ import annotations

import os
from typing import Any

from ebsdreg.crystal.map import EbsdMap

MapLike = EbsdMap | str | os.PathLike[str] | Any


def load(source: MapLike) -> EbsdMap:
    raise NotImplementedError

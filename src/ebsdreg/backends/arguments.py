"""The kernels' arguments as ctypes structures, read from the kernels' own headers."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

BUILT = Path(__file__).with_name("built")
SOURCE = BUILT / "kernels"

_SCALARS = {"int": ctypes.c_int, "float": ctypes.c_float, "offset": ctypes.c_longlong}
_ELEMENTS = {"float*": np.float32, "int*": np.int32, "byte*": np.uint8, "double*": np.float64}
_FIELD = r"\s*(?:const )?(\w+\*?) (\w+(?:,\s+\w+)*);"
_STRUCT = re.compile(rf"^struct (\w+) \{{((?:{_FIELD})+)", re.MULTILINE)


@cache
def _declarations() -> dict[str, dict[str, str]]:
    """For each struct, the C type of each leading field."""
    text = "\n".join(path.read_text("utf-8") for path in sorted(SOURCE.rglob("*.h")))
    return {
        struct[1]: {
            name.strip(): kind
            for kind, names in re.findall(_FIELD, struct[2])
            for name in names.split(",")
        }
        for struct in _STRUCT.finditer(re.sub(r"//.*", "", text))
    }


@cache
def structure(name: str) -> type[ctypes.Structure]:
    fields = [
        (field, ctypes.c_void_p if kind in _ELEMENTS else _SCALARS.get(kind) or structure(kind))
        for field, kind in _declarations()[name].items()
    ]
    return type(name, (ctypes.Structure,), {"_fields_": fields})


class Shared(dict[str, Any]):
    """The fields of a nested struct that many launches use. It is packed only once."""

    packed: ctypes.Structure | None = None


def pack(name: str, values: Mapping[str, Any], address: Callable[[Any], int]) -> ctypes.Structure:
    """Fill the struct `name`. A nested struct takes a mapping, and a pointer an array or None."""
    if isinstance(values, Shared):
        if values.packed is None:
            values.packed = pack(name, dict(values), address)
        return values.packed
    fields = _declarations()[name]
    if values.keys() != fields.keys():
        raise TypeError(f"{name}: wrong or missing arguments {values.keys() ^ fields.keys()}")
    packed: list[Any] = []
    for field, kind in fields.items():
        value = values[field]
        if kind in _ELEMENTS:
            if value is not None and value.dtype != _ELEMENTS[kind]:
                raise TypeError(f"{name}.{field} is a {kind}, not an array of {value.dtype}")
            packed.append(None if value is None else address(value))
        else:
            packed.append(value if kind in _SCALARS else pack(kind, value, address))
    return structure(name)(*packed)

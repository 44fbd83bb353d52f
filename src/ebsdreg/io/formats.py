"""Which reader takes which file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ebsdreg.io import ang, ctf
from ebsdreg.io.atomic import StrPath
from ebsdreg.io.points import Points, Unreadable


@dataclass(frozen=True)
class Reader:
    read: Callable[[Path, int], Points]  # the scan at a position in `scans`
    scans: Callable[[Path], list[str]] = lambda path: [path.stem]


_READERS = {
    ".ang": Reader(lambda path, _: ang.read(path)),
    ".ctf": Reader(ctf.read, ctf.scans),
}
SUFFIXES = tuple(_READERS)


def find_reader(path: Path) -> Reader:
    if path.is_dir():
        raise Unreadable("it is a folder; give a map file")
    if not path.is_file():
        raise Unreadable("there is no such file")
    if reader := _READERS.get(path.suffix.lower()):
        return reader
    raise Unreadable(f"its suffix is none of the map formats {', '.join(SUFFIXES)}")


def recognises(path: StrPath) -> bool:
    """Whether this is a map file, as far as a quick look tells."""
    return Path(path).suffix.lower() in SUFFIXES


def source_files(path: StrPath) -> list[Path]:
    """The files that loading `path` reads."""
    return [Path(path)]

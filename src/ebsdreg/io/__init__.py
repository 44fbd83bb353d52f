"""Map files in and out."""

from ebsdreg.io.formats import SUFFIXES, recognises, source_files
from ebsdreg.io.loading import MapLike, list_scans, load
from ebsdreg.io.masks import mask
from ebsdreg.io.symmetry import MissingSymmetry

__all__ = [
    "SUFFIXES",
    "MapLike",
    "MissingSymmetry",
    "list_scans",
    "load",
    "mask",
    "recognises",
    "source_files",
]

"""The outcome of a registration, and what is made from it: files, tables and figures."""

from ebsdreg.result.grains import Grains, track_grains
from ebsdreg.result.result import Result, load_result

__all__ = ["Grains", "Result", "load_result", "track_grains"]

"""Leave out points that were measured badly."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real

import numpy as np

from ebsdreg.crystal.map import EbsdMap
from ebsdreg.errors import InputError


def mask(
    scan: EbsdMap,
    min_quality: float | None = None,
    min_confidence: float | None = None,
    max_mad: float | None = None,
) -> EbsdMap:
    """The map with every point beyond a limit marked as not indexed."""
    confidence = {scan.confidence_kind: scan.confidence}
    limits = {
        "min_quality": (min_quality, scan.quality, "band contrast or image quality"),
        "min_confidence": (min_confidence, confidence.get("CI"), "confidence index"),
        "max_mad": (max_mad, confidence.get("MAD"), "mean angular deviation"),
    }
    usable = [option for option, (_, values, _) in limits.items() if values is not None]
    keep = scan.indexed
    applied: dict[str, float] = {}
    for option, (limit, values, measure) in limits.items():
        if limit is None:
            continue
        if not isinstance(limit, Real) or math.isnan(limit):
            raise InputError(f"{scan.name}: {option} must be a number, not {limit!r}")
        if values is None:
            advice = f"use {' or '.join(usable)}" if usable else "leave it out"
            raise InputError(f"{scan.name} has no {measure}, so {option} cannot apply; {advice}")
        # In the values' own precision, so that a point at the limit is kept.
        within, stricter = (np.less_equal, min) if option == "max_mad" else (np.greater_equal, max)
        with np.errstate(over="ignore"):
            passed = keep & within(values, np.float32(limit))
        if keep.any() and not passed.any():
            raise InputError(
                f"{scan.name}: {option}={limit:g} leaves no point; the {measure} runs from "
                f"{np.fmin.reduce(values[keep]):g} to {np.fmax.reduce(values[keep]):g}"
            )
        keep = passed
        applied[option] = stricter(float(limit), scan.read_with.get(option, float(limit)))
    if not applied:
        return scan
    return replace(scan, phase=scan.phase * keep, read_with={**scan.read_with, **applied})

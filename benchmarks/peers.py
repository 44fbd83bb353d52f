"""General image registration on IPF-Z pictures. Each peer gives a mapping and its seconds."""

from __future__ import annotations

import tempfile
import time
from contextlib import chdir

import numpy as np
from scipy import ndimage

from ebsdreg.crystal.colours import colour
from ebsdreg.crystal.map import EbsdMap
from ebsdreg.synthetic import Pair

GRID_PX = 32.0  # between the B-spline's control points


def picture(scan: EbsdMap) -> np.ndarray:
    """(3, H, W). Missing points are filled, or their black dots would be matched."""
    nearest = ndimage.distance_transform_edt(~scan.indexed, None, False, return_indices=True)
    return np.moveaxis(colour(scan)[*nearest], -1, 0).astype(np.float32) / 255


def elastix_shift(first: np.ndarray, second: np.ndarray, *stages: str) -> tuple[np.ndarray, float]:
    import itk

    parameters = itk.ParameterObject.New()
    for stage in stages:
        parameters.AddParameterMap(parameters.GetDefaultParameterMap(stage, 4, GRID_PX))
    fixed, moving = itk.image_from_array(first.copy()), itk.image_from_array(second.copy())
    method = itk.ElastixRegistrationMethod.New(fixed, moving, parameter_object=parameters)
    method.SetLogToConsole(False)
    started = time.perf_counter()
    method.Update()
    seconds = time.perf_counter() - started
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # it writes a file
        field = itk.transformix_deformation_field(moving, method.GetTransformParameterObject())
    return np.moveaxis(itk.array_from_image(field), -1, 0)[::-1], seconds


def tvl1_shift(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, float]:
    from skimage.registration import optical_flow_tvl1

    started = time.perf_counter()
    shift = optical_flow_tvl1(
        ndimage.gaussian_filter(first, 0.7), ndimage.gaussian_filter(second, 0.7)
    )
    return shift, time.perf_counter() - started


def elastix(pair: Pair) -> tuple[np.ndarray, float]:
    """Affine and then B-spline, on brightness."""
    first, second = (
        np.einsum("c,cij->ij", np.float32([0.3, 0.59, 0.11]), picture(scan))
        for scan in (pair.reference, pair.moving)
    )
    shift, seconds = elastix_shift(first, second, "affine", "bspline")
    return np.moveaxis(np.indices(first.shape) + shift, 0, -1), seconds


def helped(pair: Pair, method: str) -> tuple[np.ndarray, float]:
    """From the best affine fit to the truth. The mean over the colours, timed as one of them."""
    pixels = np.indices(pair.reference.shape)
    basis = np.stack([*pixels, np.ones(pair.reference.shape)])
    fit = np.linalg.lstsq(basis[:, pair.scored].T, pair.mapping[pair.scored])[0].T
    start, edge = (
        np.tensordot(fit, basis, 1),
        "grid-wrap" if pair.options.get("periodic") else "nearest",
    )
    runs = []
    for first, second in zip(picture(pair.reference), picture(pair.moving), strict=True):
        placed = ndimage.map_coordinates(second, start, order=1, mode=edge)
        runs.append(
            tvl1_shift(first, placed)
            if method == "tvl1"
            else elastix_shift(first, placed, "bspline")
        )
    shift = np.mean([run[0] for run in runs], 0)
    return np.moveaxis(start + np.tensordot(fit[:, :2], shift, 1), 0, -1), min(
        run[1] for run in runs
    )

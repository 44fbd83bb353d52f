"""The files that `register` and `export` make from a result."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ebsdreg.analysis.segment import check_settings
from ebsdreg.analysis.tables import write_csv
from ebsdreg.cli import flags
from ebsdreg.cli.arrays import read_image, read_points
from ebsdreg.errors import InputError
from ebsdreg.io.atomic import StrPath, check_suffix, check_target
from ebsdreg.result import Result, track_grains
from ebsdreg.result.export import EXPORTS, FIGURE_SUFFIXES, TIFF_SUFFIXES, check_export, write_tiff
from ebsdreg.result.recipe import ROLES

FIELD_NAMES = ", ".join(name for name in EXPORTS if name != "map")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to write")
    add = group.add_argument
    add("--map", action="append", default=[], metavar="FILE",
        help="The registered map, as .ang, .ctf or orix .h5.")  # fmt: skip
    add("--tiff", nargs=2, action="append", default=[], metavar=("FIELD", "FILE"),
        help=f"A field as TIFF with its scale: {FIELD_NAMES}.")  # fmt: skip
    add("--figure", metavar="FILE", help="A one-page figure, as .png, .pdf or .svg.")
    add("--grains", metavar="FILE", help="The table of tracked grains, as CSV.")
    add("--grain-labels", nargs=2, default=[], metavar=("REFERENCE", "MOVING"),
        help="The grain numbers on each map's grid, as two TIFF files.")  # fmt: skip
    flags.add_grain_settings(group)
    for role, other in zip(ROLES, ROLES[::-1], strict=True):
        add(f"--to-{role}", nargs=2, action="append", default=[], metavar=("IN", "OUT"),
            help=f"Carry an image, labels or a .csv of points from the {other} map's grid to the "
            f"{role} map's. OUT is a TIFF, or a CSV for points.")  # fmt: skip


def check(
    arguments: argparse.Namespace, inputs: Iterable[StrPath | None], *others: str
) -> list[Path]:
    """Refuse what cannot be written before any time is spent. Gives all targets, with `others`."""
    targets = [*others, *filter(None, [arguments.figure, arguments.grains])]
    if arguments.figure:
        check_suffix(arguments.figure, FIGURE_SUFFIXES)
    check_settings(**flags.grain_settings(arguments))
    for what, path in _exports(arguments):
        check_export(path, what)
        targets.append(path)
    carried = [*arguments.to_reference, *arguments.to_moving]
    for path in [*arguments.grain_labels, *(out for source, out in carried if not _points(source))]:
        check_suffix(path, TIFF_SUFFIXES)
    targets += [*arguments.grain_labels, *(out for _, out in carried)]
    protect = [*inputs, *(Path(source).expanduser() for source, _ in carried)]
    files = [check_target(path, protect) for path in targets]
    for path, file in zip(targets, files, strict=True):
        if files.count(file) > 1:
            raise InputError(f"{path} is named for two outputs; give each its own name")
    return files


def write(result: Result, arguments: argparse.Namespace) -> None:
    for what, path in _exports(arguments):
        result.export(path, what)
    if arguments.figure:
        result.save_figure(arguments.figure)
    if arguments.grains or arguments.grain_labels:
        grains = track_grains(result, **flags.grain_settings(arguments))
        if arguments.grains:
            grains.to_csv(arguments.grains)
        for role, path in zip(ROLES, arguments.grain_labels, strict=False):
            write_tiff(path, getattr(grains, f"{role}_labels"), getattr(result, role).step)
    for role in ROLES:
        for source, target in getattr(arguments, f"to_{role}"):
            _carry(result, role, source, target)


def _exports(arguments: argparse.Namespace) -> list[tuple[str, str]]:
    return [*(("map", path) for path in arguments.map), *arguments.tiff]


def _points(source: str) -> bool:
    return Path(source).suffix.lower() in (".csv", ".tsv", ".txt")


def _carry(result: Result, role: str, source: str, target: str) -> None:
    if _points(source):
        rows, columns = getattr(result, f"points_to_{role}")(read_points(source)).T
        write_csv(target, {"row": rows, "column": columns})
        return
    image = read_image(source)
    try:
        carried: np.ndarray = getattr(result, f"to_{role}")(image)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    write_tiff(target, carried, getattr(result, role).step)

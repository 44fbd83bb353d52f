"""Register each map of a series to the one before it. A second run does only what is new."""

from __future__ import annotations

import argparse

from ebsdreg.analysis.segment import check_settings
from ebsdreg.cli import flags
from ebsdreg.cli.console import Status, complain, progress, say
from ebsdreg.cli.outputs import FIELD_NAMES
from ebsdreg.io import WRITABLE_SUFFIXES
from ebsdreg.io.atomic import make_folder
from ebsdreg.result.export import check_export, write_tiff
from ebsdreg.series import Series
from ebsdreg.series.index import SCORES
from ebsdreg.series.running import Run
from ebsdreg.series.sources import gather


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="Maps, a folder of them, or one file of slices.")
    add("-o", "--output", required=True, metavar="DIR",
        help=f"Gets a result file for each pair, and {SCORES}.")  # fmt: skip
    add("--sort", action=argparse.BooleanOptionalAction, default=True,
        help="Order the files by name, with 2 before 10. On by default.")  # fmt: skip
    add("--workers", type=int, metavar="N", help="Pairs at once. Default: one for each core.")
    add("--scheduler", metavar="ADDRESS", help="Run the pairs on this dask.distributed scheduler.")
    flags.add_options(parser)
    flags.add_reading(parser)
    group = parser.add_argument_group("what to write, all in the first map's frame")
    add = group.add_argument
    add("--aligned", metavar="DIR", help="The aligned maps.")
    add("--aligned-suffix", choices=WRITABLE_SUFFIXES,
        help="Their format. Default: .ang for EDAX maps, otherwise .ctf.")  # fmt: skip
    add("--tiff", nargs=2, action="append", default=[], metavar=("FIELD", "DIR"),
        help=f"An accumulated field for each map: {FIELD_NAMES}.")  # fmt: skip
    add("--grains", metavar="FILE", help="A table of each grain at each step, as CSV.")
    add("--grain-labels", metavar="DIR", help="The grain numbers as TIFF, on each map's own grid.")
    flags.add_grain_settings(group)


def run(arguments: argparse.Namespace) -> Status:
    options = flags.options(arguments)
    check_settings(**flags.grain_settings(arguments))
    for what, _ in arguments.tiff:
        check_export(f"{what}.tif", what)
    sources = gather(arguments.files, flags.reading(arguments), arguments.sort)
    job = Run(sources, arguments.output, options)
    try:
        with progress(f"{len(sources) - 1} pairs", arguments.quiet) as monitor:
            series = job.finish(arguments.workers, arguments.scheduler, monitor)
    except KeyboardInterrupt:
        complain("the finished pairs are kept; run the same command again to go on")
        raise
    for line in [*(f"warning: {note}" for note in job.warnings), *series.problems]:
        complain(line)
    say(f"{series.summary}. Registered {job.registered} now. Scores: {job.folder / SCORES}")
    if "failed" in series.table["status"]:
        if arguments.aligned or arguments.tiff or arguments.grains or arguments.grain_labels:
            complain("nothing was exported; mend or leave out the maps that failed, and run again")
        return Status.FAILED
    _write(series, arguments)
    return Status.DONE if series.reliable else Status.UNRELIABLE


def _write(series: Series, arguments: argparse.Namespace) -> None:
    settings = flags.grain_settings(arguments)
    if arguments.aligned:
        series.export(arguments.aligned, suffix=arguments.aligned_suffix)
    for what, folder in arguments.tiff:
        series.export(folder, what)
    if arguments.grain_labels:
        folder = make_folder(arguments.grain_labels)
        for name, grains in zip(series.names, series.iter_grains(**settings), strict=True):
            step = grains._result.moving.step
            write_tiff(folder / f"{name}_grains.tif", grains.moving_labels, step)
    if arguments.grains:
        series.save_grains(arguments.grains, **settings)

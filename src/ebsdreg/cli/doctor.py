"""List the back ends, say why one is missing, and compare a GPU with the CPU."""

from __future__ import annotations

import argparse

from ebsdreg.cli.console import Status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> Status:
    from ebsdreg.doctor import examine

    return Status.DONE if examine() else Status.FAILED

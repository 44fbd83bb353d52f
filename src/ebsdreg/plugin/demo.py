"""`ebsdreg demo`: napari with a generated pair and the widget."""

from __future__ import annotations

import napari

from ebsdreg.plugin import NAME, WIDGET


def show(sample: str) -> None:
    """Open the window and return when the user closes it."""
    viewer = napari.Viewer()
    viewer.open_sample(NAME, sample)
    viewer.window.add_plugin_dock_widget(NAME, WIDGET)
    napari.run()

"""The napari plugin: the only package that imports napari, magicgui or Qt.

`session` runs the solver, `frames` turns a result into layer data, and `scene` puts that on the
canvas. `widget` and `sections` are views of the session. `series` is the second widget.
"""

NAME = "napari-ebsd-registration"
WIDGET = "Register EBSD maps"
SERIES_WIDGET = "Register EBSD series"

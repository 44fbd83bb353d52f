name: napari-ebsd-registration
display_name: EBSD registration

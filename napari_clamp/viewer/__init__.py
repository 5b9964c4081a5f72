"""The napari plugin. Nothing here loads torch on the GUI thread."""

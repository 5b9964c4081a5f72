"""What napari's canvas shows."""

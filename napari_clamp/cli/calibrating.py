"""Self-calibration as a command shows it."""

from napari_clamp.cli import process, terminal
from napari_clamp.cli.progress import Bar
from napari_clamp.config.settings import Settings
from napari_clamp.model import Measurement
from napari_clamp.pipeline.calibration import calibrated


def calibrate(measurement: Measurement, settings: Settings, notes: terminal.Notes) -> Measurement:
    """With a progress bar and the notes."""
    has_begun = False

    def show(text: str, share: float) -> None:
        nonlocal has_begun
        if not has_begun:
            process.settle()
        has_begun = True
        bar.show(share, 1, text)

    with Bar("Calibrating") as bar:
        measurement = calibrated(measurement, settings, report=show)
        if has_begun:
            bar.show(1, 1, "done")
    notes.add(measurement.notes)
    return measurement

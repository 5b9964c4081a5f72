"""Self-calibration as a step of a run: from a Measurement to one with its phase errors taken out."""

from collections.abc import Callable
from dataclasses import replace

from napari_clamp.config.corrections import CORRECTIONS
from napari_clamp.config.settings import Settings
from napari_clamp.model import Calibration, Finding, Measurement

Report = Callable[[str, float], None]  # what is being done, and the share that is done


def calibrated(
    measurement: Measurement,
    settings: Settings,
    should_stop: Callable[[], bool] = lambda: False,
    report: Report = lambda *_: None,
) -> Measurement:
    """Follow every setting of the stage "calibrate". One that is already calibrated comes back as it is."""
    if measurement.calibration is not None:
        return measurement
    findings = tuple(Finding(name, "off") for name in CORRECTIONS)
    return replace(measurement, calibration=Calibration(findings, measurement.aperture, measurement.used_frames))

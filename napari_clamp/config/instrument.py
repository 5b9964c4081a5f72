"""The lidar that made a recording, as far as the user knows it."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from napari_clamp.config.fields import described


def _figure(description: str, unit: str, example: str) -> Any:
    return described(None, description, unit, gt=0, blank=f"not known; such as {example}")


class Instrument(BaseModel):
    """The lidar's parameters, which give a result its lengths in metres. Each is optional, and given by keyword.

    Widths on the target need `wavelength`, `range` and `aperture`, or else `pixel_pitch`, `range` and `focal_length`.
    Depth needs `frequency_step`, or else `chirp_rate` and `frame_rate`.

    Attributes:
        wavelength: The laser's wavelength, in metres.
        range: The distance to the target, in metres.
        aperture: The aperture's diameter, in metres.
        frequency_step: The change in the laser's frequency from one frame to the next, in hertz.
        chirp_rate: How fast the laser's frequency sweeps, in hertz per second.
        frame_rate: The camera's frame rate, in hertz.
        focal_length: The imaging lens's focal length, in metres.
        pixel_pitch: The distance between the camera's pixels, in metres.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    wavelength: float | None = _figure(
        "The laser's wavelength. With range and aperture, it sets a voxel's width.", "m", "1550 nm"
    )
    range: float | None = _figure("The distance to the target. Farther makes a voxel wider.", "m", "2.64 m")
    aperture: float | None = _figure("The aperture's diameter. Larger makes a voxel narrower.", "m", "6.4 mm")
    frequency_step: float | None = _figure(
        "The laser's change of frequency between frames. It sets a voxel's depth.", "Hz", "4.08 GHz"
    )
    chirp_rate: float | None = _figure(
        "With the frame rate, this stands in for the frequency step.", "Hz/s", "118 THz/s"
    )
    frame_rate: float | None = _figure("With the chirp rate, this stands in for the frequency step.", "Hz", "28.9 kHz")
    focal_length: float | None = _figure(
        "With range and pixel pitch, it sets the width where the aperture is not known.", "m", "182 mm"
    )
    pixel_pitch: float | None = _figure(
        "The spacing of the camera's pixels. With the wavelength, it lets you focus by hand.", "m", "20 µm"
    )

    @property
    def step(self) -> float | None:
        """Hertz between frames: as given, or else chirp rate over frame rate."""
        if self.frequency_step is None and self.chirp_rate and self.frame_rate:
            return self.chirp_rate / self.frame_rate
        return self.frequency_step


def overrule(base: Instrument, other: Instrument) -> Instrument:
    """`base`, with every parameter that `other` gives."""
    figures = base.model_dump() | other.model_dump(exclude_none=True)
    rates_changed = (other.chirp_rate or other.frame_rate) and figures["chirp_rate"] and figures["frame_rate"]
    if rates_changed and other.frequency_step is None:
        figures["frequency_step"] = None
    return Instrument(**figures)


def _bench(frame_rate: float) -> Instrument:
    # The paper's table swaps the two frequency steps, so they are derived from the rates.
    return Instrument(
        wavelength=1550e-9,
        range=2.64,
        aperture=6.4e-3,
        chirp_rate=117.9e12,
        frame_rate=frame_rate,
        focal_length=0.182,
        pixel_pitch=20e-6,
    )


PRESETS = {
    "paper-simulation": Instrument(wavelength=1550e-9, range=52.9, aperture=6.4e-3, frequency_step=0.15e9),
    "paper-nut": _bench(28.92e3),
    "paper-car": _bench(17.60e3),
}

"""Every choice in a simulation once: its default, range and help."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from napari_clamp.config.fields import described
from napari_clamp.errors import InputError

_NOT_NUMBERS = {"float_parsing": "give a number, such as 0.5", "int_parsing": "give a whole number"}

FAULTS = ("vibration", "hops", "bend", "aberration", "turbulence", "drift")


class SimulationOptions(BaseModel):
    """`None` means the scene's own."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    yaw: float | None = described(
        None, "Turns the object about its upright axis, y.", "degrees", ge=-360, le=360, step=1, period=360
    )
    pitch: float | None = described(
        None, "Then tips its top toward the sensor.", "degrees", ge=-360, le=360, step=1, period=360
    )
    roll: float | None = described(
        None, "Then turns it anticlockwise in the picture.", "degrees", ge=-360, le=360, step=1, period=360
    )
    looks: int = described(9, "How many speckle patterns to record.", ge=1, le=256)
    light: Literal["dim", "bright"] = described(
        "dim", "dim is noise of 0.001 beside a peak reflectivity of 1; bright is a pupil SNR of 28 dB."
    )
    snr: float | None = described(
        None,
        "Signal over noise in the pupil. It overrules the light.",
        "dB",
        ge=-40,
        le=60,
        title="SNR",
        blank="set by the light",
    )
    correlation: float = described(
        0.0, "How alike one look's field is to the next: 0 independent, 1 equal.", ge=0, le=1
    )
    vibration: float | None = described(
        None, "Shakes the bench, so that the phase wanders along each chirp.", "rad rms", ge=0, le=20
    )
    hops: bool = described(False, "A stepped laser: every frame has a random phase.", title="Phase hops")
    bend: float | None = described(None, "How far the chirp strays from a straight line.", "steps", ge=0, le=5)
    aberration: float | None = described(None, "The lens's error, the same in every look.", "rad rms", ge=0, le=20)
    turbulence: float | None = described(None, "Kolmogorov air at the pupil, new in each look.", "D/r0", ge=0, le=40)
    drift: float | None = described(None, "How far the scene wanders between looks.", "voxels rms", ge=0, le=20)
    size: int | None = described(
        None, "Camera pixels a side. The scene keeps its size in metres.", "pixels", ge=16, le=1024
    )
    frames: int | None = described(
        None,
        "Frequency steps in a look. Unset, they follow the size.",
        ge=1,
        le=1024,
        blank="in proportion to the size",
    )
    seed: int = described(0, "Seeds the speckle and the noise. The same seed gives the same holograms.", ge=0)

    @classmethod
    def checked(cls, **values: Any) -> Self:
        """The options, or an InputError that names the bad one."""
        try:
            return cls(**values)
        except ValidationError as error:
            problems = (
                f"{item['loc'][0]} = {item['input']!r}: {_NOT_NUMBERS.get(item['type'], item['msg'].lower())}"
                for item in error.errors()
            )
            raise InputError("; ".join(problems)) from None

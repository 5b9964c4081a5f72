"""Every parameter once: its default, range, unit and help. The dock, the command line and the API read this."""

from typing import Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from napari_clamp.config.fields import extra_of
from napari_clamp.config.instrument import Instrument
from napari_clamp.errors import InputError

Method = Literal["clamp", "clamp-paper", "speckle-average"]
Prior = Literal["guided", "denoiser", "tv", "l21", "none", "custom"]
Plane = Literal["image", "pupil"]
PupilShape = Literal["disk", "ring", "rectangle", "whole"]
# What a change costs: reading the file again, demodulating again, restarting the solver, or nothing.
Stage = Literal["read", "measure", "restart", "live", "view"]


class Tuning(NamedTuple):
    """The defaults of one method with one prior."""

    sigma2: float
    strength: float
    iterations: int
    tolerance: float
    probes: int


# A method's first prior is its default. Where iterating on loses quality, the ceiling is where it peaks.
TUNINGS: dict[Method, dict[Prior, Tuning]] = {
    "clamp": {
        "guided": Tuning(0.003, 1.0, 100, 0.003, 2),
        "denoiser": Tuning(0.1, 0.8, 7, 0.005, 18),
        "tv": Tuning(0.05, 0.03, 30, 0.005, 9),
        "l21": Tuning(0.03, 0.012, 12, 0.001, 9),
        "none": Tuning(0.03, 1.0, 9, 0.0, 9),
    },
    "clamp-paper": {
        "denoiser": Tuning(0.001, 1.3, 55, 0.001, 0),
        "tv": Tuning(0.001, 0.0002, 60, 0.001, 0),
        "l21": Tuning(0.001, 0.0001, 60, 0.001, 0),
        "none": Tuning(0.001, 1.0, 60, 0.001, 0),
    },
    "speckle-average": {"none": Tuning(0.01, 1.0, 0, 0.0, 0)},
}
# With no aperture model, the denoiser has done what it can almost at once.
APERTURE_FREE_DENOISER: dict[Method, Tuning] = {
    "clamp": Tuning(0.003, 1.3, 2, 0.005, 0),
    "clamp-paper": Tuning(0.001, 1.3, 2, 0.001, 0),
}


def _field(default: Any, stage: Stage, description: str, unit: str = "", **limits: Any) -> Any:
    return Field(default, description=description, json_schema_extra={"stage": stage, "unit": unit}, **limits)


class Settings(BaseModel):
    """How to get from a file to a volume. `None` means: take it from the data, or from the method's defaults."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    axes: str | None = _field(None, "read", "Order of the array's axes: l look, t frame, y, x, c colour. Say ltyx.")
    dataset: str | None = _field(None, "read", "Which array to read, in a file that holds several.")
    looks: int | None = _field(None, "read", "How many looks a flat stack of frames holds, one after another.", ge=1)
    raw_shape: tuple[int, ...] | None = _field(None, "read", "Shape of a headerless file, slowest axis first.")
    raw_dtype: str | None = _field(None, "read", "Pixel type of a headerless file, such as uint8, or >u2.")
    raw_offset: int = _field(0, "read", "Bytes to pass over at the start of a headerless file.", ge=0)
    raw_frame_header: int = _field(0, "read", "Bytes to pass over before each frame of a headerless file.", ge=0)
    mend_order: bool = _field(True, "read", "Put frames right where their speckle shows that they are out of order.")

    instrument: Instrument | None = _field(None, "measure", "The lidar's figures. They overrule the file's own.")
    crop: tuple[int, int, int, int] | None = _field(
        None, "measure", "Use only these camera pixels: top, bottom, left, right, from 0, the ends left out."
    )
    skip_looks: tuple[int, ...] = _field((), "measure", "Looks to leave out, counted from 0.")
    skip_frames: tuple[int, ...] = _field((), "measure", "Frames to leave out of every look, counted from 0.")
    dark: str | None = _field(None, "measure", "A recording made with no light. Its mean frame is subtracted.")
    flat: str | None = _field(None, "measure", "A recording of the reference beam alone. It gives each pixel's gain.")
    mask_bad_pixels: bool = _field(True, "measure", "Leave out pixels that are stuck, erratic, NaN or metadata.")
    correct_power: bool = _field(True, "measure", "Even out the laser's power along the chirp.")
    correct_beam: bool = _field(True, "measure", "Even out the reference beam's profile.")
    correct_gain: bool = _field(True, "measure", "Even out the gain of pixels, rows and columns.")
    remove_fixed_pattern: bool = _field(True, "measure", "Subtract the camera's fixed pattern, along with the ghost.")
    plane: Plane | None = _field(None, "measure", "Where the camera sits: in an image, or lensless in the pupil.")
    distance: float | None = _field(None, "measure", "For a lensless hologram: how far away to focus.", "m")
    object_box: tuple[float, float, float, float] | None = _field(
        None, "measure", "For a lensless hologram: the object's top, bottom, left and right.", "cycles/pixel"
    )
    subapertures: int | None = _field(
        None, "measure", "Cut the aperture N x N, as looks: less speckle, less detail.", ge=1, le=16
    )
    pupil_shape: PupilShape | None = _field(None, "measure", "The aperture's outline. whole is all of a complex array.")
    pupil: tuple[float, float, float] | None = _field(
        None, "measure", "Centre (fy, fx) and radius of the pupil in the spectrum.", "cycles/pixel"
    )
    other_sideband: bool = _field(False, "measure", "Take the pupil's twin, which reverses depth.")
    noise_variance: float | None = _field(None, "measure", "Overrules the measured noise.", "counts²", gt=0)
    refocus: float | Literal["auto"] = _field(
        0.0, "measure", "Moves the plane of focus: auto, or a length given the wavelength and pixel pitch.", "m"
    )
    center_depth: bool = _field(True, "measure", "Shift the scene to mid-depth, so that it does not wrap round.")
    remove_ghost: bool = _field(True, "measure", "Subtract self-interference, which leaves a plane at zero depth.")

    method: Method = _field("clamp", "restart", "Our CLAMP, the algorithm as printed, or the conventional image.")
    prior: Prior | None = _field(None, "restart", "What the scene is expected to look like. tv needs no training.")
    q: float = _field(2.0, "restart", "Voxels per resolution cell. More is sharper, and slower.", ge=1, le=4)
    aperture: bool = _field(True, "restart", "Model the aperture's blur. Off leaves that blur in the result.")
    proximal: Literal["quadratic", "cubic"] = _field(
        "quadratic", "restart", "For clamp-paper: the appendix's quadratic surrogate, or the exact cubic root."
    )
    probes: int | None = _field(None, "restart", "Synthetic looks. More are less noisy, and slower.", ge=0, le=64)
    weights: str | None = _field(None, "restart", "A network made by napari-clamp train, in place of the shipped one.")
    device: str = _field(
        "auto", "restart", "Where to compute: auto, cpu, cuda or mps.", pattern=r"^(auto|cpu|mps|cuda(:\d+)?)$"
    )
    seed: int = _field(0, "restart", "Seeds the probes. The same seed gives the same volume.", ge=0, lt=2**63)

    sigma2: float | None = _field(
        None, "live", "Higher follows the data and its speckle; lower follows the prior.", ge=1e-6, le=100
    )
    rho: float = _field(0.5, "live", "Step size. Higher moves faster, and may oscillate.", gt=0, lt=1)
    strength: float | None = _field(None, "live", "Higher makes the prior smooth more.", ge=1e-6, le=1000)
    iterations: int | None = _field(None, "live", "The most iterations to run. 0 gives the starting point.", ge=0)
    tolerance: float | None = _field(None, "live", "Stop at this convergence error. 0 runs every iteration.", ge=0)
    confidence: bool = _field(False, "live", "Also reconstruct two halves of the looks, and map how they agree.")

    threshold: float = _field(
        0.1, "view", "The share of the bright surfaces' reflectivity that counts as a return.", ge=0, le=1
    )

    @model_validator(mode="after")
    def _prior_suits_method(self) -> Self:
        if self.method == "clamp-paper" and self.prior == "guided":
            raise ValueError("the guided prior needs the method clamp; clamp-paper takes denoiser, tv, l21 or none")
        return self

    def replace(self, **changes: Any) -> "Settings":
        """A checked copy with these changes."""
        try:
            return Settings(**{**dict(self), **changes})
        except ValidationError as error:
            raise InputError("; ".join(map(_explain, error.errors()))) from None

    def resolved(self) -> "Settings":
        """A copy in which the prior, and what its defaults decide, are filled in."""
        tunings = TUNINGS[self.method]
        prior = next(iter(tunings)) if self.prior is None or self.method == "speckle-average" else self.prior
        tuning = tunings["tv" if prior == "custom" else prior]
        if prior == "denoiser" and not self.aperture:
            tuning = APERTURE_FREE_DENOISER[self.method]
        unset = {name: value for name, value in tuning._asdict().items() if getattr(self, name) is None}
        return self.replace(prior=prior, **unset)

    def changed_stages(self, other: "Settings") -> set[Stage]:
        """The stages at which `other` differs from these settings."""
        return {stage_of(name) for name, value in self if getattr(other, name) != value}


FILE_SETTINGS = ("dark", "flat", "weights")  # those that name a file


def stage_of(name: str) -> Stage:
    return extra_of(Settings.model_fields[name], "stage")


def _explain(problem: Any) -> str:
    name = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"there is no setting named {name!r}"
    message = problem["msg"].removeprefix("Value error, ")
    return f"{name} = {problem['input']!r}: {message[0].lower()}{message[1:]}" if name else message

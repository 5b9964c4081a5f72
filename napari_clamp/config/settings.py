"""Every parameter once: its default, range, unit and help. The dock, the command line and the API read this."""

from collections.abc import Collection
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError, field_validator, model_validator

from napari_clamp.config.corrections import CORRECTIONS, spelt_out
from napari_clamp.config.defaults import TUNINGS, Method, Prior, Tuning, default_tuning
from napari_clamp.config.fields import described, documented, extra_of
from napari_clamp.config.instrument import Instrument
from napari_clamp.errors import InputError

Plane = Literal["image", "pupil"]
PupilShape = Literal["disk", "ring", "rectangle", "whole"]
# What a change costs: reading the file, demodulating or calibrating again, restarting the solver, or nothing.
Stage = Literal["read", "measure", "calibrate", "restart", "live", "view"]
_CAMERA_FILE: dict[str, Any] = {"group": "camera", "blank": "none", "file": "All files (*)"}


def _field(default: Any, stage: Stage, description: str, unit: str = "", **facts: Any) -> Any:
    return described(default, description, unit, stage=stage, **facts)


@documented
class Settings(BaseModel):
    """How to get from a file to a volume. Each field is optional, and given by keyword.

    `None` means: take it from the data, or from the prior's defaults.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    axes: str | None = _field(None, "read", "Order of the array's axes: l look, t frame, y, x, c colour. Say ltyx.")
    dataset: str | None = _field(None, "read", "Which array to read, in a file that holds several.")
    looks: int | None = _field(None, "read", "How many looks a flat stack of frames holds, one after another.", ge=1)
    raw_shape: tuple[int, ...] | None = _field(None, "read", "Shape of a headerless file, slowest axis first.")
    raw_dtype: str | None = _field(
        None, "read", "Pixel type of a headerless file, such as uint8, or >u2.", title="Raw type"
    )
    raw_offset: int = _field(0, "read", "Bytes to pass over at the start of a headerless file.", ge=0)
    raw_frame_header: int = _field(
        0, "read", "Bytes to pass over before each frame of a headerless file.", ge=0, title="Frame header"
    )
    mend_order: bool = _field(
        True,
        "read",
        "Put frames right where their speckle shows that they are out of order.",
        title="Mend the order of frames",
    )

    instrument: Instrument | None = _field(
        None, "measure", "The lidar's parameters. They overrule the file's own.", group="instrument"
    )
    crop: tuple[int, int, int, int] | None = _field(
        None,
        "measure",
        "Use only these camera pixels: top, bottom, left, right, from 0, the ends left out.",
        group="selection",
        blank="none",
    )
    skip_looks: tuple[int, ...] = _field(
        (), "measure", "Looks to leave out, counted from 0.", title="Looks left out", group="selection", blank="none"
    )
    skip_frames: tuple[int, ...] = _field(
        (),
        "measure",
        "Frames to leave out of every look, counted from 0.",
        title="Frames left out",
        group="selection",
        blank="none",
    )
    dark: str | None = _field(
        None,
        "measure",
        "A recording made with no light. Its mean frame is subtracted.",
        title="Dark recording",
        **_CAMERA_FILE,
    )
    flat: str | None = _field(
        None,
        "measure",
        "A recording of the reference beam alone. It gives each pixel's gain.",
        title="Flat recording",
        **_CAMERA_FILE,
    )
    mask_bad_pixels: bool = _field(
        True,
        "measure",
        "Leave out pixels that are stuck, erratic, NaN or metadata.",
        title="Leave out bad pixels",
        group="camera",
    )
    correct_power: bool = _field(
        True,
        "measure",
        "Even out the laser's power along the chirp.",
        title="Even out the laser's power",
        group="camera",
    )
    correct_beam: bool = _field(
        True, "measure", "Even out the reference beam's profile.", title="Even out the reference beam", group="camera"
    )
    correct_gain: bool = _field(
        True,
        "measure",
        "Even out the gain of pixels, rows and columns.",
        title="Even out the pixels' gain",
        group="camera",
    )
    remove_fixed_pattern: bool = _field(
        True,
        "measure",
        "Subtract the camera's fixed pattern, along with the ghost.",
        title="Remove the fixed pattern",
        group="camera",
    )
    plane: Plane | None = _field(None, "measure", "Where the camera sits: in an image, or lensless in the pupil.")
    distance: float | None = _field(None, "measure", "For a lensless hologram: how far away to focus.", "m")
    object_box: tuple[float, float, float, float] | None = _field(
        None, "measure", "For a lensless hologram: the object's top, bottom, left and right.", "cycles/pixel"
    )
    subapertures: int | None = _field(
        None,
        "measure",
        "Cut the aperture N x N, as looks: less speckle, less detail.",
        ge=1,
        le=16,
        title="Sub-apertures",
    )
    pupil_shape: PupilShape | None = _field(None, "measure", "The aperture's outline. whole is all of a complex array.")
    pupil: tuple[float, float, float] | None = _field(
        None, "measure", "Centre (fy, fx) and radius of the pupil in the spectrum.", "cycles/pixel"
    )
    other_sideband: bool = _field(False, "measure", "Take the pupil's twin, which reverses depth.")
    noise_variance: float | None = _field(None, "measure", "Overrules the measured noise.", "counts²", gt=0)
    refocus: float | Literal["auto"] = _field(
        0.0,
        "measure",
        "Moves the plane of focus: auto, or a length given the wavelength and pixel pitch.",
        "m",
        group="focus",
    )
    center_depth: bool = _field(
        True, "measure", "Shift the scene to mid-depth, so that it does not wrap round.", title="Centre in depth"
    )
    remove_ghost: bool = _field(True, "measure", "Subtract self-interference, which leaves a plane at zero depth.")

    calibrate: str = _field(
        "auto",
        "calibrate",
        f"Which phase errors to correct: auto for those that the data shows, off, or any of {', '.join(CORRECTIONS)}.",
    )
    frequencies: str | None = _field(
        None,
        "calibrate",
        "A file of each frame's measured frequency, for a chirp that is not straight.",
        title="Measured frequencies",
        blank="none",
        file="All files (*)",
    )
    fixed_calibration: str | None = _field(
        None,
        "calibrate",
        "A saved calibration or result, whose bend and aberration are applied as they stand.",
        title="Saved calibration",
        blank="none",
        file="Calibration or result (*.calibration *.clamp *.h5)",
    )

    method: Method = _field("clamp", "restart", "Our CLAMP, the algorithm as printed, or the conventional image.")
    prior: Prior | None = _field(None, "restart", "What the scene is expected to look like. tv needs no training.")
    q: float = _field(
        2.0,
        "restart",
        "Voxels per resolution cell. More is sharper, and slower.",
        ge=1,
        le=4,
        title="q",
        step=0.25,
        tracking=False,
    )
    aperture: bool = _field(
        True, "restart", "Model the aperture's blur. Off leaves that blur in the result.", title="Aperture model"
    )
    proximal: Literal["quadratic", "cubic"] = _field(
        "quadratic", "restart", "For clamp-paper: the appendix's quadratic surrogate, or the exact cubic root."
    )
    probes: int | None = _field(None, "restart", "Synthetic looks. More are less noisy, and slower.", ge=0, le=64)
    weights: str | None = _field(
        None,
        "restart",
        "A network made by napari-clamp train, in place of the shipped one.",
        blank="the shipped network",
        file="Weights (*.safetensors)",
    )
    device: str = _field(
        "auto", "restart", "Where to compute: auto, cpu, cuda or mps.", pattern=r"^(auto|cpu|mps|cuda(:\d+)?)$"
    )
    seed: int = _field(0, "restart", "Seeds the probes. The same seed gives the same volume.", ge=0, lt=2**63)
    hold_out: int = _field(
        0, "restart", "Looks to keep out, to score the result by. Of a single look, part is kept out.", ge=0
    )

    sigma2: float | None = _field(
        None,
        "live",
        "Higher keeps more detail, and more speckle; lower follows the prior.",
        ge=1e-6,
        le=100,
        title="σ²",
        logarithmic=True,
    )
    rho: float = _field(
        0.5, "live", "Step size. Higher is faster, and may oscillate. Not for guided.", gt=0, lt=1, title="ρ", step=0.01
    )
    strength: float | None = _field(
        None, "live", "Higher makes the prior smooth more. Not for guided or none.", ge=1e-6, le=1000, logarithmic=True
    )
    iterations: int | None = _field(None, "live", "The most iterations to run. 0 gives the starting point.", ge=0)
    tolerance: float | None = _field(None, "live", "Stop at this convergence error. 0 runs every iteration.", ge=0)
    confidence: bool = _field(
        False, "live", "Also reconstruct two halves of the looks, and map how they agree.", title="Confidence map"
    )

    threshold: float = _field(
        0.1, "view", "The share of the bright surfaces' reflectivity that counts as a return.", ge=0, le=1, step=0.01
    )

    @field_validator("calibrate", mode="before")
    @classmethod
    def _names_corrections(cls, value: Any) -> str:
        return spelt_out(value)

    @model_validator(mode="after")
    def _prior_suits_method(self) -> Self:
        if self.method == "clamp-paper" and self.prior == "guided":
            raise ValueError("the guided prior needs the method clamp; clamp-paper takes denoiser, tv, l21 or none")
        return self

    def replace(self, **changes: Any) -> "Settings":
        """Make a checked copy.

        In a result's settings, a change of method or prior also resets what the old one's defaults filled in, along
        with `strength` and, for another prior, `weights`.

        Args:
            **changes: New values, by the names of the fields.

        Returns:
            The copy, with these changes.

        Raises:
            InputError: There is no such setting, or a value is out of range.
        """
        try:
            return Settings(**{**dict(self), **changes})
        except ValidationError as error:
            raise InputError("; ".join(map(_explain, error.errors()))) from None

    def resolved(self) -> "ResolvedSettings":
        """Fill in the defaults of the method and its prior.

        Returns:
            A copy in which `prior`, `probes`, `sigma2`, `strength`, `iterations` and `tolerance` are not None.
        """
        return resolve(self)

    def chosen(self) -> "Settings":
        """Undo `resolved`.

        Returns:
            Only what the user chose, with None where a default was filled in.
        """
        return self

    # By value, so that a result's settings equal the same ones read from a file.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash(tuple(dict(self).values()))

    def changed_stages(self, other: "Settings") -> set[Stage]:
        """Find how much of a run other settings would redo.

        Args:
            other: The settings to compare with these.

        Returns:
            The stages of the fields that differ: "read" (the file), "measure" (demodulation), "calibrate" (the phase
                errors), "restart" (the solver), "live" (the next iteration) or "view" (only the maps).
        """
        return {stage_of(name) for name, value in self if getattr(other, name) != value}


class ResolvedSettings(Settings):
    """Settings with every default filled in, which remember what the user chose. A result holds these."""

    prior: Prior
    probes: int
    sigma2: float
    strength: float
    iterations: int
    tolerance: float
    _chosen: Settings = PrivateAttr()

    def chosen(self) -> Settings:
        """Only what the user chose, with None where a default was filled in."""
        return self._chosen

    def replace(self, **changes: Any) -> "ResolvedSettings":
        """A checked copy with these changes. This is the one rule for what a change of method or prior resets."""
        # What a default filled in takes the new prior's default. What the user chose stays, but for the strength
        # and the weights, which mean something else to each prior.
        chosen, method = self._chosen, changes.get("method", self.method)
        if method != self.method and chosen.prior not in (*TUNINGS.get(method, ()), "custom"):
            changes = {"prior": None} | changes
        chosen = chosen.replace(**changes)
        is_same = method == self.method and "prior" not in changes and chosen.aperture == self.aperture
        prior = self.prior if is_same else _prior_of(chosen)
        return _filled(chosen, prior, self, given=changes.keys())


def resolve(settings: Settings, prior: Prior | None = None, **defaults: Any) -> ResolvedSettings:
    """Fill in the defaults. The data may call for another `prior`, and for `defaults` in place of that prior's."""
    if isinstance(settings, ResolvedSettings):
        return _filled(settings.chosen(), prior or settings.prior, settings, **defaults)
    # With no prior chosen, a strength is meant for whichever is used.
    before = _filled(settings, _prior_of(settings)) if prior and settings.prior else None
    return _filled(settings, prior or _prior_of(settings), before, **defaults)


def as_resolved(values: Settings, defaulted: Collection[str] | None = None) -> ResolvedSettings:
    """Settings that were stored with their defaults spelt out. Unless told, a default's value is taken for one."""
    if defaulted is None:
        defaults = Settings(method=values.method, prior=values.prior, aperture=values.aperture).resolved()
        defaulted = [name for name in Tuning._fields if getattr(values, name) == getattr(defaults, name)]
        defaulted += ["prior"] * (values.prior == _prior_of(Settings(method=values.method)))
    return _resolved(dict(resolve(values)), values.replace(**dict.fromkeys(defaulted)))


def defaulted(settings: Settings) -> list[str]:
    """The names of the settings that a default filled in."""
    return [name for name, value in settings.chosen() if value is None and getattr(settings, name) is not None]


def _prior_of(chosen: Settings) -> Prior:
    if chosen.prior is None or chosen.method == "speckle-average":
        return next(iter(TUNINGS[chosen.method]))
    return chosen.prior


def _filled(
    chosen: Settings,
    prior: Prior,
    before: ResolvedSettings | None = None,
    given: Collection[str] = (),
    **defaults: Any,
) -> ResolvedSettings:
    """`chosen` for this prior, coming from the settings `before` by changing those that are `given`."""
    tuning = default_tuning(chosen.method, prior, chosen.aperture)._asdict()
    if before is not None and (before.method, before.prior) != (chosen.method, prior):
        outdated = {"strength", *["weights"] * (before.prior != prior)} - set(given)
        chosen = chosen.replace(**dict.fromkeys(outdated))
    elif before is not None and before.aperture == chosen.aperture:
        # The defaults as they were then, so that a stored result runs again as it was made.
        tuning |= {name: getattr(before, name) for name in defaulted(before) if name in tuning}
    unset = {name: value for name, value in (tuning | defaults).items() if getattr(chosen, name) is None}
    return _resolved(dict(chosen) | unset | {"prior": prior}, chosen)


def _resolved(values: dict[str, Any], chosen: Settings) -> ResolvedSettings:
    resolved = ResolvedSettings(**values)
    resolved._chosen = chosen
    return resolved


FILE_SETTINGS = tuple(name for name, field in Settings.model_fields.items() if extra_of(field, "file"))


def calibrates(settings: Settings) -> bool:
    """Whether there is any phase error to look for, or to apply."""
    return settings.calibrate != "off" or bool(settings.frequencies or settings.fixed_calibration)


def stage_of(name: str) -> Stage:
    """What a change of this setting costs."""
    return extra_of(Settings.model_fields[name], "stage")


def only(settings: Settings, *stages: Stage) -> Settings:
    """These settings, with those of every other stage back at their defaults."""
    fields = Settings.model_fields.items()
    return settings.replace(**{name: field.default for name, field in fields if stage_of(name) not in stages})


def _explain(problem: Any) -> str:
    name = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"there is no setting named {name!r}"
    message = problem["msg"].removeprefix("Value error, ")
    return f"{name} = {problem['input']!r}: {message[0].lower()}{message[1:]}" if name else message

"""How large each phase error is, in the units that tell a researcher what is wrong with the bench."""

from typing import NamedTuple

import numpy as np

from napari_clamp.config.corrections import Correction
from napari_clamp.model import Calibration

NOLL = 0.134  # the variance of Kolmogorov phase with its tilt removed, in rad², at D / r0 = 1
RANDOM_STEP = 1.3  # rad rms of second difference, from which pistons count as random; uniform ones have 1.8
RANDOM_SIZE = 1.0  # rad rms, from which they hide the depth itself
_VERDICTS = {
    "applied": "corrected",
    "given": "given",
    "absent": "none found",
    "off": "off",
    "untestable": "cannot be told from this recording",
    "unmended": "seen, and not mended",
}


class Row(NamedTuple):
    """One correction, for a table or for JSON."""

    name: Correction
    status: str
    size: float | None  # None where it was not applied
    unit: str

    @property
    def amount(self) -> str:
        return "" if self.size is None else f"{self.size:.{2 if self.size < 1 else 1}f} {self.unit}"

    @property
    def text(self) -> str:
        return ", ".join(filter(None, (self.amount, _VERDICTS[self.status])))


def rows(calibration: Calibration, q: float) -> list[Row]:
    """Drift is in the voxels of this q."""
    pistons, bend, drift = calibration.pistons, calibration.bend, calibration.drift
    lens, air, lit = calibration.aberration, calibration.turbulence, calibration.aperture
    sizes = {
        "pistons": (None if pistons is None else _rms(pistons[:, calibration.used_frames]), "rad rms"),
        "bend": (None if bend is None else float(abs(bend).max()), "steps"),
        "aberration": (None if lens is None else _rms(lens[lit]), "rad rms"),
        "turbulence": (None if air is None else _d_over_r0(air[:, lit], about_mean=lens is not None), "D/r0"),
        "drift": (
            None if drift is None else q * _rms(drift[:, int(len(calibration.used_frames) == 1) :]),
            "voxels rms",
        ),
    }
    return [Row(name, status, *sizes[name]) for name, status in calibration.findings]


def notes(calibration: Calibration) -> list[str]:
    """What was corrected, in a sentence, and what that leaves unknown."""
    done = [f"{row.name} ({row.amount})" for row in rows(calibration, q=1) if row.status == "applied"]
    if not done:
        return []
    said = [f"Self-calibration corrected {', '.join(done)}.".replace("voxels", "resolution cells")]
    pistons = None if calibration.pistons is None else calibration.pistons[:, calibration.used_frames]
    if pistons is not None and is_random(pistons) and _rms(pistons) > RANDOM_SIZE:
        said.append("The phase is random from frame to frame, so only differences in depth are known.")
    return said


def is_random(pistons: np.ndarray) -> bool:
    """Whether (look, frame) phases jump about from frame to frame, as a stepped laser's do."""
    return pistons.shape[1] > 2 and _rms(np.angle(np.exp(1j * np.diff(pistons, 2)))) > RANDOM_STEP


def _d_over_r0(screens: np.ndarray, about_mean: bool) -> float:
    looks = len(screens)
    variance = _rms(screens) ** 2 * (looks / max(looks - 1, 1) if about_mean else 1)
    return (variance / NOLL) ** 0.6


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))

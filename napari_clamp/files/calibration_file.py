"""A calibration in HDF5: the whole of it in a result, and its fixed part in a file of its own."""

from pathlib import Path
from typing import Any, get_args

import numpy as np

from napari_clamp.config.corrections import CORRECTIONS
from napari_clamp.errors import InputError
from napari_clamp.files.atomic import PathLike, as_path, replacing
from napari_clamp.files.container import CALIBRATION, RESULT, opened, read_json, write_json
from napari_clamp.model import Calibration, Finding, Result

CALIBRATION_SUFFIX = ".calibration"
_GROUP = "calibration"
_STATUSES = get_args(Finding.__annotations__["status"])
_AXES = {
    "aperture": ("y", "x"),
    "used_frames": ("frame",),
    "pistons": ("look", "frame"),
    "bend": ("frame",),
    "bend_phase": ("frame",),
    "aberration": ("y", "x"),
    "turbulence": ("look", "y", "x"),
    "drift": ("look", "zyx"),
}


class NoFixedPartError(InputError):
    """A calibration has neither a bend nor an aberration, so nothing in it holds for another recording."""


def save_calibration(calibration: Calibration | None, path: PathLike) -> None:
    """Write the part that holds for other recordings from the same bench."""
    with replacing(path) as temporary:
        _write_fixed(calibration, temporary)


def export_calibration(result: Result, path: Path) -> None:
    """Write straight to `path`. The caller makes that atomic."""
    _write_fixed(result.calibration, path)


def load_calibration(path: PathLike) -> Calibration:
    """The fixed part, from a calibration file or from a result."""
    path = as_path(path)
    other = f"is neither a saved calibration nor a result. Make one by saving a result as NAME{CALIBRATION_SUFFIX}."
    with opened(path, (CALIBRATION, RESULT), other) as file:
        return _fixed_part(read_calibration(file), f"{path}: has no bend or aberration to apply")


def write_calibration(file: Any, calibration: Calibration) -> None:
    group = file.create_group(_GROUP)
    for name in _AXES:
        if (array := getattr(calibration, name)) is not None:
            group.create_dataset(name, data=array, fletcher32=True)
    group.attrs.update(other_sideband=calibration.other_sideband, seconds=calibration.seconds)
    write_json(group, "findings", dict(calibration.findings))


def read_calibration(file: Any) -> Calibration | None:
    """Raises ValueError where the arrays do not fit together, which `opened` reports as damage."""
    if _GROUP not in file:
        return None
    group, lengths = file[_GROUP], {"zyx": 3}
    arrays = {name: group[name][()] for name in _AXES if name in group}
    for name, array in arrays.items():
        expected = tuple(lengths.setdefault(*axis) for axis in zip(_AXES[name], array.shape, strict=False))
        if array.ndim != len(_AXES[name]) or array.shape != expected or not np.isfinite(array).all():
            raise ValueError(f"its {name} has the wrong shape, or is not finite")
    findings = read_json(group, "findings").items()  # a later release may know more of either
    return Calibration(
        findings=tuple(
            Finding(name, status) for name, status in findings if name in CORRECTIONS and status in _STATUSES
        ),
        other_sideband=bool(group.attrs["other_sideband"]),
        seconds=float(group.attrs["seconds"]),
        **arrays,
    )


def _write_fixed(calibration: Calibration | None, path: Path) -> None:
    fixed = _fixed_part(
        calibration, f"No {CALIBRATION_SUFFIX} file was written, as there is no bend or aberration to save"
    )
    with CALIBRATION.writing(path) as file:
        write_calibration(file, fixed)


def _fixed_part(whole: Calibration | None, refusal: str) -> Calibration:
    if whole is None:
        raise NoFixedPartError(f"{refusal}: the result was made before there was self-calibration.")
    if whole.bend is None and whole.aberration is None:
        is_off = all(status == "off" for name, status in whole.findings if name in ("bend", "aberration"))
        cause = "both were switched off" if is_off else "neither was corrected in the recording"
        raise NoFixedPartError(f"{refusal}: {cause}. The other corrections differ from one recording to the next.")
    findings = (Finding("bend", "given"), Finding("aberration", "given"))
    return Calibration(
        tuple(finding for finding in findings if getattr(whole, finding.name) is not None),
        whole.aperture,
        whole.used_frames,
        bend=whole.bend,
        aberration=whole.aberration,
        other_sideband=whole.other_sideband,
    )

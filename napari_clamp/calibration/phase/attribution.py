"""From the phases that sharpen the image to the faults that a bench has, and which of those to take out."""

from collections.abc import Collection
from typing import Any

import numpy as np

from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.modes import Support
from napari_clamp.calibration.phase.registration import is_large
from napari_clamp.calibration.report import is_random
from napari_clamp.config.corrections import CORRECTIONS, Correction
from napari_clamp.model import Calibration, Finding, Focus

LEAST_LEFT = 0.12  # rad rms: of pistons beside a bend, or of an aberration beside the focus


def attribute(errors: PhaseErrors, allowed: Collection[Correction], held_focus: Focus | None) -> Calibration:
    """Only what is `allowed` or given is applied. Whatever else was found is marked as unmended.

    The aberration leaves a `held_focus` as it is.
    """
    pistons, bend_phase = _beside_bend(errors)
    air, shifts = errors.air, errors.shifts.copy()
    lens = errors.lens[0]
    if "aberration" in errors.found and "turbulence" in errors.found:
        lens, air = lens + air.mean(axis=0), air - air.mean(axis=0)
    present = errors.found | errors.given
    if held_focus and "aberration" in errors.found:
        lens = Support(errors.pupil.mask, [held_focus.v**2 + held_focus.u**2]).shaped(lens[None])[0]
        if errors.pupil.rms(lens) < LEAST_LEFT and "aberration" not in errors.forced:
            present.remove("aberration")
    # Vibration has a ramp, and turbulence a tilt, which nothing tells from drift.
    has_moved = is_large(shifts[:, 1:]) and "drift" in allowed
    if pistons is not None:
        is_hopping = is_random(pistons[:, errors.chirp.mask])
        if is_hopping or ("pistons" in allowed and not (has_moved or "drift" in errors.forced)):
            pistons, shifts[:, 0] = pistons + errors.depth_ramps(shifts[:, 0]), 0
        pistons = np.angle(np.exp(1j * pistons)) if is_hopping else pistons
    if "turbulence" in errors.found and "turbulence" in allowed and "drift" not in allowed:
        air, shifts[:, 1:] = air + errors.tilts(shifts[:, 1:]) * errors.pupil.mask, 0
    parts: dict[Correction, np.ndarray | None] = {
        "pistons": pistons,
        "bend": errors.bend if "bend" in present else None,
        "aberration": lens if "aberration" in present else None,
        "turbulence": air if "turbulence" in present else None,
        "drift": shifts if "drift" in present and (is_large(shifts) or "drift" in errors.forced) else None,
    }
    if parts["drift"] is None and pistons is not None:
        parts["pistons"] = pistons + errors.depth_ramps(shifts[:, 0])
    findings = tuple(Finding(name, _status(name, parts[name] is not None, errors, allowed)) for name in CORRECTIONS)
    applied: dict[str, Any] = {
        name: part.astype(np.float32)
        for name, part in parts.items()
        if part is not None and (name in allowed or name in errors.given)
    }
    if "bend" in applied:
        applied["bend_phase"] = bend_phase.astype(np.float32)
    elif "pistons" in applied and "bend" in present:  # they can still mend the middle of the depth range
        applied["pistons"] += bend_phase - np.pi * errors.bend
    return Calibration(findings, errors.pupil.mask, errors.chirp.mask, **applied)


def _beside_bend(errors: PhaseErrors) -> tuple[np.ndarray | None, np.ndarray]:
    """The pistons, if there are any but the bend's own phase, and that phase."""
    along, bend, chirp = errors.along, errors.bend, errors.chirp
    if "bend" not in errors.found | errors.given:
        return along if "pistons" in errors.found else None, np.zeros_like(bend)
    if is_random(along[:, chirp.mask]):
        shared = np.pi * bend
    elif errors.looks > 1:
        shared = along.mean(axis=0)
    else:
        shared = bend * (along[0] @ bend) / (bend @ bend + 1e-30)
    if chirp.rms(along - shared) > LEAST_LEFT or "pistons" in errors.forced:
        return along - shared, shared
    return None, along.mean(axis=0)


def _status(name: Correction, is_present: bool, errors: PhaseErrors, allowed: Collection[Correction]) -> Any:
    if name in errors.given:
        return "given"
    if is_present:
        return "applied" if name in allowed else "unmended"
    return "off" if name not in allowed else "untestable" if name in errors.untestable else "absent"

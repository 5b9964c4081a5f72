"""What is known of a measurement or a result, under the keys that --json prints."""

from typing import Any

from napari_clamp.calibration import report
from napari_clamp.config.fields import unit_of
from napari_clamp.config.instrument import Instrument
from napari_clamp.config.units import format_quantity, format_rounded
from napari_clamp.model import Calibration, Geometry, Result, Setup


def grid_facts(shape: tuple[int, ...], geometry: Geometry) -> dict[str, Any]:
    return {"shape": shape, "voxel_size": geometry.voxel_size, "unit": geometry.unit}


def calibration_facts(calibration: Calibration | None, q: float) -> dict[str, Any] | None:
    if calibration is None:
        return None
    return {
        name: {"status": status, "size": size, "unit": unit} for name, status, size, unit in report.rows(calibration, q)
    }


def result_facts(result: Result) -> dict[str, Any]:
    last = result.history[-1] if result.history else None
    return {
        "source": result.source,
        "input_hash": result.input_hash,
        "iterations": len(result.history),
        "convergence_error": last and last.convergence_error,
        "mu_residual": last and last.mu_residual,
        "seconds": result.seconds,
        "misfit": result.misfit,
        "held_out_score": result.held_out_score,
        "device": result.device,
        **grid_facts(result.volume.shape, result.geometry),
        "pupil": result.pupil._asdict(),
        "setup": result.setup and result.setup._asdict(),
        "calibration": calibration_facts(result.calibration, result.settings.q),
        "noise_variance": result.noise_variance,
        "instrument": result.instrument.model_dump(exclude_none=True),
        "settings": result.settings.model_dump(),
        "software_version": result.software_version,
        "notes": result.messages,
    }


def describe_grid(shape: tuple[int, ...], geometry: Geometry) -> str:
    voxels = f"{' x '.join(map(str, shape))} voxels (z, y, x)"
    if geometry.unit != "m":
        return voxels
    return f"{voxels} of {' x '.join(f'{size * 1e3:.3g}' for size in geometry.voxel_size)} mm"


def describe_setup(setup: Setup) -> list[tuple[str, object]]:
    """Rows for a table: where the camera sat, and what was corrected."""
    camera = [f"{setup.plane} plane" if setup.object_box is None else "lensless", f"aperture: {setup.pupil_shape}"]
    for word, metres in (("focused at", setup.distance), ("refocused by", setup.refocus)):
        camera += [f"{word} {format_rounded(metres, 'm', 4)}"] if metres else []
    rows: list[tuple[str, object]] = [("Camera", ", ".join(camera))]
    if setup.object_box:
        rows.append(("Object box", " ".join(f"{edge:.3f}" for edge in setup.object_box) + " cycles/pixel"))
    return [*rows, ("Camera corrections", ", ".join(setup.corrections) or "none needed")]


def describe_calibration(calibration: Calibration | None, q: float) -> list[tuple[str, object]]:
    """Rows for a table: each phase error's size, and what became of it."""
    if calibration is None or all(status == "off" for _, status in calibration.findings):
        return [("Calibration", "off")]
    return [(row.name.capitalize(), row.text) for row in report.rows(calibration, q)]


def describe_instrument(instrument: Instrument) -> str:
    figures = [
        f"{name.replace('_', ' ')} {format_quantity(value, unit_of(Instrument.model_fields[name]))}"
        for name, value in instrument.model_dump(exclude_none=True).items()
    ]
    return ", ".join(figures) or "unknown"


def describe_run(result: Result) -> str:
    settings, steps = result.settings, len(result.history)
    method = settings.method if settings.method == "speckle-average" else f"{settings.method}, {settings.prior} prior"
    ending = f", convergence error {result.history[-1].convergence_error:.2g}" if steps else ""
    ending += f", held-out score {result.held_out_score:.4f}" if result.held_out_score is not None else ""
    return f"{method}, {steps} iteration{'s' * (steps != 1)}{ending}, {result.seconds:.1f} s on {result.device}"

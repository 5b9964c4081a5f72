"""A study's reconstructions, kept on disk so that none is made twice."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_clamp.config.settings import Settings
from napari_clamp.files import load_result, save_result
from napari_clamp.model import Measurement, Result
from napari_clamp.networks.weight_files import SHIPPED
from napari_clamp.pipeline.api import reconstruct
from napari_clamp.pipeline.compare.variants import label_of, variant_settings


class Runs:
    """A run is reused only for the same data, settings and network."""

    def __init__(self, folder: Path, base: Settings | None, report: Callable[[str], None]) -> None:
        self.folder = folder / "runs"
        self.folder.mkdir(exist_ok=True)
        self.base = base or Settings()
        self.report = report

    def result(self, measurement: Measurement, variant: str, q: float = 2.0, **changes: Any) -> Result:
        settings = variant_settings(variant, q, self.base).replace(**changes).resolved()
        path = self.folder / f"{variant}-{_fingerprint(measurement, settings)}.clamp"
        if path.exists():
            return load_result(path)
        result = reconstruct(measurement, settings)
        save_result(result, path)
        self.report(
            f"{measurement.name}: {label_of(settings)}: {len(result.history)} iterations, {result.seconds:.1f} s"
        )
        return result


def _fingerprint(measurement: Measurement, settings: Settings) -> str:
    digest = hashlib.sha256(measurement.samples.tobytes())
    digest.update(f"{measurement.noise_variance} {measurement.pupil} {settings.model_dump_json()}".encode())
    weights = Path(settings.weights).expanduser() if settings.weights else SHIPPED / f"{settings.prior}.safetensors"
    if weights.is_file():
        digest.update(weights.read_bytes())
    return digest.hexdigest()[:16]

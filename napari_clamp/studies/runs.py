"""A study's reconstructions, kept on disk so that none is made twice."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari_clamp
from napari_clamp.config.settings import Settings
from napari_clamp.files import load_result, save_result
from napari_clamp.model import Measurement, Result
from napari_clamp.networks.weight_files import SHIPPED
from napari_clamp.pipeline.compare.variants import label_of, variant_settings
from napari_clamp.pipeline.reconstruction import Reconstruction


class Runs:
    """A run is reused only for the same data, settings, network and source code."""

    def __init__(self, folder: Path, base: Settings | None, report: Callable[[str], None]) -> None:
        self.folder = folder / "runs"
        self.folder.mkdir(exist_ok=True)
        self.base = base or Settings()
        self.report = report
        self._code = _source_digest()

    def result(
        self, measurement: Measurement, variant: str, q: float = 2.0, *, gate_noise: bool = True, **changes: Any
    ) -> Result:
        settings = variant_settings(variant, q, self.base).replace(**changes).resolved()
        key = _fingerprint(measurement, settings, f"{self._code} {gate_noise}")
        path = self.folder / f"{variant}-{key}.clamp"
        if path.exists():
            return load_result(path)
        run = Reconstruction(measurement, settings, gate_noise=gate_noise)
        run.run()
        result = run.result()
        save_result(result, path)
        self.report(
            f"{measurement.name}: {label_of(settings)}: {len(result.history)} iterations, {result.seconds:.1f} s"
        )
        return result


def _source_digest() -> str:
    """Of every module in the package, since the version number stays the same from commit to commit."""
    package, digest = Path(napari_clamp.__file__).parent, hashlib.sha256()
    for module in sorted(package.rglob("*.py")):
        if module.is_file():  # an editor's lock file may be a link to nothing
            digest.update(module.relative_to(package).as_posix().encode() + b"\0" + module.read_bytes())
    return digest.hexdigest()


def _fingerprint(measurement: Measurement, settings: Settings, context: str) -> str:
    digest = hashlib.sha256(measurement.samples.tobytes())
    digest.update(context.encode())
    digest.update(f"{measurement.noise_variance} {measurement.pupil} {settings.model_dump_json()}".encode())
    shipped = sorted(SHIPPED.glob(f"{settings.prior}*.safetensors"))
    for weights in filter(Path.is_file, [Path(settings.weights).expanduser()] if settings.weights else shipped):
        digest.update(weights.read_bytes())
    return digest.hexdigest()[:16]

"""Sharp, speckle-free 3D images from coherent lidar holograms.

The names in __all__ are the public API. They load on first use, so importing this needs neither torch nor Qt.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_clamp.config.instrument import Instrument
    from napari_clamp.config.settings import Settings
    from napari_clamp.errors import ClampError, InputError
    from napari_clamp.files import load_result, load_settings
    from napari_clamp.model import Recording, Result
    from napari_clamp.pipeline.api import load, reconstruct, save
    from napari_clamp.simulation import sample
    from napari_clamp.solver.mace import MajorizedMACE

__version__ = "0.1.0"
__all__ = [
    "ClampError",
    "InputError",
    "Instrument",
    "MajorizedMACE",
    "Recording",
    "Result",
    "Settings",
    "load",
    "load_result",
    "load_settings",
    "reconstruct",
    "sample",
    "save",
]
_HOMES = {
    "errors": ("ClampError", "InputError"),
    "files": ("load_result", "load_settings"),
    "config.instrument": ("Instrument",),
    "model": ("Recording", "Result"),
    "pipeline.api": ("load", "reconstruct", "save"),
    "config.settings": ("Settings",),
    "simulation": ("sample",),
    "solver.mace": ("MajorizedMACE",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

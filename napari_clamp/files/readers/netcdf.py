"""Classic netCDF. From version 4 on, netCDF is HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.files.lazy_array import Stored
from napari_clamp.files.readers.attributes import decoded, named_axes
from napari_clamp.files.readers.named import choose_array


@contextmanager
def open_netcdf(path: Path, settings: Settings) -> Iterator[Stored]:
    from scipy.io import netcdf_file

    with path.open("rb") as handle, netcdf_file(handle, mmap=True) as file:
        yield choose_array({name: _as_stored(file, name) for name in file.variables}, path, settings)


def _as_stored(file: Any, name: str) -> Stored:
    # The file closes only if nothing refers to its mapping, so each read looks the variable up, and copies.
    variable = file.variables[name]
    axes = named_axes({"dimensions": variable.dimensions}, len(variable.shape))
    stored = Stored(variable.shape, variable.data.dtype, lambda box: np.array(file.variables[name].data[box]), axes)
    return decoded(stored, vars(variable))

"""MATLAB files. Either version is shown with its axes in the order that MATLAB's `size` gives."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_clamp.files.lazy_array import Stored, all_at_once, in_memory
from napari_clamp.files.read_errors import check_length
from napari_clamp.files.readers import hdf5
from napari_clamp.files.readers.named import choose_array
from napari_clamp.settings import Settings

_NUMERIC_CLASSES = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_HEADER_BYTES = 128


@contextmanager
def open_v5(path: Path, settings: Settings) -> Iterator[Stored]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        with path.open("rb") as file:
            return loadmat(file, variable_names=[name])[name]

    _check_complete(path)
    with path.open("rb") as file:
        variables = whosmat(file)
    arrays = {}
    for name, shape, kind in variables:
        if kind in _NUMERIC_CLASSES:
            arrays[name] = all_at_once(path, shape, np.dtype(kind), partial(load, name))
        elif kind in ("struct", "cell") and settings.dataset not in [variable[0] for variable in variables]:
            # What these hold has no header of its own, so the file's size stands for theirs.
            nest = all_at_once(path, (path.stat().st_size,), np.dtype("u1"), partial(load, name))
            arrays.update(_nested_v5(name, nest.read(())))
    yield choose_array({name: replace(array, from_matlab=True) for name, array in arrays.items()}, path, settings)


def _check_complete(path: Path) -> None:
    """SciPy lists the variables of a cut file as if those that are left were all."""
    check_length(path, _HEADER_BYTES)
    with path.open("rb") as file:
        little_endian = file.read(_HEADER_BYTES).endswith(b"IM")
        while len(tag := file.read(8)) == 8:
            check_length(path, file.seek(int.from_bytes(tag[4:], "little" if little_endian else "big"), 1))


def _nested_v5(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield name, in_memory(value)
        return
    for number, item in enumerate(value.ravel(order="F"), 1):
        place = name if value.dtype.names and value.size == 1 else f"{name}/{number}"
        for field in value.dtype.names or ():
            yield from _nested_v5(f"{place}/{field}", item[field])
        if not value.dtype.names:
            yield from _nested_v5(place, item)


@contextmanager
def open_v73(path: Path, settings: Settings) -> Iterator[Stored]:
    import h5py

    with h5py.File(path, "r") as file:
        arrays: dict[str, Stored] = {}
        for name, dataset in hdf5.datasets(file).items():
            if name.startswith("#"):  # the contents of cells and objects, which are reached by reference
                continue
            if h5py.check_ref_dtype(dataset.dtype) is None:
                arrays.update(_numeric_v73(name, dataset, path))
                continue
            for number, reference in enumerate(dataset[()].ravel(), 1):
                if isinstance(item := file[reference], h5py.Dataset):
                    arrays.update(_numeric_v73(f"{name}/{number}", item, path))
        yield choose_array(arrays, path, settings)


def _numeric_v73(name: str, dataset: Any, path: Path) -> dict[str, Stored]:
    kind = dataset.attrs.get("MATLAB_class", "double")
    if (kind.decode() if isinstance(kind, bytes) else kind) not in _NUMERIC_CLASSES or "MATLAB_empty" in dataset.attrs:
        return {}
    on_disk = hdf5.as_stored(dataset, path)
    return {name: Stored(on_disk.shape[::-1], on_disk.dtype, lambda box: on_disk.read(box[::-1]).T, from_matlab=True)}

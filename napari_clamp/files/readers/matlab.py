"""MATLAB files from v4 to v7. Every version is shown with its axes in the order that MATLAB's `size` gives."""

import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.files.lazy_array import Stored, all_at_once, check_fits_whole, in_memory
from napari_clamp.files.read_errors import check_length
from napari_clamp.files.readers.named import choose_array

NUMERIC_CLASSES = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
OBJECTS = "the contents of MATLAB objects, such as tables"
_HEADER_BYTES = 128
_LISTED_BYTES = 65536  # of a variable: enough for its name and shape, compressed or not
_COMPRESSED = 15  # a type of element
_OPAQUE, _COMPLEX = 17, 0x800  # a class, and a bit, in an array's flags


@contextmanager
def open_v4(path: Path, settings: Settings) -> Iterator[Stored]:
    variables = _load_unlisted(path, None)
    arrays = {name: in_memory(value) for name, value in variables.items() if isinstance(value, np.ndarray)}
    yield choose_array({name: replace(array, from_matlab=True) for name, array in arrays.items()}, path, settings)


@contextmanager
def open_v5(path: Path, settings: Settings) -> Iterator[Stored]:
    variables = list(_variables(path))
    arrays: dict[str, Stored] = {}
    cells: dict[str, tuple[int, ...]] = {}
    unread = {}
    wanted = re.split(r"[/.{(]", (settings.dataset or "").strip("/"))[0]
    is_named = any(name == wanted for name, *_ in variables)
    for name, shape, kind, is_complex, size in variables:
        if name == "__function_workspace__":
            unread[OBJECTS] = size
        elif kind in NUMERIC_CLASSES:
            dtype = np.result_type(kind, np.complex64) if is_complex else np.dtype(kind)
            arrays[name] = all_at_once(path, shape, dtype, partial(_load, path, name))
        elif kind in ("struct", "cell", "object") and (name == wanted or not is_named):
            arrays.update(_nested(name, _load_unlisted(path, name)[name], cells))
    arrays = {name: replace(array, from_matlab=True) for name, array in arrays.items()}
    yield choose_array(arrays, path, settings, cells, unread)


def _variables(path: Path) -> Iterator[tuple[str, tuple[int, ...], str, bool, int]]:
    """Each variable's name, shape, class, whether it is complex, and its bytes in the file.

    SciPy is shown one at a time: it cannot list an object, and lists a cut file as if what is left were all.
    """
    from scipy.io import whosmat

    check_length(path, _HEADER_BYTES)
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order: Literal["little", "big"] = "little" if header.endswith(b"IM") else "big"
        while len(tag := file.read(8)) == 8:
            size = int.from_bytes(tag[4:], order)
            check_length(path, end := file.tell() + size)
            start = tag + file.read(min(size, _LISTED_BYTES))
            if int.from_bytes(tag[:4], order) == _COMPRESSED:
                start = zlib.decompressobj().decompress(start[8:], _LISTED_BYTES)
            flags = int.from_bytes(start[16:20], order)
            if flags & 0xFF != _OPAQUE:
                name, shape, kind = whosmat(io.BytesIO(header + start))[0]
                yield name, shape, kind, bool(flags & _COMPLEX), max(size, int.from_bytes(start[4:8], order))
            file.seek(end)


def _load(path: Path, name: str) -> np.ndarray:
    from scipy.io import loadmat

    with path.open("rb") as file:
        return loadmat(file, variable_names=[name])[name]


def _load_unlisted(path: Path, name: str | None) -> dict[str, Any]:
    """One variable, or all. Their size is not known beforehand, so the file's stands for it."""
    from scipy.io import loadmat

    check_fits_whole(path, path.stat().st_size)
    with path.open("rb") as file:
        return loadmat(file, variable_names=name and [name])


def _nested(name: str, value: Any, cells: dict[str, tuple[int, ...]]) -> Iterator[tuple[str, Stored]]:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabOpaque):
        return
    if not value.dtype.hasobject:
        yield name, in_memory(value)
        return
    is_one_struct = value.dtype.names and value.size == 1
    if not is_one_struct:
        cells[name] = value.shape
    for number, item in enumerate(np.asarray(value).ravel(order="F"), 1):
        place = name if is_one_struct else f"{name}/{number}"
        for field in value.dtype.names or ():
            yield from _nested(f"{place}/{field}", item[field], cells)
        if not value.dtype.names:
            yield from _nested(place, item, cells)

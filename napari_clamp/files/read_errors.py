"""Turning whatever a format's library raises on a bad file into a plain message."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_clamp.errors import ClampError, InputError

_NOT_THE_CONTENTS = (errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP, errno.EIO, errno.EMFILE, errno.ENOMEM)


def truncated(path: Path, detail: str) -> InputError:
    return InputError(f"{path}: is truncated or damaged ({detail}). Copy it again, or save it again from its source.")


def check_length(path: Path, expected: int) -> None:
    if (size := path.stat().st_size) < expected:
        raise InputError(
            f"{path}: is truncated: it has {size:,} bytes, and its header promises {expected:,}. "
            "Copy it again, or wait until it has been written."
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except ClampError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file or folder. Check the path.") from None
    except (PermissionError, BlockingIOError):
        raise InputError(
            f"{path}: may not be read. Check its permissions, and close any program that is writing it."
        ) from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough free memory to read it. Close other programs.") from None
    except Exception as error:  # a parser that is fed a damaged file may raise anything
        if isinstance(error, OSError) and error.errno in _NOT_THE_CONTENTS:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and the drive.") from None
        raise truncated(path, str(error).partition("\n")[0][:160] or type(error).__name__) from error

"""Writing a file so that a full disk or a kill never damages the one before it."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_clamp.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    # Path.expanduser raises on a file that is merely named ~something.
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path with the same suffix, which becomes `path` only if the block succeeds."""
    target = Path(os.path.realpath(as_path(path)))
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: could not be written ({error.strerror or error}). Any earlier file of that name is unchanged. "
            "Free some space, or save somewhere else."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()

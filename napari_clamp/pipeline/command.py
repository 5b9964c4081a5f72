"""The flag of each setting, and the command that repeats a run."""

import os
import re
import shlex
from collections.abc import Iterator

from pydantic.fields import FieldInfo

from napari_clamp.config.fields import unit_of
from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.config.units import format_quantity
from napari_clamp.files.atomic import PathLike

PROGRAM = "napari-clamp"
_OTHER_FLAGS = {"instrument.aperture": "--aperture-diameter"}  # --aperture is the switch


def flag_of(name: str) -> str:
    """The flag for a field of Settings, or for `instrument.` and a field of Instrument."""
    return _OTHER_FLAGS.get(name) or "--" + name.removeprefix("instrument.").replace("_", "-")


def command_line(source: PathLike, settings: Settings, output: PathLike) -> str:
    """The line that repeats a run, quoted for this system's shell. Settings at their default are left out."""
    words = [PROGRAM, "reconstruct", _path(source), "-o", _path(output), *_flags(settings)]
    return " ".join(map(windows_quote if os.name == "nt" else shlex.quote, words))


def windows_quote(word: str) -> str:
    """Double quotes serve both cmd and PowerShell, unless PowerShell would expand something inside them."""
    if re.fullmatch(r"[\w./\\:=-]+", word, re.ASCII):
        return word
    if re.search(r'[$`"“”„]', word):
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", word) + '"'


def _flags(settings: Settings) -> Iterator[str]:
    for name, value in settings:
        field, flag = Settings.model_fields[name], flag_of(name)
        if value == field.default:
            continue
        if isinstance(value, Instrument):
            for figure, number in value.model_dump(exclude_none=True).items():
                yield from (flag_of(f"instrument.{figure}"), _number(number, Instrument.model_fields[figure]))
        elif isinstance(value, bool):
            yield flag if value else flag.replace("--", "--no-", 1)
        elif isinstance(value, tuple):
            numbers = list(map(repr, value))
            yield from (flag, *numbers) if field.default is None and name != "raw_shape" else (flag, ",".join(numbers))
        elif isinstance(value, str):
            yield from [f"{flag}={value}"] if value.startswith("-") else (flag, value)
        else:
            yield from (flag, str(value) if isinstance(value, int) else _number(value, field))


def _number(value: float, field: FieldInfo) -> str:
    """Lengths and rates get their unit. It is spelt in ASCII, which survives any terminal."""
    unit = unit_of(field)
    return format_quantity(value, unit if unit.isascii() else "").replace(" ", "").replace("µ", "u")


def _path(path: PathLike) -> str:
    text = os.fspath(path)
    return f".{os.sep}{text}" if text.startswith("-") else text

"""One setting from the text that was typed for it, in the dock, on the command line or in a file."""

import difflib
import re
from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError

from napari_clamp.config.fields import kind_of, unit_of
from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.config.units import parse_quantity, split_quantity
from napari_clamp.errors import InputError

SWITCH_WORDS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
# A bare number is in SI units. Outside these bounds it is far likelier that the unit was forgotten.
_BARE_BOUNDS = {
    "wavelength": (1e-8, 1e-2, "1550 nm"),
    "aperture": (0.0, 0.5, "6.4 mm"),
    "frequency_step": (1e4, float("inf"), "0.15 GHz"),
    "chirp_rate": (1e6, float("inf"), "117.9 THz/s"),
    "focal_length": (0.0, 10.0, "182 mm"),
    "pixel_pitch": (0.0, 1e-3, "20 µm"),
}
_LONGEST_RANGE = 100_000


def parse_field(name: str, text: str) -> Any:
    """The checked value of a field of Settings or Instrument. Empty text gives the default.

    Both have an `aperture`: the instrument's is `instrument.aperture`, and its other fields may be named so too.
    """
    figure = name.removeprefix("instrument.")
    is_figure = figure in Instrument.model_fields and (figure != name or name not in Settings.model_fields)
    if not is_figure and name not in Settings.model_fields:
        known = [*Settings.model_fields, *Instrument.model_fields]
        raise InputError(f"there is no setting named {name!r}. {suggestion(figure, known)}".strip())
    try:
        value = _figure(figure, text.strip()) if is_figure else _setting(name, text.strip())
    except InputError as error:
        raise InputError(f"{figure}: {str(error).rstrip('.')}.".replace("?.", "?")) from None
    return value if is_figure else getattr(Settings().replace(**{name: value}), name)


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f"Did you mean {close[0]!r}?" if close else ""


def _figure(name: str, text: str) -> float | None:
    if text.lower() in ("", "none", "unknown"):
        return None
    unit = unit_of(Instrument.model_fields[name])
    value = parse_quantity(text, unit)
    try:
        Instrument.model_validate({name: value})
    except ValidationError:
        raise InputError(f"{text!r} must be more than zero") from None
    low, high, example = _BARE_BOUNDS.get(name, (0.0, float("inf"), ""))
    if not split_quantity(text)[1] and not low <= value <= high:
        raise InputError(f"{text} with no unit would be {text} {unit}. Give the unit, as in {example}")
    return value


def _setting(name: str, text: str) -> Any:
    field = Settings.model_fields[name]
    kind, optional = kind_of(field), field.default is None
    if text.lower() == "auto" and Literal["auto"] in get_args(field.annotation):
        return "auto"
    if not text:
        return field.default
    if get_origin(kind) is Literal:
        return None if optional and text.lower() == "auto" else _choice(text, get_args(kind))
    if kind is str:
        return text.lower() if name in ("axes", "device") else text
    if text.lower() in ("auto", "none") and kind is not bool:
        return field.default
    if get_origin(kind) is tuple:
        return _numbers(name, text, get_args(kind))
    if kind is bool:
        return SWITCH_WORDS[_choice(text, tuple(SWITCH_WORDS))]
    return _whole(text) if kind is int else parse_quantity(text, unit_of(field))


def _choice(text: str, choices: tuple[str, ...]) -> str:
    word = re.sub(r"[\s_]+", "-", text.lower())
    if word not in choices:
        raise InputError(f"{text!r} is not one of {', '.join(choices)}. {suggestion(word, choices)}".strip())
    return word


def _whole(text: str) -> int:
    number, rest = split_quantity(text)
    if rest or number != number.to_integral_value():
        raise InputError(f"{text!r} is not a whole number")
    return int(number)


def _numbers(name: str, text: str, kinds: tuple[Any, ...]) -> tuple[float, ...]:
    separators = r"[\s,;x×]+" if name == "raw_shape" else r"[\s,;:]+" if name == "crop" else r"[\s,;]+"
    tight = re.sub(r"(?<=\d)\s*[-–]\s*(?=\d)", "-", text) if name.startswith("skip_") else text
    words = [word for word in re.split(separators, tight.strip("[]() ").lower()) if word]
    if Ellipsis not in kinds and len(words) != len(kinds):
        comma = kinds[0] is float and len(words) > len(kinds) and "," in text
        hint = " Use a point in place of a decimal comma" if comma else ""
        raise InputError(f"{text!r} should be {len(kinds)} numbers, not {len(words)}.{hint}")
    if kinds[0] is float:
        return tuple(parse_quantity(word, "") for word in words)
    numbers: list[int] = []
    for word in words:
        if name.startswith("skip_") and (span := re.fullmatch(r"(\d+)-(\d+)", word)):
            first, last = int(span[1]), int(span[2])
            if not 0 <= last - first < _LONGEST_RANGE:
                raise InputError(f"{word!r} should run from the first to the last that is left out, as in 3-5")
            numbers += range(first, last + 1)
        else:
            numbers.append(_whole(word))
    return tuple(numbers)

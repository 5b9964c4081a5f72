"""Numbers with units, as people type and read them."""

import math
import re
import unicodedata
from decimal import Decimal
from functools import cache
from typing import Any

from napari_clamp.errors import InputError

_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)", re.ASCII | re.DOTALL)
_UNIT = re.compile(r"(?:[^\W\d]|[/ *]|\^?-1|(?<=[a-z])\^?2)+")
_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T", 15: "P"}
_EXAMPLES = {"m": "30 mm", "Hz": "0.15 GHz", "Hz/s": "117.9 THz/s"}
SI_UNITS = tuple(_EXAMPLES)  # those that are typed and shown with a prefix


def split_quantity(text: str) -> tuple[Decimal, str]:
    """The number, and whatever follows it."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    if re.match(r"[-+]?\d*(\.\d+)*,\d", plain):
        example = f": write {plain.replace(',', '.')}" if plain.count(",") == 1 and "." not in plain else ""
        raise InputError(
            f"{text.strip()!r} has a comma in its number. Use a point in place of a decimal comma{example}, "
            "and nothing between thousands"
        )
    match = _QUANTITY.fullmatch(plain)
    if not match or (match[2] and not _UNIT.fullmatch(match[2])):
        raise InputError(f"{text.strip()!r} is not a number" + (", or a number and a unit" if match else ""))
    return Decimal(match[1].replace("_", "")), match[2]


def parse_quantity(text: str, unit: str) -> float:
    """The value of a text such as `1550 nm`, in `unit`. A bare number is taken to be in `unit` already."""
    number, typed_unit = split_quantity(text)
    if typed_unit and typed_unit != unicodedata.normalize("NFKC", unit):
        if unit not in _EXAMPLES:
            raise InputError(f"{text.strip()!r} should be a plain number, with no unit")
        # In decimal, so that 1550 nm is the very same float as 1550e-9.
        number *= Decimal(f"{_factor(typed_unit, unit):.14g}")
    if not math.isfinite(value := float(number)):
        raise InputError(f"{text.strip()!r} is too large")
    return value


def format_quantity(value: float, unit: str) -> str:
    """A short text that `parse_quantity` turns back into exactly `value`."""
    if unit not in _EXAMPLES or not math.isfinite(value):
        return f"{float(value)!r}".removesuffix(".0") + (f" {unit}" if unit else "")
    number = Decimal(repr(float(value)))
    power = min(max(3 * (number.adjusted() // 3), -9), 0 if unit == "m" else 15) if value else 0
    if unit == "m" and 1e-6 <= value < 2.2e-6:
        power = -9  # lidar wavelengths are spoken of in nanometres
    if unit != "m":
        power = max(power, 0)
    return f"{number.scaleb(-power).normalize():f} {_PREFIXES[power]}{unit}"


def format_rounded(value: float, unit: str, digits: int) -> str:
    """For showing a value that was found or derived, to this many significant digits."""
    return format_quantity(float(f"{value:.{digits}g}"), unit)


def _factor(typed_unit: str, unit: str) -> float:
    # Nobody means millihertz, or nanomolar, so these are read whatever their case.
    spelling = re.sub(r"(?i)\b([kmgtp]?)hz\b", lambda hz: hz[1].upper().replace("K", "k") + "Hz", typed_unit)
    spelling = re.sub(r"(?i)\b([nuμmc]?m|[nuμm]?s|fps)\b", lambda word: word[0].lower(), spelling)
    spelling = re.sub(r"(?<=[a-z])-1", "^-1", spelling).replace("fps", "Hz")
    for power, prefix in (*_PREFIXES.items(), (-6, "u"), (-6, "μ"), (-2, "c")):
        if spelling == prefix + unit:  # the usual units, for which Pint would take half a second to load
            return 10.0**power
    registry = _registry()
    try:
        return float(registry.Quantity(1.0, spelling).to(unit).magnitude)
    except Exception:  # pint's parser raises many kinds
        raise InputError(
            f"{typed_unit!r} is not a unit that converts to {unit}. Write it like {_EXAMPLES[unit]}"
        ) from None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()

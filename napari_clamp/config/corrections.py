"""The names of the phase corrections, and what the setting `calibrate` asks of them."""

import re
from typing import Any, Literal, get_args

Correction = Literal["pistons", "bend", "aberration", "turbulence", "drift"]
CORRECTIONS: tuple[Correction, ...] = get_args(Correction)
_OTHER_WORDS = {
    **dict.fromkeys(("", "true", "yes", "on", "1"), "auto"),
    **dict.fromkeys(("false", "no", "none", "0"), "off"),
    **dict.fromkeys(("piston", "vibration", "hops"), "pistons"),
}


def spelt_out(value: Any) -> str:
    """The one spelling of "auto", "off" or some corrections, given as text, as a switch or as a list."""
    is_list = isinstance(value, list | tuple | set | frozenset)
    text = (",".join(map(str, value)) or "off") if is_list else "off" if value is None else str(value)
    text = "off" if text == "[]" else text  # an empty list, from a settings file
    words = {_OTHER_WORDS.get(word, word) for word in re.findall(r"[^\s,;+'\"\[\]]+", text.lower()) or [""]}
    if words in ({"auto"}, {"off"}):
        return words.pop()
    if words == {"all"}:
        return ",".join(CORRECTIONS)
    if not words <= set(CORRECTIONS):
        raise ValueError(f"give auto, off, or any of {', '.join(CORRECTIONS)}, with commas between")
    return ",".join(name for name in CORRECTIONS if name in words)


def forced_by(calibrate: str) -> frozenset[Correction]:
    """Those that the setting names, which are applied whether or not the data shows them."""
    return frozenset(name for name in CORRECTIONS if name in calibrate.split(","))

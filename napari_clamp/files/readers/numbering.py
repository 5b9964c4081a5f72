"""The numbers in a series of names, and the order and the looks that they give."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

from napari_clamp.errors import InputError

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def in_natural_order(names: Iterable[str]) -> list[str]:
    """frame2 before frame10. Among names that differ only in numbers, also -2 before 1, and 0.35 before 0.7."""
    from natsort import natsorted, ns

    ordered = natsorted(sorted(names), alg=ns.IGNORECASE | ns.PATH)
    if not (columns := _columns(ordered)):
        return ordered
    keys = dict(zip(ordered, zip(*map(_values, columns), strict=True), strict=True))
    return sorted(ordered, key=keys.__getitem__)


def look_major(members: list[Path]) -> tuple[list[Path], int] | None:
    """For names such as look2_frame07: the files in order of look and then frame, and the number of looks."""
    numbers = _look_numbers([member.stem for member in members])
    if numbers is None:
        return None
    looks, counts = dict(zip(members, numbers, strict=True)), Counter(numbers)
    (fullest, most), *_, (emptiest, least) = counts.most_common() * 2
    if most != least:
        raise InputError(
            f"{members[0].parent}: holds looks of mixed lengths: look {fullest} has {most} frames, and look {emptiest} "
            f"has {least}. Add the missing frames, or take that look out."
        )
    return sorted(members, key=looks.__getitem__), len(counts)


def _look_numbers(stems: list[str]) -> list[int] | None:
    """The number after "look", or else the one other counter in names whose number after "frame" starts over."""
    if looks := _labelled(stems, "look"):
        return looks
    frames = _labelled(stems, "frame")
    counters = [column for column in _columns(stems) if len(set(column)) > 1]
    if not frames or len(counters) != 2 or any("." in word for column in counters for word in column):
        return None
    first, second = ([abs(int(word)) for word in column] for column in counters)
    others = second if first == frames else first
    return others if frames in (first, second) and len(set(frames)) * len(set(others)) == len(stems) else None


def _labelled(stems: list[str], label: str) -> list[int] | None:
    found = [int(match[1]) for stem in stems if (match := re.search(label + r"[\W_]*(\d+)", stem, re.IGNORECASE))]
    return found if len(found) == len(stems) else None


def _columns(names: list[str]) -> list[tuple[str, ...]]:
    """For each place that holds a number, its text in every name. Empty unless the names differ in nothing else."""
    if len({tuple(_NUMBER.split(name)) for name in names}) != 1:
        return []
    return list(zip(*map(_NUMBER.findall, names), strict=True))


def _values(words: Sequence[str]) -> list[tuple[Decimal, ...]]:
    if all(word.startswith("-") for word in words):  # a hyphen, as in frame-1
        words = [word[1:] for word in words]
    # A decimal is not written both as 1.9 and as 1.10, so these are two counters.
    uneven = len({len(word.partition(".")[2]) for word in words}) > 1
    counters = uneven and any(re.search(r"\.\d+0$", word) for word in words)
    return [tuple(map(Decimal, word.split(".") if counters else [word])) for word in words]

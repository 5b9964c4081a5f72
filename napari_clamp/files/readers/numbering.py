"""The numbers in a series of names, and the order and the looks that they give."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from napari_clamp.errors import InputError

# An exponent needs a sign or a point before it, since s1e2 may be two counters.
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+(?:[eE][-+]?\d{1,3}(?!\d))?|[eE][-+]\d{1,3}(?!\d))?")
_PLAIN_POINT = re.compile(r"(?<=\d)[,pP·](?=\d)")
_DOUBTFUL_POINTS = ("_", "-", " ", "d", "dot", "pt")  # these part counters too


def in_natural_order(names: Iterable[str]) -> list[str]:
    """frame2 before frame10. Among names that differ only in numbers, also -2 before 1, and 0.35 before 0.7."""
    from natsort import natsorted, ns

    ordered = natsorted(sorted(names), alg=ns.IGNORECASE | ns.PATH)
    if not (columns := _columns(with_points(ordered))):
        return ordered
    keys = dict(zip(ordered, zip(*map(_values, columns), strict=True), strict=True))
    return sorted(ordered, key=keys.__getitem__)


def with_points(names: Sequence[str]) -> list[str]:
    """The names with each decimal point written as one: 1550,05 and 1550p05 and, where it must be so, 1550_05."""
    pointed = [_PLAIN_POINT.sub(".", name) for name in names]
    pieces = [re.split(r"(\d+)", name) for name in pointed]
    readings = (_as_decimals(pieces, place) for place in range(2, max(map(len, pieces), default=0) - 2, 2))
    best = max(filter(None, readings), default=None)
    return with_points(best[1]) if best else pointed


def letters_of(name: str) -> str:
    """What the names in one series share."""
    return re.sub(r"[\W\d_]", "", re.sub(r"(?<=\d)(?:[pd]|dot|pt|e[-+]?)(?=\d)", "", name.casefold()))


def _as_decimals(pieces: list[list[str]], place: int) -> tuple[float, list[str]] | None:
    """If the text at `place` is a decimal point: how even the steps then are, and the names with a point there."""
    most = max(map(len, pieces))
    marks = {name[place] for name in pieces if len(name) == most}
    if len(marks) != 1 or (mark := marks.pop()) not in _DOUBTFUL_POINTS:
        return None
    # A whole number may be written without its fraction.
    filled = [name if len(name) == most else [*name[:place], mark, "", *name[place:]] for name in pieces]
    if len({tuple(text.rstrip("+-") for text in name[::2]) for name in filled}) != 1 or len(filled[0]) != most:
        return None
    numbers = {(name[place - 1], name[place + 1]) for name in filled}
    fractions = {fraction for _, fraction in numbers}
    widths = set(map(len, fractions))
    is_signed = len({name[place - 2].endswith("-") for name in filled}) > 1
    if (len(widths) == 1 and not is_signed) or (len(widths) > 1 and any(re.search(r"\d0$", f) for f in fractions)):
        return None  # the order is the same either way, or there is both a 9 and a 10
    evenness = _evenness([sorted({Decimal(f"{whole}.{fraction}0") for whole, fraction in numbers})])
    counters: dict[str, list[Decimal]] = {}
    for whole, fraction in numbers:
        counters.setdefault(whole, []).append(Decimal(fraction or 0))
    widths.discard(0)
    # A padded counter is never longer than one without its zero, as 05 is beside 1.
    is_certain = any(fraction.startswith("0") and len(fraction) > min(widths) for fraction in fractions)
    is_more_even = evenness == 1 or evenness > 0.15 + _evenness(map(sorted, counters.values()))
    if not (is_certain or len(widths) == 1 or is_more_even):
        return None
    return evenness, ["".join([*name[:place], "." * bool(name[place + 1]), *name[place + 1 :]]) for name in filled]


def _evenness(runs: Iterable[Sequence[Decimal]]) -> float:
    """From 0 if no two steps are the same, to 1 if all are."""
    steps = Counter(after - before for run in runs for before, after in pairwise(run))
    return (max(steps.values()) - 1) / (steps.total() - 1) if steps.total() > 1 else 0.0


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
    if (
        not frames
        or len(counters) != 2
        or not all(word.lstrip("+-").isdecimal() for column in counters for word in column)
    ):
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
    counters = uneven and any(re.search(r"\.\d+0$", word) for word in words) and "e" not in "".join(words).lower()
    return [tuple(map(Decimal, word.split(".") if counters else [word])) for word in words]

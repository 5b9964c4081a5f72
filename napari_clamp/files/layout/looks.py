"""How many looks a flat stack of frames holds."""

from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.layout import statistics
from napari_clamp.files.layout.axes import SMALLEST_SIDE
from napari_clamp.files.lazy_array import Stored

SHORT_STACK = 64  # frames; with no evidence either way, this many are taken as one look
LONGEST_LOOK = 256  # more frames than this with one speckle pattern may well be a repeated chirp
_MOST_EXAMINED = 8192


def find_looks(stack: Stored, name: str) -> tuple[int, str]:
    """The number of looks in a (1, frame, y, x) stack, and a note on how it was decided."""
    total = stack.shape[1]
    examinable = 4 <= total <= _MOST_EXAMINED and min(stack.shape[2:]) >= SMALLEST_SIDE
    count, changes = statistics.count_looks(statistics.likeness(stack, 1)) if examinable else statistics.Looks(None)
    if count == 1 and total <= LONGEST_LOOK:
        return 1, f"The {total} frames share their speckle, so they were read as one look. If not, set --looks."
    if total <= SHORT_STACK and not changes and not count:
        return (
            1,
            f"Nothing tells how many looks the {total} frames hold, so they were read as one. If not, set --looks.",
        )
    hint, choices = "", _divisors(total)
    if count and count > 1:
        # Only a hint: a knock to the target changes the speckle too, and correlated looks hardly do.
        hint = f" The speckle changes every {total // count} frames, which suggests --looks {count}."
        choices.sort(key=lambda looks: looks != count)
    elif changes:
        hint = f" The speckle changes unevenly, at frames {', '.join(map(str, changes[:8]))}: are frames missing?"
    raise AmbiguousInputError(
        f"{name}: holds {total} frames, and does not say how many looks they are. Say so with --looks N, "
        f"where N divides {total}.{hint}",
        "looks",
        [str(looks) for looks in choices],
    )


def check_looks(looks: int, shape: tuple[int, ...], name: str) -> None:
    """Refuse a number of looks that a (look, frame, y, x) shape cannot be cut into."""
    if shape[0] not in (1, looks):
        raise InputError(f"{name}: already holds {shape[0]} looks, not {looks}. Leave --looks out, or set --axes.")
    if shape[0] == 1 and shape[1] % looks:
        raise InputError(
            f"{name}: its {shape[1]} frames do not divide into {looks} looks. "
            f"--looks may be {', '.join(map(str, _divisors(shape[1])))}."
        )


def _divisors(total: int) -> list[int]:
    return [count for count in range(1, min(total, _MOST_EXAMINED) + 1) if total % count == 0]

"""What the speckle has shown to be out of order."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from napari_clamp.message import Message, Setting

_MOST_LISTED = 8
_NOT_MENDED = Message("The frames were left as they are: ", Setting("mend_order", True), " puts them right.")


class Finding(NamedTuple):
    """Three sentences, of which a note has the first and one other."""

    seen: str
    mend: str = ""  # what was done about it, if anything can be
    cure: str = ""  # what the user can do instead
    kind: Literal["interleaved", "partial", "other"] = "other"

    def note(self, mended: bool) -> str:
        return Message(self.seen, " ", self.mend if self.mend and mended else self.cure or _NOT_MENDED)


def listed(noun: str, numbers: Iterable[int]) -> str:
    """As in `frame 3`, or `frames 3, 5`."""
    words = list(map(str, numbers))
    more = f" and {len(words) - _MOST_LISTED} more" if len(words) > _MOST_LISTED else ""
    return f"{noun}{'s' * (len(words) > 1)} {', '.join(words[:_MOST_LISTED])}{more}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"

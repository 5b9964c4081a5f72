"""Text that refers to settings as data, so that each front end can call them by its own names."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self


class Setting(NamedTuple):
    """A field of Settings, or `instrument.` and a field of Instrument, as a message refers to it."""

    name: str
    value: bool | int | float | str | tuple[float, ...] | None = None
    placeholder: str = ""  # stands for a value that the user must choose, as in "N" or "FY FX RADIUS"

    def in_python(self) -> str:
        if words := self.placeholder.split():
            return f"{self.name}={words[0]}" if len(words) == 1 else f"{self.name}=({', '.join(words)})"
        return f"`{self.name}`" if self.value is None else f"{self.name}={self.value!r}"


class Message(str):
    """A text in Python's wording, which keeps the texts and settings that it was made of.

    `+` and `join` keep them too. An f-string, like any other operation, gives only the text.
    """

    parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Setting) -> Self:
        flat = tuple(piece for part in parts for piece in (part.parts if isinstance(part, Message) else [part]))
        message = super().__new__(cls, _spelled(flat, Setting.in_python))
        message.parts = flat
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(other, self) if isinstance(other, str) else NotImplemented

    def join(self, items: Iterable[str | Setting], /) -> "Message":
        return Message(*[part for item in items for part in (self, item)][1:])


def worded(text: str, word: Callable[[Setting], str]) -> str:
    """The plain text, with each of its settings as `word` puts it."""
    return _spelled(Message(text).parts, word)


def settings_in(text: str) -> list[Setting]:
    return [part for part in Message(text).parts if isinstance(part, Setting)]


def to_json(text: str) -> list[Any]:
    return [part._asdict() if isinstance(part, Setting) else part for part in Message(text).parts]


def from_json(parts: list[Any]) -> Message:
    def setting(stored: dict[str, Any]) -> Setting:
        value = stored.get("value")
        return Setting(
            stored["name"], tuple(value) if isinstance(value, list) else value, stored.get("placeholder", "")
        )

    return Message(*(part if isinstance(part, str) else setting(part) for part in parts))


def _spelled(parts: Iterable[str | Setting], word: Callable[[Setting], str]) -> str:
    return "".join(word(part) if isinstance(part, Setting) else part for part in parts)

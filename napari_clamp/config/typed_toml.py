"""TOML as people type it: in any editor's encoding, and with values such as 1550 nm left unquoted."""

import codecs
import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from napari_clamp.errors import InputError

_LARGEST_BYTES = 1_000_000
_UNREADABLE = "\ufffd"
_ASSIGNMENT = re.compile(r"""\s*([\w.\- "']+?)\s*[=:]\s*(.*)""")
_HEADING = re.compile(r"\s*\[\s*([^\[\]]+?)\s*\]\s*(#.*)?")
_QUOTED = re.compile(r"""["'“”„‘’](.*?)["'“”‘’]\s*(#.*)?""")


class Entry(NamedTuple):
    key: str  # in lower case, with underscores, after its table's name and a dot
    text: str
    line: int


def read_entries(path: Path) -> list[Entry]:
    """Every value in the file as text, with the line that it stands on."""
    lines = read_text(path, "TOML text").replace("\u00a0", " ").splitlines()
    entries: dict[str, Entry] = {}
    table, index = "", 0
    while index < len(lines):
        line, number = lines[index].strip(), index + 1
        index += 1
        if not line or line.startswith("#"):
            continue
        if heading := _HEADING.fullmatch(line):
            table = f"{_plain_key(heading[1])}."
            continue
        assignment = _ASSIGNMENT.fullmatch(line)
        if not assignment:
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is not of the form name = value. Start a remark with #."
            )
        value, more_lines = _value(assignment[2], lines[index:])
        index += more_lines
        for key, text in _flatten(table + _plain_key(assignment[1]), value):
            if _UNREADABLE in text:
                raise InputError(f"{path}, line {number}: {text!r} is in an unknown encoding. Save the file as UTF-8.")
            if key in entries:
                raise InputError(f"{path}, line {number}: {key} is already set on line {entries[key].line}. Keep one.")
            entries[key] = Entry(key, text, number)
    return list(entries.values())


def read_text(path: Path, kind: str) -> str:
    """A small file's text, in whichever encoding it is. `kind` is what a refusal says that it is not."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # A code page, and there is no telling which. Signs that Windows' pages share are kept, and letters are not.
        text = re.sub(r"[^\x00-\x7fµ²“”„‘’–\u00a0]", _UNREADABLE, data.decode("cp1252", "replace"))
    if "\0" in text or len(data) > _LARGEST_BYTES:
        raise InputError(f"{path}: is not a {kind} file. Save it as plain text, in UTF-8.")
    return re.sub("[\ufeff\u200b\x1a]", "", text)


def _value(text: str, following: list[str]) -> tuple[Any, int]:
    """The value that starts with `text`, and how many more lines it takes up."""
    quoted = _QUOTED.fullmatch(text)
    if quoted and re.match(r"[A-Za-z]:\\[^\\]|\.+\\[^\\]", quoted[1]):
        return quoted[1], 0  # a Windows path, in which \n and \t are no escapes
    for count in range(len(following) + 1 if text.startswith(("[", '"""', "'''")) else 1):
        try:
            return tomllib.loads("\n".join([f"value = {text}", *following[:count]]))["value"], count
        except tomllib.TOMLDecodeError:
            if count < len(following) and "=" in following[count].partition("#")[0]:
                break
    return quoted[1] if quoted else text.partition("#")[0].strip(), 0


def _flatten(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(f"{key}.{_plain_key(name)}", item)
    else:
        yield key, value if isinstance(value, str) else json.dumps(value, default=str).replace('"', "")


def _plain_key(key: str) -> str:
    return ".".join(re.sub(r"[\s\-]+", "_", part.strip("\"' ")) for part in key.lower().split("."))

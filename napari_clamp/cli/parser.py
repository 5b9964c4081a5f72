"""An argument parser that refuses in one line, and reads numbers as people type them."""

import argparse
import difflib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from napari_clamp.errors import InputError

_NEGATIVE = re.compile(r"-\.?\d")
_NUMBERS = re.compile(r"[-+]?\.?\d[\d.,e+-]*")
_UNIT = re.compile(r"[nuµμmck]?m|[kMGTP]?Hz(/[nuµμm]?s)?")


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(prog, description=description, allow_abbrev=False, **options)
        self.most_numbers: dict[str, float] = {}  # of each flag whose one value is a list of numbers

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        arguments, unknown = self.parse_known_args(self._joined(words))
        if unknown:
            self.error(self._unknown(unknown[0], words))
        return arguments

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}{'' if message.endswith(('.', '?')) else '.'} See {self.prog} --help.")

    def _joined(self, words: Sequence[str]) -> list[str]:
        """Makes one word of `--pupil -0.2 0.2 0.1` or `--refocus -30 mm`, in which argparse would see other flags."""
        joined: list[str] = []
        rest = list(words)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            action, values = self._option_string_actions.get(word), []
            if action and action.nargs is None and rest and (_NEGATIVE.match(rest[0]) or _NUMBERS.fullmatch(rest[0])):
                values.append(rest.pop(0))
                while rest and len(values) < self.most_numbers.get(word, 1) and _NUMBERS.fullmatch(rest[0]):
                    values.append(rest.pop(0))
                if rest and _UNIT.fullmatch(rest[0]) and not os.path.lexists(rest[0]):
                    values.append(rest.pop(0))
            joined.append(f"{word}={' '.join(values)}" if values else word)
        return joined + rest

    def _unknown(self, word: str, words: Sequence[str]) -> str:
        if word.startswith("--"):
            flag = word.partition("=")[0]
            close = difflib.get_close_matches(flag, self._option_string_actions, n=1)
            return f"there is no flag {flag}." + (f" Did you mean {close[0]}?" if close else "")
        if "--aperture" in words:
            return f"{word} was not expected. --aperture is a switch; the instrument's is --aperture-diameter."
        return f"{word} was not expected. If it is part of a name with spaces, put that name in quotes."


def path(text: str) -> Path:
    """The type of an argument that names a file or a folder."""
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    return Path(os.path.expanduser(text))  # noqa: PTH111, Path's own raises on a name such as ~draft.npy


def positive(text: str) -> int:
    return _whole(text, 1)


def natural(text: str) -> int:
    return _whole(text, 0)


def _whole(text: str, least: int) -> int:
    if not (text.isdecimal() and least <= int(text) < 2**63):
        raise argparse.ArgumentTypeError(f"{text!r} should be a whole number, {least} or more")
    return int(text)

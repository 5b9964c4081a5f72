"""The errors whose message is meant for the user.

None is a RuntimeError, which napari's workers swallow.
"""

from collections.abc import Sequence


class ClampError(Exception):
    """A failure with a plain message: the cause, and the cure where there is one."""


class InputError(ClampError, ValueError):
    """A file or a setting cannot be used as given."""


class AmbiguousInputError(InputError):
    """The file does not say how to read it. Setting `option`, to one of `choices` if there are any, does."""

    def __init__(self, message: str, option: str = "", choices: Sequence[str] = ()) -> None:
        """`option` is a field of Settings."""
        super().__init__(message)
        self.option = option
        self.choices = tuple(choices)


class InterruptedRunError(ClampError):
    """The caller asked to stop in the middle of a step. The last whole step still stands."""

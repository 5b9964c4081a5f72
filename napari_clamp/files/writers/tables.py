"""CSV files that a spreadsheet opens safely."""

import csv
from collections.abc import Iterable, Sequence

from napari_clamp.files.atomic import PathLike, replacing


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers are written as they are. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    table = [[_inert(cell) for cell in row] for row in (header, *rows)]
    # Excel needs the byte-order mark to see UTF-8, and plain ASCII is better off without it.
    encoding = "utf-8" if all(str(cell).isascii() for row in table for cell in row) else "utf-8-sig"
    with replacing(path) as temporary, temporary.open("w", newline="", encoding=encoding, errors="replace") as file:
        csv.writer(file).writerows(table)


def _inert(cell: object) -> object:
    if cell is None or hasattr(cell, "__float__"):
        return cell
    text = str(cell)
    return f"'{text}" if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")) else text

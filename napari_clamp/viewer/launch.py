"""Start napari with the dock open."""

import sys
from pathlib import Path
from typing import Any

ROOMY = (1400, 820)


def open_window(path: str | Path | None = None, demo: bool = False) -> tuple[Any, Any]:
    """The viewer and its dock, with no event loop yet running."""
    if sys.platform == "win32":
        import torch  # noqa: F401  (after Qt, its DLLs can fail to load)

    import napari

    from napari_clamp.viewer.docks.main_dock import find_dock

    viewer = napari.Viewer(title="napari-clamp")
    dock = find_dock(viewer)
    _make_room(dock.window())
    if path is not None:
        dock.opener.open_path(path, run=demo)
    elif demo:
        dock.opener.open_sample("train", run=True)
    return viewer, dock


def _make_room(window: Any) -> None:
    """napari's first window is so small that the dock would leave the canvas a sliver."""
    screen = window.screen().availableGeometry()
    width, height = ROOMY
    if window.isMaximized() or window.isFullScreen() or window.width() >= width:
        return
    if screen.width() <= width or screen.height() <= height:
        window.showMaximized()
    else:
        window.setGeometry(screen.center().x() - width // 2, screen.center().y() - height // 2, width, height)


def launch(path: str | Path | None = None, demo: bool = False) -> None:
    """Returns when the window is closed. `demo` starts reconstructing: the toy train, if no file is given."""
    viewer, _ = open_window(path, demo)

    import napari

    napari.run()
    del viewer

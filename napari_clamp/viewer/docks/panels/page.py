"""A tab of the dock."""

from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QWidget

from napari_clamp.viewer.session.session import Session


class Page(QWidget):
    """Redraws only while it can be seen, so that hidden tabs cost a run nothing."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self._seen: dict[str, tuple[object, ...]] = {}
        session.updated.connect(self._refresh_if_visible)
        session.settings_changed.connect(self._refresh_if_visible)
        session.recording_changed.connect(self._start_over)

    def refresh(self) -> None:
        raise NotImplementedError

    def is_new(self, key: str, *parts: object) -> bool:
        """Whether any of these objects is not the one that was drawn last under this key."""
        old, self._seen[key] = self._seen.get(key), parts
        return old is None or any(now is not then for now, then in zip(parts, old, strict=True))

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.refresh()

    def _refresh_if_visible(self) -> None:
        if self.isVisible():
            self.refresh()

    def _start_over(self) -> None:
        self._seen.clear()
        self.refresh()

"""The camera's corrections, and which of them changed the data."""

from napari_clamp.model import Setup
from napari_clamp.viewer.docks.controls import Switch, add_row, control
from napari_clamp.viewer.docks.wording import CAMERA, title_of
from napari_clamp.viewer.qt.widgets import Fold, form
from napari_clamp.viewer.session.session import Session

TITLE = "Correct the camera"


class CameraFold(Fold):
    def __init__(self, session: Session) -> None:
        controls = [control(session, name) for name in CAMERA]
        fields = form()
        for one in controls:
            add_row(fields, one)
        super().__init__(TITLE, fields)
        self._switches = [one for one in controls if isinstance(one, Switch)]

    def show_applied(self, setup: Setup | None) -> None:
        applied = [name for name in CAMERA if setup is not None and name in setup.corrections]
        self.set_title(TITLE if setup is None else f"{TITLE} ({len(applied) or 'none'} applied)")
        for switch in self._switches:
            outcome = " (applied)" if switch.name in applied else " (changed nothing)"
            switch.box.setText(title_of(switch.name) + (outcome if setup and switch.box.isChecked() else ""))

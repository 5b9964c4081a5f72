"""The runs of one press of Compare, made in turn on a thread that knows nothing of Qt."""

from collections.abc import Sequence
from queue import SimpleQueue

from napari_clamp.model import Measurement
from napari_clamp.pipeline.comparison import Entry, compare, variant_settings
from napari_clamp.pipeline.variants import label_of
from napari_clamp.settings import Settings
from napari_clamp.viewer.companion import StopFlag
from napari_clamp.viewer.engine import Engine
from napari_clamp.viewer.worker import explain


class Runner:
    def __init__(
        self, measurement: Measurement, variants: Sequence[str], qs: Sequence[float], settings: Settings
    ) -> None:
        self._measurement = measurement
        self._settings = settings
        self.plan = [(name, q, label_of(variant_settings(name, q, settings))) for q in qs for name in variants]
        self.stop = StopFlag()
        self.outcomes: SimpleQueue[Entry | str] = SimpleQueue()  # a finished run, or why it failed
        self.progress = (0.0, "Starting…")

    def run(self) -> None:
        """One run's failure, such as running out of memory at a high q, does not cost the others."""
        for index, (name, q, label) in enumerate(self.plan):
            if self.stop():
                break
            heading = f"{index + 1} of {len(self.plan)}: {label}"
            self.progress = (index / len(self.plan), heading)
            try:
                for update in compare(self._measurement, [name], [q], self._settings, should_stop=self.stop):
                    if update.entry is not None:
                        self.outcomes.put(update.entry)
                    else:
                        share = (update.iteration + 1) / (update.iteration + 1 + max(1, update.remaining))
                        self.progress = ((index + share) / len(self.plan), f"{heading} · iteration {update.iteration + 1}")
            except Exception as error:
                self.outcomes.put(f"{label}: {explain(error)}")
        Engine.release_device_memory()

"""The one thread that owns the solver. It knows nothing of Qt."""

import atexit
import threading
import time

from napari_clamp.errors import ClampError, InterruptedRunError
from napari_clamp.pipeline import failures
from napari_clamp.viewer.session.engine import Engine
from napari_clamp.viewer.session.state import Report, Request

QUIT_WAIT_SECONDS = 2.0
WINDOWS_DLL_FAILURE = 1114


def explain(error: BaseException) -> str:
    """Any failure, as a plain message."""
    if getattr(error, "winerror", None) == WINDOWS_DLL_FAILURE:
        return "PyTorch cannot load after Qt on this computer. Close napari and start it with the napari-clamp command."
    return failures.explain(error)


class Worker:
    """Brings an Engine into line with the newest request, a small piece of work at a time."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._wanted = self._in_hand = Request()
        self._report: Report | None = None
        self._closed = self._resting = False
        self._thread = threading.Thread(target=self._serve, name="napari-clamp worker", daemon=True)
        # Python aborts if it shuts down under a thread that is inside torch.
        atexit.register(self._quit)
        self._thread.start()

    def submit(self, request: Request) -> None:
        with self._changed:
            self._wanted = request
            self._changed.notify()

    def collect(self) -> Report | None:
        """The newest report, once."""
        with self._changed:
            report, self._report = self._report, None
        return report

    def is_busy(self) -> bool:
        with self._changed:
            woken = self._closed or self._wanted is not self._in_hand
            return self._thread.is_alive() and (woken or not self._resting)

    def close(self) -> None:
        """Have the thread end at its next chance, without waiting for it."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _quit(self) -> None:
        self.close()
        self._thread.join(QUIT_WAIT_SECONDS)

    def _should_stop(self) -> bool:
        return self._closed or self._wanted.generation != self._in_hand.generation

    def _serve(self) -> None:
        engine = Engine(self._should_stop)
        settled = False
        while True:
            with self._changed:
                while settled and self._wanted is self._in_hand and not self._closed:
                    self._resting = True
                    self._changed.wait()
                self._resting = False
                if self._closed:
                    break
                request = self._in_hand = self._wanted
            error = ""
            try:
                settled = not engine.advance(request)
            except InterruptedRunError:
                settled = False
            except Exception as failure:
                settled, error = True, explain(failure)
                engine.recover(request, keep_solver=isinstance(failure, ClampError))
            with self._changed:
                self._report = Report(request, engine.snapshot, time.perf_counter(), settled, error)
            if settled:
                engine.release_device_memory()
        engine.forget()
        engine.release_device_memory()
        self._wanted = self._in_hand = Request()
        self._report = None
        atexit.unregister(self._quit)

import threading

import numpy as np
import pytest
import trimesh
from qtpy.QtWidgets import QFileDialog, QMessageBox

import napari_clamp as clamp
from napari_clamp.simulation import SimulationOptions, holography, simulate
from napari_clamp.viewer.docks import simulate_dock
from napari_clamp.viewer.docks.main_dock import find_dock

SMALL = {"size": 32, "frames": 8, "looks": 2}


@pytest.fixture
def simulator(viewer, user, monkeypatch):
    monkeypatch.setitem(simulate_dock.PREVIEW, "size", 32)
    user.choose(user.dock.opener.menu, "Simulate")
    (dock,) = [dock for dock in viewer.window.dock_widgets.values() if isinstance(dock, simulate_dock.SimulateDock)]
    fill_in(dock, **SMALL)
    return dock


@pytest.fixture
def held(monkeypatch):
    """Keeps a simulation, but no preview, waiting. It goes on once `released` is set."""
    fields, reached, released = holography._pupil_fields, threading.Event(), threading.Event()

    def waiting(scene, speckle, camera, *rest):
        if camera.frames > 1:
            reached.set()
            released.wait(60)
        return fields(scene, speckle, camera, *rest)

    monkeypatch.setattr(holography, "_pupil_fields", waiting)
    yield reached, released
    released.set()


def fill_in(dock, **values):
    for name, value in values.items():
        dock.controls[name].field.setText(str(value))


def settle(user, dock):
    user.wait(lambda: not dock.busy)
    user.settle()


def choose_mesh(user, dock, path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    user.click(dock.mesh)
    settle(user, dock)


def test_a_mesh_is_previewed_simulated_as_asked_and_saved(user, simulator, monkeypatch, tmp_path):
    trimesh.creation.box((3, 1, 1)).export(mesh := tmp_path / "<b>part.stl")
    choose_mesh(user, simulator, mesh, monkeypatch)
    assert simulator.window().height() <= 720 and not simulator.simulate.visibleRegion().isEmpty()
    lying = simulator.preview.image.image > 0
    simulator.controls["roll"].slider.setValue(90)
    settle(user, simulator)
    assert np.mean((simulator.preview.image.image > 0) != np.rot90(lying)) < 0.05 < np.mean(lying != np.rot90(lying))

    fill_in(simulator, snr=20, seed=3, drift=0.5, bend=0)
    assert simulator.faults.heading.text().endswith("(1)")
    assert not simulator.controls["light"].native.isEnabled()
    user.click(simulator.simulate)
    settle(user, simulator)
    wanted = simulate(mesh, SimulationOptions(roll=90, snr=20, seed=3, drift=0.5, **SMALL))
    np.testing.assert_array_equal(user.session.recording.frames, wanted.frames)
    assert user.dock.title.text() == "<b>part (simulated)" and user.session.measurement is not None
    assert not user.dock.visibleRegion().isEmpty()

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "scan"), "(*.h5)"))
    user.click(simulator.save)
    settle(user, simulator)
    np.testing.assert_array_equal(clamp.load(tmp_path / "scan.h5").truth, wanted.truth)
    (tmp_path / "scan.h5").write_text("mine")
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
    user.click(simulator.save)
    settle(user, simulator)
    assert (tmp_path / "scan.h5").read_text() == "mine"


def test_bad_input_is_named_and_can_be_mended(user, simulator, monkeypatch, tmp_path):
    fill_in(simulator, looks=0, snr="1,5")
    user.click(simulator.simulate)
    assert "looks = '0'" in simulator.error.text and "snr = '1,5': give a number" in simulator.error.text

    fill_in(simulator, looks=2, snr="")
    (mesh := tmp_path / "part.stl").write_text("not a mesh")
    choose_mesh(user, simulator, mesh, monkeypatch)
    assert "part.stl" in simulator.error.text and simulator.preview.image.image is None
    user.click(simulator.simulate)
    settle(user, simulator)
    assert "part.stl" in simulator.error.text and user.session.recording is None

    trimesh.creation.box().export(mesh)
    choose_mesh(user, simulator, mesh, monkeypatch)
    assert not simulator.error.text and simulator.preview.image.image.any()


@pytest.mark.parametrize("how", ["stop", "close"])
def test_a_simulation_that_is_given_up_opens_nothing(viewer, user, simulator, held, qtbot, how):
    reached, released = held
    user.click(simulator.simulate)
    user.wait(reached.is_set)
    assert not simulator.simulate.isEnabled()
    if how == "stop":
        user.click(simulator.stop)
        assert simulator.simulate.isEnabled()
    else:
        viewer.window.remove_dock_widget(simulator)
    released.set()
    user.wait(lambda: all(thread.name == "napari-clamp worker" for thread in user.threads()))
    qtbot.wait(100)
    assert user.session.recording is None and user.session.opening is None


def test_a_sample_brings_its_own_pose_and_reopens_the_main_dock(viewer, user, simulator):
    fill_in(simulator, yaw=77)
    simulator.scene.setCurrentText("Toy train on a shaky bench (simulated)")
    assert simulator.controls["vibration"].field.placeholderText() == "the scene's own, 1.5"
    simulator.scene.setCurrentText("Hex nut (simulated)")
    viewer.window.remove_dock_widget(user.dock)
    user.click(simulator.simulate)
    user.wait(lambda: not simulator.busy)
    session = find_dock(viewer).session
    user.wait(lambda: session.recording)
    np.testing.assert_array_equal(session.recording.frames, simulate("nut", SimulationOptions(**SMALL)).frames)

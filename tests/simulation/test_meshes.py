import numpy as np
import pytest
import trimesh

from napari_clamp.errors import InputError
from napari_clamp.simulation import MESH_SUFFIXES, SimulationOptions, load_mesh, meshes, render_mesh, simulate

TINY = SimulationOptions(size=32, looks=1)
SQUARE = trimesh.Trimesh([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], [(0, 1, 2), (0, 2, 3)])


def test_a_sphere_has_its_analytic_depth_and_shading():
    depth, reflectivity = render_mesh(trimesh.creation.icosphere(4), 64)
    along = (np.arange(64) + 0.5) / 64 - 0.5
    radius = np.hypot(along[:, None], along)
    inside = radius < 0.37
    height = np.sqrt(0.4**2 - radius[inside] ** 2)
    np.testing.assert_allclose(depth[inside], 0.5 - height, atol=0.002)
    np.testing.assert_allclose(reflectivity[inside], height / 0.4, atol=0.05)
    assert not reflectivity[radius > 0.4].any()


def test_triangles_that_share_an_edge_leave_no_crack():
    assert render_mesh(SQUARE.subdivide().subdivide(), 40).reflectivity.sum() == 32 * 32


def test_y_is_up_and_the_angles_turn_as_their_help_says():
    corner = trimesh.Trimesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(0, 1, 2)])
    upright = render_mesh(corner, 40).reflectivity
    assert upright[33, 6] and not upright[6, 33]
    np.testing.assert_allclose(render_mesh(corner, 40, roll=90).reflectivity, np.rot90(upright))
    tipped, turned = render_mesh(SQUARE, 40, pitch=30).depth, render_mesh(SQUARE, 40, yaw=30).depth
    assert tipped[10, 20] < tipped[30, 20]
    assert turned[20, 30] - turned[20, 10] == pytest.approx(0.5 * np.tan(np.radians(30)))


def test_a_deep_object_is_scaled_to_fit_the_depth_range():
    depth, reflectivity = render_mesh(trimesh.creation.box(), 40, depth_per_width=0.5)
    assert reflectivity.sum() == 16 * 16
    assert depth[20, 20] == pytest.approx(0.1)


def test_drawing_in_batches_changes_nothing(monkeypatch):
    torus = trimesh.creation.torus(1, 0.4)
    whole = render_mesh(torus, 48, yaw=50)
    monkeypatch.setattr(meshes, "_PIXELS_AT_ONCE", 300)
    np.testing.assert_allclose(render_mesh(torus, 48, yaw=50), whole)


@pytest.mark.parametrize("suffix", [*MESH_SUFFIXES, ".STL"])
def test_every_format_gives_the_same_scene(tmp_path, suffix):
    box, path = trimesh.creation.box((1, 2, 3)), tmp_path / f"boîte 1{suffix}"
    box.export(path, file_type=suffix[1:].lower())
    np.testing.assert_allclose(render_mesh(load_mesh(path), 32, 30, 20), render_mesh(box, 32, 30, 20), atol=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("suffix", ["obj", "stl", "off"])
def test_text_meshes_load_in_any_encoding(tmp_path, suffix, encoding):
    text = {
        "obj": "v 0 0 0\nv 1 0 0\nv 0 1 0\n# pièce\nmtllib missing.mtl\nf 1 2 3\n",
        "off": "OFF\n# pièce\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n",
        "stl": "solid pièce\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\n"
        "endloop\nendfacet\nendsolid pièce\n",
    }[suffix]
    path = tmp_path / f"part.{suffix}"
    path.write_text(text, encoding, newline="\r\n")
    assert load_mesh(path).area == pytest.approx(0.5)


def test_a_binary_stl_may_be_padded_and_begin_like_a_text_one(tmp_path):
    path = tmp_path / "box.stl"
    path.write_bytes(b"solid" + trimesh.creation.box().export(file_type="stl")[5:] + bytes(30))
    assert load_mesh(path).area == pytest.approx(6)


@pytest.mark.parametrize("name", ["idler_riser.stl", "locomotive.glb", "nut.obj", "racer.glb"])
def test_public_meshes_simulate(shared_data, name):
    truth = simulate(shared_data / "meshes" / name, TINY).truth
    assert 0.05 < truth.any(axis=0).mean() < 0.8


@pytest.mark.parametrize(
    "name, content, words",
    [
        ("absent.stl", None, "no such file"),
        ("notes.txt", b"hello", "suffix"),
        ("empty.stl", b"", "no triangles"),
        ("points.obj", b"v 0 0 0\nv 1 0 0\n", "no triangles"),
        ("nan.obj", b"v 0 0 nan\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", "NaN"),
        ("text.stl", trimesh.creation.box().export(file_type="stl_ascii")[:600].encode(), "cut short|damaged"),
        ("cut.ply", trimesh.creation.box().export(file_type="ply")[:-20], "cut short|damaged"),
        ("junk.glb", b"not a mesh at all, really", "damaged"),
        ("cut.stl", trimesh.creation.box().export(file_type="stl")[:300], "cut short|damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_mesh_is_refused_by_name(tmp_path, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*({words})"):
        simulate(tmp_path / name, TINY)


def test_a_sheet_seen_edge_on_is_refused(tmp_path):
    SQUARE.export(tmp_path / "sheet.stl")
    with pytest.raises(InputError, match="edge-on"):
        simulate(tmp_path / "sheet.stl", SimulationOptions(size=32, yaw=90, pitch=0))

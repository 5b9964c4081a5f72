"""The sample objects, as meshes with y up. The vehicles face -x."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
import trimesh
from trimesh import Trimesh

Point = Sequence[float]
Painted = tuple[Trimesh, float]
X, Y, Z = np.eye(3)
WHITE, GREY, DARK = 1.0, 0.6, 0.25
SIDES = (-1, 1)


def train() -> Trimesh:
    """A stubby steam engine."""
    boiler = [(0, -0.2), (0.5, -0.17), (0.92, -0.08), (1.02, 0), (1.02, 0.3), (0.92, 0.3), (0.92, 3.6)]
    funnel = [(0.3, 0), (0.3, 0.85), (0.62, 1.45), (0.62, 1.62), (0.44, 1.8), (0.36, 1.8), (0.3, 1.2), (0, 1.2)]
    dome = [(0.36, 0), *((0.36 * np.cos(a), 0.45 + 0.36 * np.sin(a)) for a in np.linspace(0, np.pi / 2, 7))]
    roof = [(x, 4.25 + 0.36 * np.cos(a), 1.35 * np.sin(a)) for x in (0.6, 3.2) for a in np.linspace(-1.5, 1.5, 13)]
    parts = [
        (_turned(boiler, (-2.5, 2.5, 0), X), WHITE),
        (_turned([(0, -0.12), (0.2, -0.08), (0.26, 0.1)], (-2.8, 2.5, 0), X), DARK),
        *((_disk(0.97, 0.14, (x, 2.5, 0), X), GREY) for x in (-1.0, 0.1)),
        (_turned(funnel, (-1.7, 3.2, 0), Y), WHITE),
        (_turned(dome, (-0.35, 3.25, 0), Y), WHITE),
        (_box((-2.7, 1.35, -1.1), (3.0, 1.6, 1.1)), WHITE),
        (_box((-2.3, 0.6, -0.7), (2.7, 1.4, 0.7)), DARK),
        (_box((0.9, 1.6, -1.1), (2.9, 3.05, 1.1)), WHITE),
        (_box((0.9, 4.0, -1.1), (2.9, 4.3, 1.1)), WHITE),
        *((_box((x, 3, z), (x + 0.4, 4.1, z + 0.3)), WHITE) for x, z in product((0.9, 2.5), (-1.1, 0.8))),
        (_box((0.9, 3, -0.15), (1.1, 4.1, 0.15)), WHITE),
        (_box((1.2, 3, -0.7), (2.7, 4.1, 0.7)), DARK),
        (_hull(roof), WHITE),
    ]
    for across in np.linspace(-1, 1, 7):  # the cowcatcher's slats
        parts.append((_rod((-2.7, 1.4, across), (-3.85 + 0.7 * abs(across), 0.2, 1.15 * across), 0.09), WHITE))
    for side in SIDES:
        parts.append((_rod((-3.85, 0.2, 0), (-3.15, 0.2, 1.15 * side), 0.11), WHITE))
        parts += _spoked_wheel(1.15, (1.8, 1.15, 1.25 * side), spokes=8)
        for x in (-1.7, -0.2):
            parts += _spoked_wheel(0.66, (x, 0.66, 1.2 * side), spokes=6)
    return _assemble(parts)


def car() -> Trimesh:
    """A rounded saloon."""
    body = [
        (x, y, z) for (x, y), z in product([(-2.2, 0.8), (-2.1, 1.15), (0, 1.3), (2.1, 1.25), (2.2, 0.8)], (-0.7, 0.7))
    ]
    cabin = [(x, y, side * z) for (x, y, z), side in product(_CABIN, SIDES)]
    foot, top = np.array(_CABIN[0]), np.array(_CABIN[1])
    screen = [
        (x - 0.12, y + 0.1, side * 0.9 * z)
        for x, y, z in (foot + t * (top - foot) for t in (0.2, 0.92))
        for side in SIDES
    ]
    parts = [(_rounded(body, 0.32), WHITE), (_rounded(cabin, 0.14), WHITE), (_rounded(screen, 0.03), DARK)]
    parts += [(_rounded([(x, 0.62, -0.9), (x, 0.62, 0.9)], 0.15), WHITE) for x in (-2.55, 2.55)]
    parts.append((_box((-2.53, 0.85, -0.36), (-2.2, 1.2, 0.36)), DARK))
    for side in SIDES:
        parts.append((_rounded([(-2.32, 1.15, 0.68 * side)], 0.23), WHITE))
        for outline in ([(-0.85, -0.35), (0.25, 0.25)], [(0.5, 0.5), (1.55, 1.1)]):
            pane = [
                (x, y, side * z)
                for pair in outline
                for x, (y, z) in zip(pair, [(1.68, 0.87), (2.25, 0.75)], strict=True)
            ]
            parts.append((_rounded(pane, 0.03), DARK))
        for x in (-1.4, 1.4):
            centre = (x, 0.6, 1.0 * side)
            tyre = [(0.44 + 0.18 * np.cos(a), 0.22 * np.sin(a)) for a in np.linspace(0, 2 * np.pi, 17)]
            parts += [(_disk(0.74, 0.1, centre, Z), DARK), (_turned(tyre, centre, Z), GREY)]
            parts.append((_disk(0.28, 0.44, centre, Z), WHITE))
    return _assemble(parts)


_CABIN = [(-1.15, 1.45, 0.78), (-0.45, 2.3, 0.6), (1.2, 2.3, 0.6), (1.85, 1.45, 0.78)]


def nut() -> Trimesh:
    """A chamfered hexagonal nut with a right-handed thread, its bore along z."""
    half_height, bore, thread_pitch, thread_depth = 0.42, 0.56, 0.21, 0.11
    angle = np.linspace(0, 2 * np.pi, 145)[:, None]
    z = np.linspace(-half_height, half_height, 81)
    thread = bore + thread_depth * (abs((z / thread_pitch - angle / (2 * np.pi)) % 1 - 0.5) * 2 - 0.5)
    flats = np.cos(np.pi / 6)
    hexagon = flats / np.cos(angle % (np.pi / 3) - np.pi / 6)
    outside = np.minimum(hexagon, 0.96 * flats + 1.7 * (half_height - abs(z)))
    radius = np.hstack([thread, outside[:, ::-1], thread[:, :1]])
    height = np.broadcast_to(np.hstack([z, z[::-1], z[:1]]), radius.shape)
    vertices = np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=-1)
    index = np.arange(radius.size).reshape(radius.shape)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    mesh = Trimesh(vertices.reshape(-1, 3), trimesh.geometry.triangulate_quads(quads), process=False)
    # The roots of the thread lie in shadow, which the renderer does not cast.
    x, y, z = mesh.triangles_center.T
    in_root = (np.hypot(x, y) > bore) & (np.hypot(x, y) < bore + thread_depth) & ~np.isclose(abs(z), half_height)
    mesh.face_attributes["albedo"] = np.where(in_root, DARK, WHITE)
    return mesh


def chart() -> Trimesh:
    """A dark board with two rows of three-bar targets, each finer than the last, and a star."""
    parts = [(_box((-50, -50, -1), (50, 50, 0)), 0.08)]
    left = -45.0
    for width in (4.0, 3.0, 2.4, 2.0, 1.6, 1.2):
        for bar in range(3):
            offset = 2 * bar * width
            parts.append((_box((left + offset, 46 - 5 * width, 0), (left + offset + width, 46, 0.01)), WHITE))
            parts.append((_box((left, 21 - offset - width, 0), (left + 5 * width, 21 - offset, 0.01)), WHITE))
        left += 5 * width + 4
    for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        rim = [(20 + 25 * np.cos(a), -21 + 25 * np.sin(a), 0.01) for a in (angle, angle + np.pi / 12)]
        parts.append((Trimesh([(20, -21, 0.01), *rim], [(0, 1, 2)]), WHITE))
    for step, albedo in enumerate((1.0, 0.5, 0.25)):  # blocks of known reflectivity and height
        parts.append((_box((-45, -20 - 13 * step, 0), (-15, -8 - 13 * step, 9 - 3 * step)), albedo))
    return _assemble(parts)


def _assemble(parts: Sequence[Painted]) -> Trimesh:
    mesh = Trimesh(**trimesh.triangles.to_kwargs(np.concatenate([part.triangles for part, _ in parts])), process=False)
    mesh.face_attributes["albedo"] = np.concatenate([np.full(len(part.faces), albedo) for part, albedo in parts])
    return mesh


def _box(low: Point, high: Point) -> Trimesh:
    return trimesh.creation.box(bounds=np.array([low, high]))


def _hull(points: Iterable[Point]) -> Trimesh:
    from scipy.spatial import ConvexHull

    hull = ConvexHull(list(points))
    return Trimesh(hull.points, hull.simplices, process=False)


def _rounded(points: Sequence[Point], radius: float) -> Trimesh:
    ball = trimesh.creation.icosphere(2, radius).vertices
    return _hull((np.array(points)[:, None] + ball).reshape(-1, 3))


def _turned(profile: Sequence[Point], centre: Point, axis: np.ndarray) -> Trimesh:
    """The solid of revolution of (radius, height) pairs."""
    solid = trimesh.creation.revolve(np.array(profile), sections=40, process=False)
    return solid.apply_transform(trimesh.geometry.align_vectors(Z, axis)).apply_translation(centre)


def _disk(radius: float, thickness: float, centre: Point, axis: np.ndarray) -> Trimesh:
    half = thickness / 2
    return _turned([(0, -half), (radius, -half), (radius, half), (0, half)], centre, axis)


def _rod(start: Point, end: Point, radius: float) -> Trimesh:
    return trimesh.creation.cylinder(radius, segment=np.array([start, end]), sections=10, process=False)


def _spoked_wheel(radius: float, centre: Point, spokes: int) -> list[Painted]:
    inner = radius - 0.22
    rim = [(inner, -0.1), (radius, -0.1), (radius, 0.1), (inner, 0.1), (inner, -0.1)]
    parts = [_turned(rim, centre, Z), _disk(0.25 * radius, 0.3, centre, Z)]
    for angle in np.linspace(0, np.pi, spokes // 2, endpoint=False):
        reach = inner * (np.cos(angle) * X + np.sin(angle) * Y)
        parts.append(_rod(centre - reach, centre + reach, 0.085))
    return [*((part, WHITE) for part in parts), (_disk(inner, 0.02, centre, Z), DARK)]

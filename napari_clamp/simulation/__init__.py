"""Scenes, and recording them as holograms with their ground truth."""

from napari_clamp.simulation.meshes import MESH_SUFFIXES, load_mesh, render_mesh
from napari_clamp.simulation.options import SimulationOptions
from napari_clamp.simulation.samples import SAMPLES, sample, simulate
from napari_clamp.simulation.surface import Surface

__all__ = ["MESH_SUFFIXES", "SAMPLES", "SimulationOptions", "Surface", "load_mesh", "render_mesh", "sample", "simulate"]

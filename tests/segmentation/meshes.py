"""Meshes as exporters write them: coarse, in float32, with no groups, and with the triangles in any order."""

import functools

import numpy as np
from manifold3d import Manifold
from OCP.BRepBuilderAPI import BRepBuilderAPI_Copy
from OCP.BRepMesh import BRepMesh_IncrementalMesh

from brdf_jax.cad.repair.booleans import to_mesh
from brdf_jax.cad.shapes import size_of
from brdf_jax.cad.tessellation import stored_mesh
from brdf_jax.fields.part import Part
from brdf_jax.geometry.welding import weld
from tests.reconstruction import parts


def as_stl(mesh, seed=0):
    order = np.random.default_rng(seed).permutation(len(mesh.triangles))
    return Part(mesh.points.astype("f4").astype("f8"), mesh.triangles[order], np.zeros(len(order), int))


def export(shape, chord=5e-4, angle=0.5):
    """`chord` is a share of the size. The labels are the shape's faces, with no seams cut."""
    size, shape = size_of(shape), BRepBuilderAPI_Copy(shape).Shape()
    BRepMesh_IncrementalMesh(shape, chord * size, False, angle, False)
    return weld(stored_mesh(shape), 1e-7 * size)


@functools.lru_cache(8)
def exported(name, seed=0, turned=True):
    """A part of tests/reconstruction/parts.py, and its STL."""
    shape = parts.make(name, seed, turned)
    return shape, as_stl(export(shape))


def of_manifold(solid):
    """manifold3d is OpenSCAD's kernel, and leaves the same points on the chords."""
    return as_stl(to_mesh(solid))


def tube(sides, outer=10.0, inner=4.0, height=12.0):
    return of_manifold(Manifold.cylinder(height, outer, outer, sides) - Manifold.cylinder(height, inner, inner, sides))

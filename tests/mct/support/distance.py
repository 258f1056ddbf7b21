"""How far apart two meshes are."""

import numpy as np
import open3d
import trimesh

SAMPLES = 5000


def mean_distance(one, other, field):
    """The mean of both directions, in the field's cells."""
    meshes = [
        trimesh.Trimesh((mesh.points - field.center) / field.scale / field.cell, mesh.triangles, process=False)
        for mesh in (one, other)
    ]
    means = []
    for source, target in (meshes, meshes[::-1]):
        scene = open3d.t.geometry.RaycastingScene(nthreads=1)
        scene.add_triangles(np.array(target.vertices, "f4"), np.array(target.faces, "u4"))
        samples = np.array(trimesh.sample.sample_surface(source, SAMPLES, seed=0)[0], "f4")
        means.append(scene.compute_distance(samples, nthreads=1).numpy().mean())
    return float(np.mean(means))

"""Scans of real parts: how often they come back right, and how long that takes beside Open3D.

    python -m tests.benchmarks.scans right FOLDER [--every=N] [--noise=0.001] [--mesh] [--sheet=FILE.png]
    python -m tests.benchmarks.scans speed FOLDER [--every=N] [--points=100000]

Each one-solid STEP file of at most 40 faces is turned at random and sampled, with Gaussian noise of `--noise` times its
size and one stray in 500. With `--mesh`, Open3D's Poisson reconstruction of those points is what is rebuilt. A solid is
*right* if it has no more faces than the original, is analytic if that is, has its through-holes, and is within 0.5% of
its size. A verdict is *honest* unless it calls a solid sound that is further off, or has other through-holes.
"""

import argparse
import dataclasses
import time
from pathlib import Path

import numpy as np
import open3d
from scipy.spatial.transform import Rotation

from brdf_jax import BrdfError, Part, rebuild
from brdf_jax.cad.repair.booleans import to_manifold
from brdf_jax.cad.tidiness import is_analytic
from brdf_jax.gallery.deviation import deviation_picture
from brdf_jax.gallery.picture import render
from brdf_jax.gallery.png import save_png
from brdf_jax.gallery.preview import as_drawn
from brdf_jax.geometry.mesh import areas, normals
from brdf_jax.reconstruction.building.meshing import topology_of
from brdf_jax.reconstruction.grading.comparison import Topology
from tests.benchmarks.sheets import contact_sheet
from tests.benchmarks.solids import most_faces
from tests.mct.support.real import real_solids
from tests.reconstruction import checking

RIGHT = 5e-3
SHEET_PARTS, SHEET_COLUMNS, SIDE = 24, 8, 200


def scanned(part, count, noise, random):
    """The part in a new pose, its noisy points, and their true normals."""
    size, turn = np.ptp(part.points, axis=0).max(), Rotation.random(random_state=random)
    part = dataclasses.replace(part, points=turn.apply(part.points))
    weights = areas(corners := part.points[part.triangles])
    chosen = random.choice(len(corners), count, p=weights / weights.sum())
    points = np.einsum("nk,nki->ni", random.dirichlet(np.ones(3), count), corners[chosen])
    return part, points + random.normal(0, noise * size, points.shape), normals(part.points, part.triangles)[chosen]


def with_strays(points, random):
    points[::500] = random.uniform(points.min(axis=0), points.max(axis=0), points[::500].shape)
    return points


def poisson(points, directions=None, depth=8):
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points))
    if directions is None:
        cloud.estimate_normals()
        cloud.orient_normals_consistent_tangent_plane(15)
    else:
        cloud.normals = open3d.utility.Vector3dVector(directions)
    return open3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud.normalize_normals(), depth=depth)[0]


def iou(part, solid):
    one, other = to_manifold(part), to_manifold(solid.tessellate())
    return (one ^ other).volume() / (one + other).volume()


def right(parts, options):
    lines, panels = [], []
    for seed, (name, shape, original, thick) in enumerate(parts):
        part, points, directions = scanned(
            original, options.points, options.noise, random := np.random.default_rng(seed)
        )
        given = with_strays(points.copy(), random)
        if options.mesh:
            mesh = poisson(points, directions, depth=7)
            given = Part(np.array(mesh.vertices), np.array(mesh.triangles), np.zeros(len(mesh.triangles), int))
        line = {"thick": thick, "valid": False, "right": False, "honest": True, "iou": 0.0}
        try:
            solid = rebuild(given)
            is_near = checking.deviation(part, solid) <= RIGHT and topology_of(solid.shape) == Topology.of(part)
            is_lean = solid.num_faces <= most_faces(shape, original)
            is_lean &= not (is_analytic(shape) and "spline" in solid.surfaces)
            line |= {"valid": True, "right": is_near and is_lean, "honest": is_near or not solid.sound}
            line["iou"], drawn = iou(part, solid), as_drawn(solid)
            if options.sheet and len(panels) < SHEET_PARTS:
                cloud = deviation_picture(points, drawn.points[drawn.triangles], solid.tolerance, SIDE)[:, :SIDE]
                panels.append(np.vstack([cloud, render(drawn.points, drawn.triangles, drawn.labels, SIDE)]))
        except BrdfError as error:
            solid = error
        print(name, line, solid, flush=True)
        lines.append(line)
    for title, own in (("all", lines), ("thick", [line for line in lines if line["thick"]])):
        shares = ", ".join(f"{key} {np.mean([line[key] for line in own]):.0%}" for key in ("valid", "right", "honest"))
        print(f"{title} ({len(own)}): {shares}; median IoU {np.median([line['iou'] for line in own]):.4f}")
    if options.sheet:
        save_png(contact_sheet(panels, SHEET_COLUMNS), options.sheet)


def speed(parts, options):
    rebuild(checking.example("ball")[2])  # Starts the worker.
    times = []
    for seed, (name, _, part, _) in enumerate(parts):
        points = with_strays(
            scanned(part, options.points, options.noise, random := np.random.default_rng(seed))[1], random
        )
        times.append([timed(function, points) for function in (rebuild, poisson)])
        print(f"{name}: {times[-1][0]:.1f} s; Open3D {times[-1][1]:.1f} s", flush=True)
    ours, theirs = np.transpose(times)
    print(f"Median {np.median(ours):.1f} s, or {np.median(ours / theirs):.2f} times Open3D's normals and Poisson.")


def timed(function, points):
    start = time.perf_counter()
    function(points)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=["right", "speed"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--points", type=int, default=100_000)
    parser.add_argument("--noise", type=float, default=1e-3)
    parser.add_argument("--mesh", action="store_true")
    parser.add_argument("--sheet", type=Path)
    options = parser.parse_args()
    parts = (own for own in real_solids(options.folder, options.every, max_faces=40) if "#" not in own[0])
    {"right": right, "speed": speed}[options.mode](parts, options)


if __name__ == "__main__":
    main()

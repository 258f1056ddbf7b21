"""`encode` against the paper's recipe of F + 1 whole-grid Open3D queries, and the mesh against the true surfaces.

    python -m tests.benchmarks.encoding FOLDER [EVERY]

Both run on one thread and are timed in CPU seconds. Solids of over 40 faces are left out, as in training.
"""

import sys
import time

import numpy as np
import open3d
import trimesh
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.gp import gp_Pnt
from OCP.ShapeAnalysis import ShapeAnalysis_Surface
from OCP.TopAbs import TopAbs_FACE
from OCP.TopoDS import TopoDS

from brdf_jax.cad.readers import step
from brdf_jax.cad.reading import find_inputs
from brdf_jax.cad.shapes import children
from brdf_jax.cad.sketching import edges_of
from brdf_jax.cad.tessellation import count_faces, split_seams, tessellate
from brdf_jax.fields.encoding import encode
from brdf_jax.fields.field import TRUNCATION
from brdf_jax.fields.frame import frame_of, grid_points
from brdf_jax.runtime.errors import BrdfError
from tests.cad.parts import classified

MAX_FACES, PROBES = 40, 100


def scene_of(points, triangles):
    scene = open3d.t.geometry.RaycastingScene(nthreads=1)
    scene.add_triangles(points.astype(np.float32), triangles.astype(np.uint32))
    return scene


def recipe(part, resolution=64):
    axis, points = np.linspace(-1, 1, resolution, dtype=np.float32), grid_points(part)
    grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
    sdf = scene_of(points, part.triangles).compute_signed_distance(grid, nthreads=1).numpy()
    faces = (part.triangles[part.labels == face] for face in range(part.num_faces))
    udf = np.stack([scene_of(points, own).compute_distance(grid, nthreads=1).numpy() for own in faces])
    return sdf.clip(-TRUNCATION, TRUNCATION), udf.clip(0, TRUNCATION)


def deviation(solid, part):
    """How far the middles of triangles and their sides are from the true surfaces, as a share of the size."""
    random, worst = np.random.default_rng(0), 0.0
    for label, face in enumerate(children(split_seams(solid), TopAbs_FACE)):
        surface = ShapeAnalysis_Surface(BRep_Tool.Surface_s(TopoDS.Face(face)))
        corners = part.points[part.triangles[part.labels == label]]
        middles = np.concatenate([corners.mean(axis=1), ((corners + np.roll(corners, 1, axis=1)) / 2).reshape(-1, 3)])
        for point in random.permutation(middles)[:PROBES]:
            surface.ValueOfUV(gp_Pnt(*point), 1e-7)
            worst = max(worst, surface.Gap())
    return worst / np.ptp(part.points, axis=0).max()


def edge_deviation(solid, part):
    """How far the true edges are from the mesh; a flat face's outline can be wrong only in this way."""
    curves = [BRepAdaptor_Curve(edge) for edge, _ in edges_of(solid) if not BRep_Tool.Degenerated_s(edge)]
    points = [c.Value(t).Coord() for c in curves for t in np.linspace(c.FirstParameter(), c.LastParameter(), 41)]
    center, scale = frame_of(part.points)
    distances = scene_of(grid_points(part), part.triangles).compute_distance(((points - center) / scale).astype("f4"))
    # float32 is too coarse on long slivers, so the farthest are measured again.
    farthest = np.array(points)[distances.numpy().argsort()[-5:]]
    return (
        max(exact_distance(part.points[part.triangles], point) for point in farthest)
        / np.ptp(part.points, axis=0).max()
    )


def exact_distance(corners, point):
    return np.nanmin(
        np.linalg.norm(trimesh.triangles.closest_point(corners, np.tile(point, (len(corners), 1))) - point, axis=1)
    )


def disputes(part, ours, theirs):
    """The number of UDF values that differ by over 1e-5, and each side's largest error against float64.

    Errors are measured where the two differ most, and at random nodes near a face, where both might be wrong alike.
    """
    nodes, points, gaps = np.linspace(-1, 1, ours.shape[1]), grid_points(part), np.abs(ours - theirs).ravel()
    disputed, near = np.flatnonzero(gaps > 1e-5), np.flatnonzero(ours < TRUNCATION / 10)
    chosen = [*disputed[gaps[disputed].argsort()[-PROBES:]], *np.random.default_rng(0).permutation(near)[:PROBES]]
    where = np.unravel_index(np.array(chosen, int), ours.shape)
    truth = [
        exact_distance(points[part.triangles[part.labels == face]], nodes[node]) for face, *node in np.transpose(where)
    ]
    return len(disputed), *(
        np.abs(side[where] - np.minimum(truth, TRUNCATION)).max(initial=0) for side in (ours, theirs)
    )


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def solids(folder, every):
    for path in find_inputs([folder])[::every]:
        try:
            solid = step.load(path.read_bytes())[0]
            if count_faces(solid) <= MAX_FACES and (part := tessellate(solid)).num_faces <= MAX_FACES:
                yield path.name, solid, part
        except BrdfError as error:
            print(f"{path.name}: {error}")


def main(folder, every="1"):
    rows, wrong_in_recipe = [], 0
    for name, solid, part in solids(folder, int(every)):
        (field, ours), ((sdf, udf), theirs) = timed(encode, part), timed(recipe, part)
        assert np.array_equal(np.abs(field.sdf), field.udf.min(axis=0))
        disputed = np.random.default_rng(0).permutation(np.argwhere(field.sdf * sdf < -1e-10))[:PROBES]
        inside = classified(solid, field.to_millimetres(disputed * field.cell - 1))
        signs = (inside != (field.sdf[tuple(disputed.T)] < 0)).sum()
        wrong_in_recipe += len(disputed) - signs
        mesh = max(deviation(solid, part), edge_deviation(solid, part))
        count, our_error, their_error = disputes(part, field.udf, udf)
        rows.append((theirs / ours, ours, mesh, signs, count, (udf < TRUNCATION).sum(), our_error, their_error))
        print(f"{name}: {theirs / ours:.0f}x, error {our_error:.1e}, mesh {mesh:.1e}, {signs} wrong signs", flush=True)
    speed, seconds, meshes, signs, counts, values, our_errors, their_errors = np.array(rows).T
    print(f"{len(rows)} parts; encode takes {np.median(seconds) * 1e3:.0f} ms (median)")
    print(f"speed over the recipe: median {np.median(speed):.0f}x, least {speed.min():.1f}x")
    print(f"values under the truncation that differ by over 1e-5: {counts.sum():.0f} of {values.sum():.0f}")
    print(f"largest error against float64: encode {our_errors.max():.1e}, recipe {their_errors.max():.1e}")
    print(f"wrong signs by OpenCascade, where the two differ: encode {signs.sum():.0f}, recipe {wrong_in_recipe}")
    print(f"mesh deviation over size: median {np.median(meshes):.1e}, largest {meshes.max():.1e}")


if __name__ == "__main__":
    main(*sys.argv[1:])

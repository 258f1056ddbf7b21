"""Loose triangles, as an array of shape (T, 3, 3), for the tests of mesh files and their repair."""

import numpy as np
import trimesh
from manifold3d import Manifold
from scipy.spatial.transform import Rotation

from brdf_jax.cad.readers.bodies import read_bodies
from brdf_jax.cad.repair.booleans import to_mesh
from brdf_jax.mct.writers import STL_FACET


def cuboid(size=(30, 20, 10), at=(0, 0, 0)):
    return np.array(trimesh.creation.box(bounds=[at, np.add(at, size)]).triangles)


def soup_of(solid):
    mesh = to_mesh(solid)
    return mesh.points[mesh.triangles]


def ball(radius=10, segments=32):
    return soup_of(Manifold.sphere(radius, segments))


def reversed_(soup):
    return soup[:, ::-1]


def tilted(soup, seed=0):
    """Turned and moved at random, so that float32 rounds what was coplanar."""
    random = np.random.default_rng(seed)
    return soup @ Rotation.random(random_state=random).as_matrix().T + random.uniform(-50, 50, 3)


def binary_stl(soup, count=None):
    facets = np.zeros(len(soup), STL_FACET)
    facets["corners"] = soup
    return bytes(80) + (len(soup) if count is None else count).to_bytes(4, "little") + facets.tobytes()


def text_stl(soup, name="part"):
    facet = "facet normal 0 0 0\n outer loop\n" + "  vertex %e %e %e\n" * 3 + " endloop\nendfacet\n"
    return f"solid {name}\n{facet * len(soup) % tuple(soup.ravel())}endsolid {name}\n"


def indexed(soup):
    points, triangles = np.unique(soup.reshape(-1, 3), axis=0, return_inverse=True)
    return points, triangles.reshape(-1, 3)


def obj(*soups, key="o"):
    """An object, or with `key="g"` a group, for each soup."""
    lines = []
    for number, soup in enumerate(soups):
        points, triangles = indexed(soup)
        lines += [f"{key} piece{number}", *(f"v {x!r} {y!r} {z!r}" for x, y, z in points.tolist())]
        lines += [f"f {a} {b} {c}" for a, b, c in triangles - len(points)]
    return "\n".join(lines) + "\n"


def off(soup):
    points, triangles = indexed(soup)
    rows = [*(f"{x} {y} {z}" for x, y, z in points), *(f"3 {a} {b} {c}" for a, b, c in triangles)]
    return "\n".join(["OFF", f"{len(points)} {len(triangles)} 0", *rows, ""])


def bodies(folder, data, name="a.stl", **options):
    """The parts and errors of a file with this content. An array is saved as binary STL."""
    if isinstance(data, np.ndarray):
        data = binary_stl(data)
    (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return list(read_bodies(str(folder / name), name, **options))

"""Do DeepCAD's sequences, rebuilt, match the STL files beside them?

    python -m tests.benchmarks.deepcad FOLDER      (it holds cad_json/ and stl/)

Both are normalised. The floor is the Chamfer distance between two samplings of the STL itself.
"""

import sys
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import KDTree

from brdf_jax.cad.reading import read
from brdf_jax.fields.frame import frame_of
from brdf_jax.runtime.errors import BrdfError

POINTS = 5000


def sample(mesh, seed):
    center, scale = frame_of(mesh.vertices)
    return (trimesh.sample.sample_surface(mesh, POINTS, seed=seed)[0] - center) / scale


def chamfer(a, b):
    return (KDTree(a).query(b)[0] ** 2).mean() + (KDTree(b).query(a)[0] ** 2).mean()


def ratios(folder):
    """Each sequence's Chamfer distance to its STL, over the floor."""
    found = {}
    for path in sorted(folder.glob("cad_json/*/*.json")):
        stl = trimesh.load_mesh(folder / "stl" / f"{path.stem}.stl")
        try:
            ours = trimesh.util.concatenate([trimesh.Trimesh(p.points, p.triangles, process=False) for p in read(path)])
            found[path.stem] = chamfer(sample(ours, 0), sample(stl, 1)) / chamfer(sample(stl, 2), sample(stl, 1))
        except BrdfError as error:
            print(error)
            found[path.stem] = np.inf
    return found


def main(folder):
    found = ratios(folder)
    for name, ratio in found.items():
        if ratio >= 2:
            print(f"{name}: {ratio:.1f} times the floor")
    matches = sum(ratio < 2 for ratio in found.values())
    print(f"{matches} of {len(found)} match ({matches / len(found):.1%}); median {np.median([*found.values()]):.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""How well and how fast meshes become solids.

    python -m tests.benchmarks.mesh_solids exact [FOLDER] [--every=N] [--max_faces=40]
    python -m tests.benchmarks.mesh_solids speed FOLDER [--every=N] [--beside='COMMAND {input} {out}']...
    python -m tests.benchmarks.mesh_solids scale

`exact` exports each STEP file's solid as a coarse STL, and compares what comes back with the original. Without FOLDER,
the parts are those of tests/reconstruction/parts.py, each at a random angle. `speed` times `convert` on each STL file,
and each other command beside it. `scale` rebuilds one shape from ever more triangles.
"""

import argparse
import collections
import shlex
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from manifold3d import Manifold
from OCP.TopAbs import TopAbs_FACE

from brdf_jax import rebuild
from brdf_jax.cad.readers import step
from brdf_jax.cad.repair.faces import with_faces
from brdf_jax.cad.shapes import children, size_of, surface_kind
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.geometry.welding import is_closed
from brdf_jax.reconstruction.building import from_mesh
from brdf_jax.segmentation.limits import MIN_SIDES
from tests.reconstruction import checking, parts
from tests.segmentation.meshes import as_stl, export, of_manifold

EXACT = 1e-3
"""As a share of the part's size."""


def files(options, *suffixes):
    return sorted(path for path in Path(options.folder).rglob("*") if path.suffix.lower() in suffixes)[:: options.every]


def originals(options):
    if not options.folder:
        yield from ((name, parts.make(name)) for name in list(parts.PARTS)[:: options.every])
        return
    for path in files(options, ".step", ".stp"):
        if len(solids := step.load(path.read_bytes())) == 1:
            yield path.name, solids[0]


def exact(options):
    rows = []
    for name, shape in originals(options):
        kinds = collections.Counter(map(surface_kind, children(shape, TopAbs_FACE)))
        if kinds.total() > options.max_faces or not is_closed((mesh := export(shape)).triangles):
            continue
        solid = rebuild(with_faces([as_stl(mesh)], MIN_SIDES))
        few = solid.num_faces <= kinds.total() + kinds["spline"] and ("spline" in kinds or solid.rung == "analytic")
        rows.append(few and checking.deviation(tessellate(shape), solid) <= EXACT)
        if not rows[-1]:
            print(f"{name} of {size_of(shape):.3g} mm, with {dict(kinds)}: {solid}", flush=True)
    print(f"{len(rows)} parts: {np.mean(rows):.0%} exact")


def speed(options):
    commands = [f"{sys.executable} -m brdf_jax.convert {{input}} --out={{out}} --formats=step", *options.beside]
    rows = []
    for path in files(options, ".stl"):
        rows.append([])
        for command in commands:
            with tempfile.TemporaryDirectory() as out:
                start = time.perf_counter()
                subprocess.run([w.format(input=path, out=out) for w in shlex.split(command)], capture_output=True)
                rows[-1].append(time.perf_counter() - start)
        print(path.name, *(f"{seconds:.1f}" for seconds in rows[-1]), flush=True)
    for command, own in zip(commands, np.transpose(rows), strict=True):
        ratio = np.median(own / np.array(rows)[:, 0])
        print(f"median {np.median(own):.1f} s, {ratio:.1f}× the first; slowest {own.max():.1f} s: {command}")


def scale(_):
    """Memory is NumPy's and Python's peak, which is the part that grows with the triangles."""
    for sides in (80, 250, 800):
        ball = Manifold.sphere(10, sides) - Manifold.cylinder(30, 3, 3, sides, center=True)
        part, start = of_manifold(ball), time.process_time()
        tracemalloc.start()
        solid = from_mesh.build(part, 0.09, MIN_SIDES, 600)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{len(part.triangles):,} triangles: {seconds:.1f} s, {peak / 1e6:.0f} MB, {solid}", flush=True)


def main():
    modes = {mode.__name__: mode for mode in (exact, speed, scale)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=modes)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--every", type=int, default=1, help="take every Nth")
    parser.add_argument("--max_faces", type=int, default=40)
    parser.add_argument("--beside", action="append", default=[], help="another converter's command")
    options = parser.parse_args()
    modes[options.mode](options)


if __name__ == "__main__":
    main()

"""How like real parts some others are: their statistics, and MMD and JSD beside what as many other real parts score.

    python -m tests.benchmarks.likeness OURS REAL [--parts=2000] [--draws=20] [--sheet=FILE.png]

Each is a folder of STEP files, a .jsonl.xz of DeepCAD sequences, or the word `procedural`. Real parts count if they are
one solid of 6 to 30 faces, with closed faces cut in two. A draw scores 200 of ours, and 200 real ones, against 400
other real ones.
"""

import argparse
import contextlib
import itertools
import lzma
from pathlib import Path

import numpy as np

from brdf_jax.cad.readers import deepcad
from brdf_jax.cad.serialisation import from_step
from brdf_jax.cad.shapes import compound, size_of, solids_of, transformed
from brdf_jax.cad.tessellation import count_faces, rough_mesh
from brdf_jax.fields.frame import FLAT, face_boxes, is_thick
from brdf_jax.gallery.picture import render
from brdf_jax.gallery.png import save_png
from brdf_jax.geometry.mesh import area_vectors, edge_ids, signed_volume, unit_normals
from brdf_jax.geometry.sampling import sample_surface
from brdf_jax.metrics import clouds
from brdf_jax.metrics.generation import distribution
from brdf_jax.metrics.generation.protocol import Protocol
from brdf_jax.runtime.errors import BrdfError
from data_prep.procedural.design import design
from tests.benchmarks.sheets import contact_sheet

SCORED, REFERENCES = 200, 400
SHOWN, COLUMNS, TILE = 96, 16, 110


def solids_in(source):
    if source == "procedural":
        yield from ([design(1, index)] for index in itertools.count())
    elif source.endswith(".xz"):
        lines = lzma.decompress(Path(source).read_bytes()).splitlines()
        for index in np.random.default_rng(0).permutation(len(lines)):
            with contextlib.suppress(BrdfError):
                yield deepcad.load(lines[index])
    else:
        for path in sorted(Path(source).rglob("*.st*p")):
            yield solids_of(from_step(path.read_bytes()))


def parts_in(source, real):
    """Each as a mesh and its number of faces before the seam split."""
    for solids in solids_in(source):
        if not solids or (real and len(solids) > 1):
            continue
        shape = transformed(compound(solids), 100 / size_of(compound(solids)), np.zeros(3))
        if (mesh := rough_mesh(shape, 100)) and (not real or 6 <= mesh.num_faces <= 30):
            yield mesh, count_faces(shape)


def traits(mesh, faces):
    short, middle, long = np.sort(np.ptp(mesh.points, axis=0))
    boxes, corners = face_boxes(mesh), mesh.points[mesh.triangles]
    volume, normals = signed_volume(corners), np.abs(unit_normals(corners))
    wall = 2 * volume / (np.linalg.norm(area_vectors(corners), axis=1).sum() / 2)
    square = (boxes[:, 3:] - boxes[:, :3]).min(axis=1) < FLAT
    spread = [np.ptp(normals[mesh.labels == face], axis=0).max() for face in range(mesh.num_faces)]
    upright = (normals < 1e-4) | (normals > 1 - 1e-4)
    holes = 1 - (len(mesh.points) - edge_ids(mesh.triangles).max() - 1 + len(mesh.triangles)) // 2
    ranges = [(4, 6), (7, 8), (9, 10), (11, 14), (15, 20), (21, 40)]
    return {f"{low} to {high} boxes": low <= mesh.num_faces <= high for low, high in ranges} | {
        "15 faces or more": faces >= 15,
        "sheet (under 1:20)": short < long / 20 and middle >= long / 4,
        "plate (to 1:5)": long / 20 <= short < long / 5 and middle >= long / 4,
        "block": short >= long / 5 and middle >= long / 4,
        "strip or rod (under 1:4)": middle < long / 4,
        "two longest sides equal": middle > 0.99 * long,
        "mean wall under 2 cells": wall < long / 26,
        "thin by the paper's filter": not is_thick(mesh),
        "fills over 90% of its box": volume > 0.9 * short * middle * long,
        "fills under 40%": volume < 0.4 * short * middle * long,
        "all faces square to the axes": square.all(),
        "with a curved face": max(spread) > 1e-3,
        "with a sloping plane": (~square & (np.array(spread) < 1e-3)).any(),
        "all faces along or across one axis": upright.all(axis=0).any(),
        "no through-hole": holes == 0,
        "one": holes == 1,
        "two or more": holes > 1,
    }


def clouds_of(parts):
    def cloud(mesh):
        return sample_surface(mesh.points, mesh.triangles, Protocol.points, clouds.random_for(mesh.points, 0))

    return np.stack([clouds.normalise(cloud(mesh)) for mesh, _ in parts])


def print_traits(ours, real):
    tables = [[traits(*part) for part in parts] for parts in (ours, real)]
    print(f"{'percent of parts':36}{'ours':>6}{'real':>6}")
    for name in tables[0][0]:
        print(f"{name:36}" + "".join(f"{100 * np.mean([row[name] for row in table]):6.0f}" for table in tables))


def print_scores(ours, real, draws):
    random, scored = np.random.default_rng(0), min(SCORED, len(ours), len(real) // 3)
    splits = [random.permutation(len(real)) for _ in range(draws)]
    references = [np.sort(split[scored : scored + REFERENCES]) for split in splits]
    own = [np.sort(random.choice(len(ours), scored, replace=False)) for _ in splits]
    own = distribution.measure(ours, real, list(zip(own, references, strict=True)))
    other = [np.sort(split[:scored]) for split in splits]
    other = distribution.measure(real, real, list(zip(other, references, strict=True)))
    for key in ("mmd", "jsd"):
        one, two = np.mean(own[key]), np.mean(other[key])
        print(f"{key.upper()} of {scored}: ours {one:.2f}, real parts {two:.2f}, ratio {one / two:.2f}")


def save_sheet(parts, path):
    save_png(contact_sheet([render(m.points, m.triangles, m.labels, TILE) for m, _ in parts], COLUMNS), path)


def main(arguments):
    ours, real = (
        list(itertools.islice(parts_in(source, real), arguments.parts))
        for source, real in ((arguments.ours, False), (arguments.real, True))
    )
    print_traits(ours, real)
    print_scores(clouds_of(ours), clouds_of(real), arguments.draws)
    if arguments.sheet:
        save_sheet(ours[:SHOWN] + real[:SHOWN], arguments.sheet)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("ours")
    parser.add_argument("real")
    parser.add_argument("--parts", type=int, default=2000)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--sheet")
    main(parser.parse_args())

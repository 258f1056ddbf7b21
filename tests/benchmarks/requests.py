"""Parts drawn to a request, and variations of real parts.

    python -m tests.benchmarks.requests asked PICTURE [--num=8] [--seed=0]
    python -m tests.benchmarks.requests like FOLDER PICTURE [--num=1] [--strength=0.3]

`asked` draws three requests, a row of the picture each. `like` varies 20 parts of up to 20 faces, spread over FOLDER,
and draws each above its first variation. Nearness is the Chamfer distance at one scale; a copy is
within 0.2% of its part in volume and in each side.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import brdf_jax
from brdf_jax.cad.serialisation import to_step
from brdf_jax.cad.shapes import bounds, volume_of
from brdf_jax.fields.frame import grid_points
from brdf_jax.gallery.picture import render
from brdf_jax.gallery.png import save_png
from brdf_jax.geometry.sampling import sample_surface
from brdf_jax.mct.seams import without_seams
from brdf_jax.metrics.chamfer import chamfer
from tests.benchmarks.sheets import contact_sheet
from tests.mct.support.real import real_solids

REQUESTS = {
    "plate": ((100, 60, 8), "z", 6.6, [(x, y, 0) for x in (-40, 40) for y in (-20, 20)]),
    "block": ((50, 40, 30), "z", 20, [(0, 0, 0)]),
    "bar": ((120, 20, 16), "y", 8, [(-40, 0, 0), (35, 0, 0)]),
}
TILE, PARTS = 160, 20


def tile(part):
    part = without_seams(part)
    return render(part.points, part.triangles, part.labels, TILE)


def asked(model, options):
    tiles = []
    for name, (size, axis, diameter, centres) in REQUESTS.items():
        holes = [{"center": centre, "axis": axis, "diameter": diameter} for centre in centres]
        samples, start = model.sample(options.num or 8, seed=options.seed, size=size, holes=holes), time.perf_counter()
        solids, kinds, box = [samples.solid for _ in samples], [], np.prod(size)
        drilled = box - len(holes) * np.pi * diameter**2 / 4 * size["xyz".index(axis)]
        for solid in solids:
            if not any(own.surfaces == solid.surfaces and abs(own.volume - solid.volume) < 0.02 * box for own in kinds):
                kinds.append(solid)
        error = max(np.abs(np.ptp(bounds(own.shape), axis=0) - size).max() for own in solids)
        print(
            f"{name}: {sum(own.sound for own in solids)} of {len(solids)} sound, size within {error:.1g} mm, "
            f"{len(kinds)} different, {sum(abs(own.volume - drilled) < 1e-4 * box for own in solids)} plain; "
            f"{samples.draws} draws in {time.perf_counter() - start:.0f} s",
            flush=True,
        )
        tiles += [tile(solid.tessellate()) for solid in solids]
    save_png(contact_sheet(tiles, options.num or 8), options.paths[0])


def cloud(part):
    return sample_surface(grid_points(part), part.triangles, 8000, np.random.default_rng(0))


def like(model, options):
    parts = [own for own in real_solids(options.paths[0], max_faces=PARTS) if "#" not in own[0]]
    parts = [parts[row] for row in np.linspace(0, len(parts) - 1, PARTS).astype(int)]
    clouds, rows, tiles = [cloud(part) for _, _, part, _ in parts], [], []
    for number, (name, shape, part, _) in enumerate(parts):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "part.step")).write_bytes(to_step(shape))
            samples = model.sample(options.num or 1, seed=options.seed, like=path, strength=options.strength)
        for k, _ in enumerate(samples):
            solid = samples.solid
            own = cloud(drawn := solid.tessellate())
            gaps = [chamfer(own, other) for other in clouds]
            ratios = [solid.volume / volume_of(shape), *np.ptp(drawn.points, axis=0) / np.ptp(part.points, axis=0)]
            rows.append([solid.sound, np.argmin(gaps) == number, np.allclose(ratios, 1, atol=2e-3)])
            print(name, solid, rows[-1], f"{samples.draws} draws", flush=True)
            tiles += [np.vstack([tile(part), tile(drawn)])] * (k == 0)
    print("Of {}: sound {}, nearest to their own part {}, copies {}".format(len(rows), *np.sum(rows, axis=0)))
    save_png(contact_sheet(tiles, 10), options.paths[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=["asked", "like"])
    parser.add_argument("paths", type=Path, nargs="+")
    parser.add_argument("--num", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--strength", type=float)
    arguments = parser.parse_args()
    {"asked": asked, "like": like}[arguments.mode](brdf_jax.Model.load(), arguments)

"""How like real parts the samples are, beside what as many other real parts score.

python -m tests.benchmarks.likeness SAMPLES REAL [REAL ...] [--splits=60]

Each is a folder of STEP files. A split halves the real parts: one half is the reference, and the other half and as many
samples are each scored against it. With 10 splits, chance alone moves the ratio of MMDs by 5%.
"""

import argparse
import contextlib
from pathlib import Path

import numpy as np

from brdf_jax.cad.reading import read_here
from brdf_jax.fields.part import joined
from brdf_jax.geometry.sampling import sample_surface
from brdf_jax.metrics import clouds
from brdf_jax.metrics.generation import distribution
from brdf_jax.metrics.generation.protocol import Protocol
from brdf_jax.runtime.errors import BrdfError


def clouds_in(folders):
    found = []
    for path in sorted(path for folder in folders for path in Path(folder).rglob("*.st*p")):
        with contextlib.suppress(BrdfError):
            part = joined(list(read_here(str(path))))
            cloud = sample_surface(part.points, part.triangles, Protocol.points, clouds.random_for(part.points, 0))
            found.append(clouds.normalise(cloud))
    return np.stack(found)


def main(arguments):
    samples, real, random = clouds_in([arguments.samples]), clouds_in(arguments.real), np.random.default_rng(0)
    half, draws = min(len(real) // 2, len(samples)), {"samples": [], "real": []}
    for _ in range(arguments.splits):
        references, others = np.sort(random.permutation(len(real))[: 2 * half].reshape(2, half))
        draws["samples"].append((np.sort(random.choice(len(samples), half, replace=False)), references))
        draws["real"].append((others, references))
    ours, theirs = (
        distribution.measure(samples, real, draws["samples"]),
        distribution.measure(real, real, draws["real"]),
    )
    for key in ("mmd", "jsd"):
        own, other = np.mean(ours[key]), np.mean(theirs[key])
        print(f"{key.upper()} of {half}: samples {own:.2f}, real parts {other:.2f}, ratio {own / other:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples")
    parser.add_argument("real", nargs="+")
    parser.add_argument("--splits", type=int, default=60)
    main(parser.parse_args())

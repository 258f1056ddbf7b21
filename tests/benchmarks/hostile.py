"""Checks that seeded hostile fields give sound faceted B-Reps, before and after post-processing.

python -m tests.benchmarks.hostile [COUNT [FIRST_SEED]]
"""

import sys
import traceback
import warnings

from tqdm import trange

from brdf_jax.runtime import compile_cache
from tests.mct.support.hostile import check_seed


def main(count="10000", first="0"):
    compile_cache.enable()
    warnings.simplefilter("error", RuntimeWarning)
    failures = 0
    for seed in trange(int(first), int(first) + int(count), mininterval=30):
        try:
            check_seed(seed)
        except Exception as error:
            failures += 1
            place = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame.filename
            ][-1]
            print(f"seed {seed}: {error!r} in {place.name}, line {place.lineno}", flush=True)
    print(f"{int(count) - failures} of {count} fields are sound")
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

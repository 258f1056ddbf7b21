"""The most solids that one file may hold, whether it lists them or they are found among its triangles."""

from brdf_jax.runtime.errors import BrdfError

MAX_SOLIDS = 10_000


def check_solids(count: int) -> None:
    if count > MAX_SOLIDS:
        raise BrdfError(f"holds {count:,} solids, over the limit of {MAX_SOLIDS:,}; export it in pieces.")

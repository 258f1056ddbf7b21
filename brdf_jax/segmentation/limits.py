"""The settings and limits of dividing a mesh into faces. Flags read them, so nothing heavy is imported here."""

import numbers

from brdf_jax.runtime.errors import BrdfError

MIN_SIDES = 12
"""A regular polygon with at least this many sides is a circle. The coarsest common export has steps of 30°."""
FEWEST_SIDES = 8
"""The least that `min_sides` may be. The folds of a coarser polygon are creases."""
MAX_TRIANGLES = 2_500_000
"""Of a mesh that is rebuilt without a grid."""


def check_min_sides(min_sides: int, name: str = "min_sides") -> int:
    if not isinstance(min_sides, numbers.Integral) or min_sides < FEWEST_SIDES:
        raise BrdfError(f"{name} is {min_sides!r}; it must be a whole number of at least {FEWEST_SIDES}.")
    return int(min_sides)


def check_triangles(count: int) -> None:
    if count > MAX_TRIANGLES:
        raise BrdfError(
            f"has {count:,} triangles, over the limit of {MAX_TRIANGLES:,}; export it more coarsely, "
            "or go through a field with --resolution."
        )

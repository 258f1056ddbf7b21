"""The tolerances that several stages share, and those that decide a solid's rung. Lengths are in cells.

A number that only one module uses stands at the top of that module. At 64³ a cell is 1.9% of the part's longest side.
"""

UDF_TIE = 3e-4
"""Two UDFs of a clean field that are this close are equal: a few steps of the shards' 16-bit values."""
PLANE_ERROR = 2e-4
"""The RMS error of a plane that fits a clean field. It is the rounding of the stored values."""
CURVED_ERROR = 2e-3
"""The same for a curved face, which was encoded from its triangles."""
WITHIN_NOISE = 1.05
"""A fit whose RMS error is under this many times the noise leaves a richer kind of surface nothing to explain."""
NODES_PER_BUMP = 130
"""Noise is smooth, so this many nodes tell no more than one independent measurement."""

EXACT_DEVIATION, EXACT_SIGMAS = 0.05, 6
"""A solid is exact within this distance, a thousandth of the part at 64³, plus this many times the noise."""
MAX_EXACT_NOISE = 0.25
"""Noise beyond this widens that no further, so that a solid over a cell and a half off is never called exact."""
CLOSE_DEVIATION, CLOSE_SIGMAS = 1.5, 3
"""The same for an approximate solid: it may lack a feature that the grid barely holds, but none larger."""
MAX_OUTLIER_CELLS, MAX_OUTLIER_SHARE = 2.5, 0.02
"""In a noisy field, this share of the surface may be this much further off: a network leaves small bumps and dents."""
MIN_IMPROVEMENT = 0.95
"""An approximate solid replaces another only under this share of its RMS deviation. A near tie goes to the earlier."""

"""How many more solids to draw, when only the sound ones are kept."""

import dataclasses

from brdf_jax.runtime.errors import BrdfError

KEEP_CHOICES = ("all", "sound")
MAX_DRAWS_EACH = 50
"""Draws allowed for each sound solid so far, and for the next. A model that is sound one time in five runs out once in
70,000 runs, and one that never is stops within minutes."""


@dataclasses.dataclass
class Quota:
    wanted: int
    kept: int = 0
    draws: int = 0

    def next_round(self) -> int:
        """How many to draw at once, which can never give too many; 0 when done. Raises if the draws have run out."""
        allowed = MAX_DRAWS_EACH * (self.kept + 1) - self.draws
        if self.kept < self.wanted and allowed <= 0:
            raise BrdfError(
                f"only {self.kept} of {self.draws} draws were sound, so this model hardly ever gives one; "
                "keep all solids to see their flaws, and train it longer or give other boxes."
            )
        return min(self.wanted - self.kept, max(allowed, 0))

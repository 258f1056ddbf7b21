"""How many shapes, points and repeats the distribution measures use. The defaults are the paper's."""

import dataclasses

from brdf_jax.runtime.errors import BrdfError

JSD_NODES = 28


@dataclasses.dataclass(frozen=True)
class Protocol:
    num_samples: int = 3000
    num_references: int = 1000
    repeats: int = 10
    points: int = 2000
    seed: int = 0

    def __post_init__(self) -> None:
        least = {"num_samples": 1, "num_references": 1, "repeats": 1, "points": 2, "seed": 0}
        for name, floor in least.items():
            if getattr(self, name) < floor:
                raise BrdfError(f"--{name} is {getattr(self, name)}; it must be at least {floor}.")

    def fitted_to(self, samples: int, references: int) -> "Protocol":
        """With too few shapes on either side, or none to spare, all are used, once."""
        spare = samples - self.num_samples, references - self.num_references
        if min(spare) >= 0 and max(spare) > 0:
            return self
        return dataclasses.replace(self, num_samples=samples, num_references=references, repeats=1)

    @property
    def is_comparable(self) -> bool:
        """COV and MMD depend strongly on all three sizes. Repeats and seed change only their noise."""
        return dataclasses.replace(self, repeats=Protocol.repeats, seed=Protocol.seed) == Protocol()

    @property
    def most_shapes(self) -> tuple[int, int]:
        """The samples and references worth reading: as many as the repeats, or the paper's, could use."""
        repeats = max(self.repeats, Protocol.repeats)
        return (
            repeats * max(self.num_samples, Protocol.num_samples),
            repeats * max(self.num_references, Protocol.num_references),
        )

    def describe(self) -> str:
        times = "once" if self.repeats == 1 else f"{self.repeats} times (mean ± standard deviation)"
        text = (
            f"{self.num_samples} samples against {self.num_references} references, {self.points} points each, {times}."
        )
        if self.is_comparable:
            return text
        paper = f"{Protocol.num_samples} against {Protocol.num_references}, {Protocol.points} points each"
        return f"{text}\nThese figures are not comparable with the paper's, which takes {paper}."

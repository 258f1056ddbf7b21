"""What a build is asked to do."""

import dataclasses
import math

from brdf_jax.cad.readers.units import unit_symbol
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.worker import Limits

MIN_RESOLUTION, MAX_RESOLUTION = 16, 256


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Whatever decides a record's content. One folder of shards has one recipe."""

    resolution: int = 64
    max_faces: int = 40
    drop_thin: bool = False
    unit: str = "mm"

    def __post_init__(self) -> None:
        check_range("resolution", self.resolution, MIN_RESOLUTION, MAX_RESOLUTION)
        check_range("max_faces", self.max_faces, 1)
        object.__setattr__(self, "unit", unit_symbol(self.unit))


@dataclasses.dataclass(frozen=True)
class Options:
    recipe: Recipe = dataclasses.field(default_factory=Recipe)
    procedural: int = 0
    seed: int = 0
    split_file: str | None = None
    """None looks for DeepCAD's among the inputs, and `none` uses none."""
    workers: int | None = None
    timeout: float = 300
    memory: float = 8
    shard_size: int = 1024

    def __post_init__(self) -> None:
        for name, least in (("procedural", 0), ("seed", 0), ("shard_size", 1), ("timeout", 0.1), ("memory", 0.5)):
            check_range(name, getattr(self, name), least, 10**9 if name != "seed" else math.inf)
        if self.workers is not None:
            check_range("workers", self.workers, 1, 1024)

    @property
    def limits(self) -> Limits:
        return Limits(self.timeout, self.memory)


def check_range(flag: str, value: float, least: float, most: float = math.inf) -> None:
    if not least <= value <= most:
        allowed = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise BrdfError(f"--{flag} is {value}; it must be {allowed}.")

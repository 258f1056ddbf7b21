"""The members of a set that an evaluation uses, each with its facts."""

import dataclasses

import numpy as np

from brdf_jax.metrics import clouds
from brdf_jax.metrics.loading.cache import Facts
from brdf_jax.metrics.loading.facts import Failed
from brdf_jax.metrics.loading.sets import ShapeSet
from brdf_jax.metrics.loading.survey import Surveyor
from brdf_jax.runtime.errors import BrdfError


@dataclasses.dataclass(frozen=True)
class Members:
    names: list[str]
    facts: list[Facts]
    """Without the clouds, though a cloud that failed is there."""
    clouds: clouds.Clouds
    owners: list[int]
    """The member that each cloud belongs to."""

    def failures(self) -> list[dict[str, str]]:
        reasons = ([fact.reason for fact in facts.values() if isinstance(fact, Failed)] for facts in self.facts)
        return [{"name": name, "reason": own[0]} for name, own in zip(self.names, reasons, strict=True) if own]


def gather(what: str, shapes: ShapeSet, most: int, wanted: tuple[str, ...], surveyor: Surveyor) -> Members:
    """Of a set with more than `most`, that many are taken at random, which bounds time and memory."""
    chosen = np.sort(np.random.default_rng(surveyor.seed).permutation(len(shapes))[:most]).tolist()
    if shapes.stack is None:
        names = [shapes.shapes[k].name for k in chosen]
        answers = surveyor.survey(what, [shapes.shapes[k] for k in chosen], wanted)
    else:
        names = [f"{shapes.name}[{k}]" for k in chosen]
        answers = ((n, _stacked(shapes.stack[k], surveyor)) for n, k in enumerate(chosen))
    found = np.empty((len(chosen), surveyor.points, 3), np.float32)
    facts: list[Facts] = [{}] * len(chosen)
    for index, answer in answers:
        facts[index] = {name: answer.get(name) for name in wanted}
        if not isinstance(answer["cloud"], Failed):
            found[index] = facts[index].pop("cloud")
    owners = [index for index, own in enumerate(facts) if "cloud" not in own]
    return Members(names, facts, found if len(owners) == len(found) else found[owners], owners)


def _stacked(cloud: clouds.Cloud, surveyor: Surveyor) -> Facts:
    try:
        return {"cloud": clouds.normalise(clouds.subsample(np.asarray(cloud), surveyor.points, surveyor.seed))}
    except BrdfError as error:
        return {"cloud": Failed(str(error))}

"""Facts about many shapes: from the cache where it has them, and otherwise from workers that can be killed."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence

from brdf_jax.metrics.loading.cache import Cache, Facts, file_digest
from brdf_jax.metrics.loading.facts import Failed, Question, answer
from brdf_jax.metrics.loading.sets import Shape
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.pool import run_each
from brdf_jax.runtime.isolation.worker import Limits, Worker
from brdf_jax.runtime.progress import progress

LIMITS = Limits(seconds=600, gigabytes=8)


@dataclasses.dataclass(frozen=True)
class Surveyor:
    points: int
    seed: int
    cache: Cache
    workers: int | None = None

    def survey(
        self, what: str, shapes: Sequence[Shape], wanted: tuple[str, ...], needed: Callable[[int], bool] | None = None
    ) -> Iterator[tuple[int, Facts]]:
        """Each shape's index and facts, those in the cache first. A shape that is no longer `needed` is left out."""
        missing: dict[int, Question] = {}
        keys: dict[int, object] = {}
        with progress(what, len(shapes), "shape") as bar:
            for index, shape in enumerate(shapes):
                key = self._key(shape)
                facts = self._load(key)
                if lacking := tuple(name for name in wanted if name not in facts):
                    missing[index], keys[index] = Question(index, shape, lacking, self.points, self.seed), key
                else:
                    yield index, facts
                    bar.update()
            questions = (question for index, question in missing.items() if needed is None or needed(index))
            for question, result in run_each(answer, questions, self.workers, LIMITS, lookahead=4):
                yield question.index, self._kept(keys[question.index], _salvaged(question, result))
                bar.update()

    def _kept(self, key: object, new: Facts) -> Facts:
        """Failures are not kept: a time limit or a full disk may not strike again."""
        facts = self._load(key) | new
        sound = {name: fact for name, fact in facts.items() if not isinstance(fact, Failed)}
        if "cloud" in sound:
            self.cache.save(self._cloud_key(key), {"cloud": sound.pop("cloud")})
        if sound:
            self.cache.save(key, sound)
        return facts

    def _load(self, key: object) -> Facts:
        return self.cache.load(key) | self.cache.load(self._cloud_key(key))

    def _cloud_key(self, key: object) -> object:
        """Only the cloud depends on these, so another seed does not hash the training set again."""
        return None if key is None else (key, self.points, self.seed)

    def _key(self, shape: Shape) -> object:
        if shape.stored:
            return shape.stored.fingerprint, shape.stored.index
        try:
            files = [(path.suffix.lower(), file_digest(path)) for path in shape.files if path.is_file()]
        except OSError:
            return None
        return files if files and len(files) == len(shape.files) else None


def _salvaged(question: Question, result: Facts | BrdfError) -> Facts:
    """After a crash each fact is tried alone, so that a check that hangs does not cost the shape its cloud."""
    if not isinstance(result, BrdfError):
        return result
    facts: Facts = dict.fromkeys(question.wanted, Failed(str(result)))
    with Worker() as worker:
        for name in question.wanted if len(question.wanted) > 1 else ():
            with contextlib.suppress(BrdfError):
                facts |= worker.call(answer, dataclasses.replace(question, wanted=(name,)), limits=LIMITS)
    return facts

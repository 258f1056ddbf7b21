"""Tables 1 and 3: how good a set of generated shapes is."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from brdf_jax.metrics.canonical import Form
from brdf_jax.metrics.generation import distribution, novelty
from brdf_jax.metrics.generation.protocol import JSD_NODES, Protocol
from brdf_jax.metrics.loading.cache import Cache
from brdf_jax.metrics.loading.facts import Failed
from brdf_jax.metrics.loading.members import Members, gather
from brdf_jax.metrics.loading.sets import ShapeSet
from brdf_jax.metrics.loading.survey import Surveyor
from brdf_jax.metrics.tables import GENERATION_COLUMNS, Result
from brdf_jax.runtime.cli import printable
from brdf_jax.runtime.errors import BrdfError

SAMPLE_FACTS = ("cloud", "forms", "closed", "step")
NO_FACES = "clouds, and meshes that do not name their faces, have no B-Rep to compare"
NO_SAMPLE = "every sample failed or cannot be read"


@dataclasses.dataclass
class _Scores:
    """Each measure's value in each repeat, or why it has none."""

    values: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    reasons: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    training: dict[str, int] = dataclasses.field(default_factory=dict)


def evaluate(
    samples: ShapeSet,
    references: ShapeSet,
    training: ShapeSet | None,
    protocol: Protocol,
    cache: Cache,
    *,
    tiled: bool = False,
    workers: int | None = None,
) -> Result:
    stacks = [shapes.stack.shape[1] for shapes in (samples, references) if shapes.stack is not None]
    protocol = dataclasses.replace(protocol, points=min([protocol.points, *stacks]))
    surveyor = Surveyor(protocol.points, protocol.seed, cache, workers)
    most_samples, most_references = protocol.most_shapes
    targets = gather("references", references, most_references, ("cloud",), surveyor)
    if not targets.owners:
        raise BrdfError(
            f"{references.name}: no reference can be read; the first says: {targets.failures()[0]['reason']}"
        )
    members = gather("samples", samples, most_samples, SAMPLE_FACTS, surveyor)

    scores = _Scores()
    if members.owners:
        used = protocol.fitted_to(len(members.owners), len(targets.owners))
        draws = distribution.draw_repeats(len(members.owners), len(targets.owners), used)
        scores.values |= distribution.measure(members.clouds, targets.clouds, draws, tiled=tiled, workers=workers)
        _score_forms(scores, members, [rows for rows, _ in draws], training, surveyor)
        scores.notes.insert(0, used.describe())
    else:
        scores.reasons |= dict.fromkeys(["cov", "mmd", "jsd", "novel", "unique"], NO_SAMPLE)
    _score_validity(scores, members)
    _score_soundness(scores, members, samples)

    sets = {"samples": _summary(samples, members), "reference": _summary(references, targets)}
    sets["train"] = {"path": training.name, "shapes": len(training), **scores.training} if training else None
    return _result(scores, used if members.owners else None, sets)


def _score_forms(
    scores: _Scores, members: Members, draws: Sequence[np.ndarray], training: ShapeSet | None, surveyor: Surveyor
) -> None:
    forms = [Form(**facts["forms"][0]) if isinstance(facts["forms"], list) else None for facts in members.facts]
    known = [form for form in forms if form]
    if not known:
        failed = any(isinstance(members.facts[k]["forms"], Failed) for k in members.owners)
        scores.reasons |= dict.fromkeys(["novel", "unique"], "no sample is a closed B-Rep" if failed else NO_FACES)
        return
    if len(known) < len(forms):
        scores.notes.append(f"Novel and Unique are shares of the {len(known)} samples that have a B-Rep.")
    repeats = ([form.digest for row in rows if (form := forms[members.owners[row]])] for rows in draws)
    scores.values["unique"] = [unique_share(digests) for digests in repeats if digests]
    _score_novelty(scores, known, training, surveyor)


def unique_share(digests: Sequence[str]) -> float:
    """The percentage that appear only once: both of two twins count against it."""
    return 100 * list(collections.Counter(digests).values()).count(1) / len(digests)


def _score_novelty(scores: _Scores, forms: list[Form], training: ShapeSet | None, surveyor: Surveyor) -> None:
    if training is None or training.stack is not None:
        scores.reasons["novel"] = "it needs the training set, as --train" if training is None else NO_FACES
        return
    seen, scores.training = novelty.seen_in(training.shapes, forms, surveyor)
    left_out = scores.training["failed"] + scores.training["without_faces"]
    if left_out == len(training):
        scores.reasons["novel"] = NO_FACES if scores.training["without_faces"] else "no training shape can be read"
        return
    scores.values["novel"] = [100 * sum(form.digest not in seen for form in forms) / len(forms)]
    if left_out:
        scores.notes.append(f"{left_out} training shapes give no B-Rep, so Novel may be too high.")


def _score_validity(scores: _Scores, members: Members) -> None:
    """A share of all the samples, the failed ones too."""
    closed, steps = ([facts[name] for facts in members.facts] for name in ("closed", "step"))
    if _can_tell(closed):
        scores.values["valid"] = [100 * closed.count(True) / len(closed)]
    else:
        scores.reasons["valid"] = "clouds have no surface to check"
    for key, grade in (("valid_step", "valid"), ("valid_analytic", "analytic"), ("tidy", "tidy")):
        if _can_tell(steps):
            scores.values[key] = [100 * sum(isinstance(step, dict) and step[grade] for step in steps) / len(steps)]
        else:
            scores.reasons[key] = "the samples are neither CAD files nor fields"


def _score_soundness(scores: _Scores, members: Members, samples: ShapeSet) -> None:
    """Measured where a solid has its field beside it, and otherwise as its line of the report says."""
    reported = {shape.name: shape.reported_sound for shape in samples.shapes}
    verdicts = []
    for name, facts in zip(members.names, members.facts, strict=True):
        if not isinstance(step := facts["step"], dict):
            verdicts.append(None if step is None else False)
        else:
            faithful = step.get("faithful", reported[name])
            verdicts.append(None if faithful is None else step["tidy"] and faithful)
    if None in verdicts:
        scores.reasons["sound"] = "it needs each sample's field, or the report that `sample` wrote with its STEP files"
    else:
        scores.values["sound"] = [100 * sum(map(bool, verdicts)) / len(verdicts)]


def _can_tell(facts: list[Any]) -> bool:
    """Some sample gave an answer, or all that were asked failed."""
    return None not in facts or any(fact is not None and not isinstance(fact, Failed) for fact in facts)


def _summary(shapes: ShapeSet, members: Members) -> Any:
    counts = {"shapes": len(shapes), "taken": len(members.names), "clouds": len(members.owners)}
    return {"path": shapes.name, **counts, "failures": members.failures()}


def _result(scores: _Scores, used: Protocol | None, sets: dict[str, Any]) -> Result:
    for role in ("samples", "reference"):
        own = sets[role]
        if own["taken"] < own["shapes"]:
            scores.notes.append(f"{own['taken']} of the {own['shapes']} {role} shapes were taken, at random.")
        if failures := own["failures"]:
            first = printable(f"{failures[0]['name']}: {failures[0]['reason']}")
            scores.notes.append(f"{len(failures)} of {own['taken']} in --{role} failed or cannot be read; {first}")
    values = {key: own for key, own in scores.values.items() if own}
    repeated = {key: own for key, own in values.items() if len(own) > 1}
    return {
        **{key: float(np.mean(values[key])) if key in values else None for key in GENERATION_COLUMNS},
        "spread": {key: float(np.std(own, ddof=1)) for key, own in repeated.items()},
        "repeats": repeated,
        "reasons": scores.reasons,
        "protocol": used and dataclasses.asdict(used) | {"jsd_nodes": JSD_NODES, "comparable": used.is_comparable},
        "notes": scores.notes,
        "sets": sets,
    }

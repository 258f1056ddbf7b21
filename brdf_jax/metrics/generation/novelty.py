"""Which forms the training set holds."""

import collections
from collections.abc import Sequence

import numpy as np

from brdf_jax.geometry.sampling import to_unit_cube
from brdf_jax.metrics.canonical import Form, quantise
from brdf_jax.metrics.loading.facts import Failed
from brdf_jax.metrics.loading.sets import Shape
from brdf_jax.metrics.loading.survey import Surveyor
from brdf_jax.runtime.progress import progress

SLACK = 0.04
"""How far a rebuilt solid may be from its record's boxes: a grid cell, in the unit cube."""


def seen_in(training: Sequence[Shape], forms: Sequence[Form], surveyor: Surveyor) -> tuple[set[str], dict[str, int]]:
    """The digests of `forms` that the training set holds, and how many of its shapes were compared or could not be."""
    unseen = {form.digest: form for form in forms}
    suspects = _suspects(training, list(unseen.values()), surveyor) if training[0].stored else None
    order = range(len(training)) if suspects is None else list(suspects)
    counts = {"compared": 0, "without_faces": 0, "failed": 0}

    def needed(k: int) -> bool:
        return suspects is None or any(digest in unseen for digest in suspects[order[k]])

    for _, facts in surveyor.survey("training set", [training[k] for k in order], ("forms",), needed):
        found = facts["forms"]
        kind = "without_faces" if found is None else "failed" if isinstance(found, Failed) else "compared"
        counts[kind] += 1
        for form in found if kind == "compared" else ():
            unseen.pop(form["digest"], None)
    return {form.digest for form in forms} - set(unseen), counts


def _suspects(records: Sequence[Shape], forms: Sequence[Form], surveyor: Surveyor) -> dict[int, list[str]]:
    """Rebuilding a record takes a second, but its face boxes rule out nearly every form at once.

    Records with few faces come first: they settle the plain forms, which boxes rule out least.
    """
    by_corner = collections.defaultdict(list)
    for form in forms:
        by_corner[tuple(form.corner)].append(form)
    corners, groups = np.array(list(by_corner)).reshape(-1, 3), list(by_corner.values())
    all_boxes, suspects = _face_boxes(records, surveyor), {}
    with progress("training boxes", len(records), "part") as bar:
        for index in np.argsort(list(map(len, all_boxes)), kind="stable").tolist():
            ends = all_boxes[index].reshape(-1, 3)
            ends = to_unit_cube(ends, ends.min(axis=0), ends.max(axis=0))
            near = (quantise(ends.max(axis=0) - SLACK) <= corners) & (corners <= quantise(ends.max(axis=0) + SLACK))
            alike = (form for k in np.flatnonzero(near.all(axis=1)) for form in groups[k])
            if digests := [form.digest for form in alike if form.could_be(ends.reshape(-1, 6), SLACK)]:
                suspects[index] = digests
            bar.update()
    return suspects


def _face_boxes(records: Sequence[Shape], surveyor: Surveyor) -> list[np.ndarray]:
    places = [shape.stored for shape in records if shape.stored]
    key = "boxes", places[0].fingerprint
    if not (entry := surveyor.cache.load(key)):
        boxes = []
        with progress("training records", len(places), "part") as bar:
            for place in places:
                boxes.append(place.record().boxes)
                bar.update()
        entry = {"boxes": np.concatenate(boxes), "ends": np.cumsum(list(map(len, boxes)))}
        surveyor.cache.save(key, entry)
    return np.split(entry["boxes"], entry["ends"][:-1])

import numpy as np
import pytest

from brdf_jax.data.batches import Batches, Sharing
from brdf_jax.data.examples import CountedBoxExamples, Examples, LatentExamples, fill_evenly, largest_first
from brdf_jax.data.symmetry import CUBE
from brdf_jax.fields.encoding import encode
from brdf_jax.fields.part import Part
from tests.training.prisms import prism


class Numbered(Examples):
    """Each face holds the number of its part."""

    face_counts = np.random.default_rng(0).geometric(1 / 9, 240).clip(2, 40)
    collate = LatentExamples.collate

    def __len__(self):
        return len(self.face_counts)

    def load(self, index, random):
        faces = np.full(self.face_counts[index], index)
        return {"surface": np.array([index, random.integers(1000)]), "faces": faces, "boxes": faces}


def in_place_order(*batches):
    places = np.concatenate([batch["place"].ravel() for batch in batches])
    return np.concatenate([batch["surface"].reshape(-1, 2) for batch in batches])[np.argsort(places)]


def test_a_row_of_counted_boxes_holds_whole_copies_of_the_part():
    part = encode(prism(3, (1, 0.7, 0.4)), 16)
    example = CountedBoxExamples([part], symmetries=48, tokens=17).load(0, np.random.default_rng(0))
    assert example["group"].tolist() == [0] * 5 + [1] * 5 + [2] * 5 + [-1] * 2
    turned = {largest_first(symmetry.move_boxes(part.boxes)).astype(np.float32).tobytes() for symmetry in CUBE}
    copies = {example["boxes"][example["group"] == copy].tobytes() for copy in range(3)}
    assert len(copies) > 1
    assert copies <= turned


def test_the_known_boxes_of_a_copy_come_first_and_are_never_all():
    examples = CountedBoxExamples([encode(prism(3, (1, 0.7, 0.4)), 16)], symmetries=1, tokens=1000, given=0.5)
    example = examples.load(0, np.random.default_rng(0))
    known, boxes = example["known"].reshape(200, 5), example["boxes"].reshape(200, 5, 6)
    assert known.any(axis=1).mean() == pytest.approx(0.5, abs=0.1)
    assert set(known.sum(axis=1)) == {0, 1, 2, 3, 4} and (known[:, :-1] >= known[:, 1:]).all()
    assert len({largest_first(copy).tobytes() for copy in boxes}) == 1


def test_boxes_go_from_large_to_small_and_mirror_images_from_low_to_high():
    small, low, high = [0, 0, 0, 0.1, 0.1, 0], [-0.8, -0.5, -0.2, 0.8, 0.5, -0.2], [-0.8, -0.5, 0.2, 0.8, 0.5001, 0.2]
    assert largest_first(np.array([small, high, low])).tolist() == [low, high, small]


def test_each_epoch_is_a_new_shuffle_of_everything():
    batches = Batches(Numbered(), Sharing(24), seed=3)
    first, second = np.concatenate([in_place_order(batches.at(24 * k))[:, 0] for k in range(20)]).reshape(2, -1)
    assert sorted(first) == sorted(second) == list(range(240))
    assert (first != second).mean() > 0.9
    assert np.ptp(first[:24]) > 150


def test_a_batch_and_its_augmentation_do_not_depend_on_how_it_is_shared():
    whole = Batches(Numbered(), Sharing(24), 3).at(48)
    halves = [Batches(Numbered(), Sharing(24, 2, host, devices=2, accumulate=3), 3).at(48) for host in range(2)]
    assert halves[0]["faces"].shape == halves[1]["faces"].shape
    np.testing.assert_array_equal(in_place_order(*halves), in_place_order(whole))


def test_faces_are_packed_into_few_shapes_with_little_padding():
    batches, shapes, used = Batches(Numbered(), Sharing(32, devices=2), 0, buckets=4), set(), []
    stream = batches.stream(0, threads=2)
    for _ in range(40):
        batch = next(stream)
        faces, counts, parts = batch["faces"][1, 0], batch["counts"][1, 0], batch["surface"][1, 0, :, 0]
        np.testing.assert_array_equal(faces[: counts.sum()], np.repeat(parts, counts))
        shapes.add(len(faces))
        used.append(counts.sum() / len(faces))
    stream.close()
    assert len(shapes) <= 4
    assert np.mean(used) > 0.8


def test_duplication_is_even():
    assert sorted(np.bincount(fill_evenly(7, 40, np.random.default_rng(0)))) == [5, 5, 6, 6, 6, 6, 6]


def test_there_are_48_symmetries_with_the_rotations_first():
    assert len({symmetry.matrix.tobytes() for symmetry in CUBE}) == 48
    np.testing.assert_array_equal(CUBE[0].matrix, np.eye(3))
    assert [round(np.linalg.det(symmetry.matrix)) for symmetry in CUBE] == [1] * 24 + [-1] * 24


@pytest.mark.parametrize("symmetry", CUBE[1::5])
def test_a_symmetry_moves_grids_and_boxes_as_it_moves_the_part(symmetry):
    part = prism(3, (1, 0.7, 0.4))
    turned = Part(
        part.points @ symmetry.matrix.T, part.triangles[:, :: round(np.linalg.det(symmetry.matrix))], part.labels
    )
    field, expected = encode(part, 24), encode(turned, 24)
    np.testing.assert_allclose(symmetry.move_grid(field.sdf), expected.sdf, atol=1e-5)
    np.testing.assert_allclose(symmetry.move_grid(field.udf), expected.udf, atol=1e-5)
    np.testing.assert_allclose(symmetry.move_boxes(field.boxes), expected.boxes, atol=1e-5)

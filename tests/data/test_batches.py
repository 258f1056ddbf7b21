import jax.numpy as jnp
import numpy as np
import pytest

from brdf_jax.data.batches import Batches, Sharing
from brdf_jax.data.examples import LatentExamples, fill_evenly
from brdf_jax.data.symmetry import CUBE, turned
from brdf_jax.fields.encoding import encode
from brdf_jax.fields.part import Part
from brdf_jax.starter.counted_boxes import CountedBoxExamples, largest_first
from tests.training.prisms import prism


class NumberedLatents:
    """Each face holds the number of its part, and its own."""

    face_counts = np.random.default_rng(0).geometric(1 / 9, 240).clip(2, 40)
    channels, grid, symmetries = (2, 1), 1, 5

    def read(self, part, symmetry):
        faces = np.full(self.face_counts[part], part)
        return np.array([part, symmetry]), faces, 1 + np.arange(len(faces)), faces + symmetry


def numbered(fill=0):
    return LatentExamples(NumberedLatents(), fill)


def in_place_order(*batches):
    places = np.concatenate([batch["place"].ravel() for batch in batches])
    return np.concatenate([batch["surface"].reshape(-1, 2) for batch in batches])[np.argsort(places)]


class Prisms(list):
    """Shards of one prism for each number of sides."""

    def __init__(self, *sides):
        super().__init__(encode(prism(count, (1, 0.7, 0.4)), 16) for count in sides)
        self.face_counts = np.array(sides) + 2


def test_a_row_of_counted_boxes_holds_whole_parts_in_any_symmetry():
    shards = Prisms(3)
    example = CountedBoxExamples(shards, symmetries=48, tokens=17).load(0, np.random.default_rng(0))
    assert example["group"].tolist() == [0] * 5 + [1] * 5 + [2] * 5 + [-1] * 2
    moved = {largest_first(symmetry.move_boxes(shards[0].boxes)).astype(np.float32).tobytes() for symmetry in CUBE}
    copies = {example["boxes"][example["group"] == copy].tobytes() for copy in range(3)}
    assert len(copies) > 1
    assert copies <= moved


def test_a_row_starts_with_its_own_part_and_goes_on_mostly_with_large_ones():
    examples = CountedBoxExamples(Prisms(3, 10), symmetries=1, tokens=20)
    groups = np.array([examples.load(0, np.random.default_rng(seed))["group"] for seed in range(1000)])
    assert ((groups == 0).sum(axis=1) == 5).all()
    assert ((groups == 1).sum(axis=1) == 12).mean() == pytest.approx(7 / 8, abs=0.04)


def test_the_known_boxes_of_a_copy_come_first_and_are_never_all():
    examples = CountedBoxExamples(Prisms(3), symmetries=1, tokens=1000, given=0.5)
    example = examples.load(0, np.random.default_rng(0))
    known, boxes = example["known"].reshape(200, 5), example["boxes"].reshape(200, 5, 6)
    assert known.any(axis=1).mean() == pytest.approx(0.5, abs=0.1)
    assert set(known.sum(axis=1)) == {0, 1, 2, 3, 4} and (known[:, :-1] >= known[:, 1:]).all()
    assert len({largest_first(copy).tobytes() for copy in boxes}) == 1


def test_boxes_go_from_large_to_small_and_mirror_images_from_low_to_high():
    small, low, high = [0, 0, 0, 0.1, 0.1, 0], [-0.8, -0.5, -0.2, 0.8, 0.5, -0.2], [-0.8, -0.5, 0.2, 0.8, 0.5001, 0.2]
    assert largest_first(np.array([small, high, low])).tolist() == [low, high, small]


def test_each_epoch_is_a_new_shuffle_of_everything():
    batches = Batches(numbered(), Sharing(24), seed=3)
    first, second = np.concatenate([in_place_order(batches.at(24 * k))[:, 0] for k in range(20)]).reshape(2, -1)
    assert sorted(first) == sorted(second) == list(range(240))
    assert (first != second).mean() > 0.9
    assert np.ptp(first[:24]) > 150


def test_a_batch_and_its_augmentation_do_not_depend_on_how_it_is_shared():
    whole = Batches(numbered(), Sharing(24), 3).at(48)
    halves = [Batches(numbered(), Sharing(24, 2, host, devices=2, accumulate=3), 3).at(48) for host in range(2)]
    assert halves[0]["faces"].shape == halves[1]["faces"].shape
    np.testing.assert_array_equal(in_place_order(*halves), in_place_order(whole))


def test_faces_are_packed_into_few_shapes_with_little_padding():
    batches, shapes, used = Batches(numbered(), Sharing(32, devices=2), 0, buckets=4), set(), []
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


def test_duplication_is_even_and_favours_no_face():
    counts = np.array([np.bincount(row) for row in fill_evenly(np.full(500, 7), 40, np.random.default_rng(0))])
    assert (np.sort(counts) == [5, 5, 6, 6, 6, 6, 6]).all()
    np.testing.assert_allclose(counts.mean(axis=0), 40 / 7, atol=0.1)


def test_a_batch_larger_than_the_data_holds_each_example_evenly():
    parts = in_place_order(Batches(numbered(), Sharing(600), 0).at(120))[:, 0]
    assert len(set(parts[:120])) == 120
    assert sorted(parts[120:360]) == sorted(parts[360:]) == list(range(240))


@pytest.mark.parametrize("fill", [0, 40])
def test_a_table_on_the_device_gives_the_latents_that_the_host_reads(fill):
    examples = numbered(fill)
    read, rows = (Batches(examples, Sharing(8), 0, 2, resident).at(16) for resident in (False, True))
    gathered = examples.finish({key: value[0, 0] for key, value in rows.items()}, examples.table())
    for key, value in read.items():
        np.testing.assert_array_equal(gathered[key], value[0, 0])
    first = gathered["boxes"][: gathered["counts"][0]]
    assert set(first) == set(1 + np.arange(NumberedLatents.face_counts[gathered["surface"][0, 0]]))


def test_the_device_turns_grids_as_the_host_does():
    grid = np.arange(27).reshape(3, 3, 3)
    expected = [symmetry.move_grid(grid) for symmetry in CUBE]
    np.testing.assert_array_equal(turned(jnp.stack([grid] * 48), jnp.arange(48)), expected)


def test_there_are_48_symmetries_with_the_rotations_first():
    assert len({symmetry.matrix.tobytes() for symmetry in CUBE}) == 48
    np.testing.assert_array_equal(CUBE[0].matrix, np.eye(3))
    assert [round(np.linalg.det(symmetry.matrix)) for symmetry in CUBE] == [1] * 24 + [-1] * 24


@pytest.mark.parametrize("symmetry", CUBE[1::5])
def test_a_symmetry_moves_grids_and_boxes_as_it_moves_the_part(symmetry):
    part = prism(3, (1, 0.7, 0.4))
    moved = Part(
        part.points @ symmetry.matrix.T, part.triangles[:, :: round(np.linalg.det(symmetry.matrix))], part.labels
    )
    field, expected = encode(part, 24), encode(moved, 24)
    np.testing.assert_allclose(symmetry.move_grid(field.sdf), expected.sdf, atol=1e-5)
    np.testing.assert_allclose(symmetry.move_grid(field.udf), expected.udf, atol=1e-5)
    np.testing.assert_allclose(symmetry.move_boxes(field.boxes), expected.boxes, atol=1e-5)

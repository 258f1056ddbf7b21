"""`evaluate generation` and `evaluate table`, as users run them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
from OCP.TopAbs import TopAbs_FACE

import brdf_jax
from brdf_jax.cad.shapes import children, compound
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.mct.brep import FacetedBRep
from brdf_jax.metrics.loading import cache, facts, survey
from brdf_jax.metrics.loading.sets import Shape, open_set
from brdf_jax.runtime.isolation.worker import WorkerError
from tests.data.shard_helpers import write_fields
from tests.metrics.parts import box, plate, shuffled, write_step
from tests.metrics.test_distribution import brute_force, random_clouds

FIXTURES = Path(__file__).parent / "fixtures"
MEASURES = ("cov", "mmd", "jsd", "novel", "unique", "valid", "valid_step", "valid_analytic")


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steps")
    for name, shape in {"plate": plate(), "deep/box": box(), "rod": box(5, 5, 40)}.items():
        write_step(folder / f"{name}.step", shape)
    return folder


@pytest.fixture
def stack(tmp_path):
    np.save(tmp_path / "stack.npy", random_clouds(4, 2000, 0))
    return tmp_path / "stack.npy"


def test_a_set_against_itself_and_again_from_the_cache(run, steps, warm_worker, monkeypatch):
    arguments = ("generation", f"--samples={steps}", f"--reference={steps}", f"--train={steps}")
    result, printed = run(*arguments)
    assert [result[key] for key in MEASURES] == [100, 0, 0, 0, 100, 100, 100, 100]
    assert result["protocol"]["comparable"] is False
    assert "not comparable" in printed
    assert "73.7" in printed

    def refuse(function, *arguments, **_):
        assert function is not facts.answer, "the cache was not used"

    monkeypatch.setattr(warm_worker, "call", refuse)
    assert run(*arguments)[0] == result
    other_seed = survey.Surveyor(100, 1, cache.Cache(cache.default_folder()))
    assert len(list(other_seed.survey("", open_set(str(steps), "").shapes, ("forms", "step")))) == 3
    with pytest.raises(AssertionError, match="the cache was not used"):
        list(other_seed.survey("", open_set(str(steps), "").shapes, ("cloud",)))


def test_sound_is_measured_against_the_field_or_else_taken_from_the_report(run, stack, tmp_path):
    samples = tmp_path / "samples"
    for name in ("same", "other", "reported"):
        write_step(samples / f"{name}.step", box(30, 20, 10))
    for name, height in (("same", 10), ("other", 11)):
        brdf_jax.encode(tessellate(box(30, 20, height))).save(samples / f"{name}.npz")
    arguments = ("generation", f"--samples={samples}", f"--reference={stack}")
    result, _ = run(*arguments)
    assert (result["tidy"], result["sound"]) == (100, None)
    lines = ({"source": name, "status": "ok", "sound": True} for name in ("other", "reported"))
    (samples / "report.jsonl").write_text("\n".join(map(json.dumps, lines)))
    assert run(*arguments)[0]["sound"] == pytest.approx(200 / 3)


def test_a_changed_file_or_a_damaged_cache_is_noticed(run, tmp_path):
    samples, references = tmp_path / "samples", tmp_path / "references"
    for folder in (samples, references):
        folder.mkdir()
        np.save(folder / "a.npy", random_clouds(1, 2000, 0)[0])
    arguments = ("generation", f"--samples={samples}", f"--reference={references}")
    assert run(*arguments)[0]["mmd"] == 0
    np.save(samples / "a.npy", random_clouds(1, 2000, 1)[0])
    changed = run(*arguments)[0]["mmd"]
    for entry in (tmp_path / "cache").rglob("*.npz"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert run(*arguments)[0]["mmd"] == changed > 0


def test_stacks_of_clouds_equal_brute_force_and_explain_their_nulls(run, tmp_path):
    samples, references = random_clouds(12, 200, 0), random_clouds(7, 200, 1)
    np.save(tmp_path / "a.npy", samples.astype(float) * 30 + 5)
    np.save(tmp_path / "b.npy", references)
    arguments = ("generation", f"--samples={tmp_path}/a.npy", f"--reference={tmp_path}/b.npy")
    result, _ = run(*arguments)
    exact = brute_force(samples, references)
    assert result["mmd"] == pytest.approx(100 * exact.min(axis=0).mean(), rel=1e-4)
    assert result["cov"] == pytest.approx(100 * len(set(exact.argmin(axis=1))) / 7)
    nulls = {key for key in (*MEASURES, "tidy", "sound") if result[key] is None}
    assert nulls == set(result["reasons"]) == {*MEASURES[3:], "tidy", "sound"}
    assert result["protocol"]["points"] == 200

    repeated = (*arguments, "--num_samples=6", "--num_references=4", "--repeats=3")
    result, printed = run(*repeated)
    assert result["spread"]["mmd"] == pytest.approx(np.std(result["repeats"]["mmd"], ddof=1))
    assert result["spread"]["mmd"] > 0
    assert "±" in printed
    assert run(*repeated)[0] == result != run(*repeated, "--seed=1")[0]


def test_a_samplers_folder_counts_each_sample_once_and_each_failure(run, tmp_path, steps):
    folder = tmp_path / "samples"
    solids = {"0000": plate(seam=1.0, in_two=True), "0001": plate(hole=(12, 20)), "0002": box(9, 9, 9), "0003": box()}
    for stem, shape in solids.items():
        write_step(folder / f"{stem}.step", shape)
        for suffix in ("obj", "glb", "json"):
            FacetedBRep.from_part(tessellate(shape)).save(folder / f"{stem}.{suffix}")
    lines = [
        {"source": "0", "stem": "0000", "status": "ok"},
        {"source": "1", "stem": "0001", "status": "ok"},
        {"source": "2", "stem": "0002", "status": "failed", "reason": "no solid", "files": ["0002.obj"]},
        {"source": "0003", "status": "failed", "reason": "crashed, and these files are from an earlier run"},
        {"source": "4", "status": "failed", "reason": "empty field"},
    ]
    (folder / "report.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    (folder / "0005.step").write_text("not STEP")
    shutil.copy(FIXTURES / "generation-1.json", folder / "earlier.json")

    result, _ = run("generation", f"--samples={folder}", f"--reference={steps}", f"--train={steps}")
    assert (result["sets"]["samples"]["shapes"], result["protocol"]["num_samples"]) == (6, 3)
    assert [result[key] for key in MEASURES[3:]] == pytest.approx([200 / 3, 100, 50, 200 / 6, 200 / 6])
    assert len(result["sets"]["samples"]["failures"]) == 3


@pytest.mark.parametrize("suffix", ["obj", "ply", "glb", "json"])
def test_a_mesh_with_its_faces_reordered_has_its_step_files_form(tmp_path, steps, suffix):
    FacetedBRep.from_part(shuffled(tessellate(plate()))).save(tmp_path / f"a.{suffix}")
    mesh, step = (ask(path, "forms", "closed", "step") for path in (tmp_path / f"a.{suffix}", steps / "plate.step"))
    assert mesh == step | {"step": None}


def ask(path, *wanted):
    return facts.answer(facts.Question(0, Shape(path.stem, (path,)), wanted, 2000, 0))


def test_other_tools_meshes_and_clouds(run, tmp_path, stack):
    (folder := tmp_path / "samples").mkdir()
    ball = trimesh.creation.icosphere(2)
    ball.export(folder / "closed.stl")
    ball.export(folder / "closed too.off")
    trimesh.Trimesh(ball.vertices, ball.faces[1:]).export(folder / "open.obj")
    (folder / "cut.ply").write_bytes(ball.export(file_type="ply")[:400])
    result, _ = run("generation", f"--samples={folder}", f"--reference={stack}")
    assert (result["valid"], result["protocol"]["num_samples"]) == (50, 3)
    assert result["unique"] is result["valid_step"] is None

    cloud = random_clouds(1, 2000, 3)[0]
    trimesh.PointCloud(cloud).export(tmp_path / "a.ply")
    np.savetxt(tmp_path / "a.xyz", np.hstack([cloud, cloud]), delimiter=",")
    np.savetxt(tmp_path / "a.pts", cloud, header="2000", comments="")
    for suffix in ("ply", "xyz", "pts"):
        found = ask(tmp_path / f"a.{suffix}", "cloud", "closed")
        np.testing.assert_allclose(found["cloud"], cloud, atol=1e-5)
        assert found["closed"] is None
    np.savetxt(tmp_path / "few.xyz", cloud[:10])
    assert "--points" in ask(tmp_path / "few.xyz", "cloud")["cloud"].reason


def test_step_validity_forgives_nothing_that_reading_would_mend(tmp_path):
    loose = write_step(tmp_path / "loose.step", compound(children(box(), TopAbs_FACE)))
    assert ask(loose, "step")["step"] == {"valid": False, "analytic": False, "tidy": False}
    many = write_step(tmp_path / "many.step", compound(box(1, 1, 1, at=(2 * k, 0, 0)) for k in range(21)))
    assert ask(many, "step")["step"] == {"valid": True, "analytic": False, "tidy": False}


def test_shards_and_fields_meet_step_files_in_one_form(run, tmp_path):
    shapes = (plate(), box(5, 5, 40), box(30, 30, 20))
    fields = [brdf_jax.encode(tessellate(shape)) for shape in shapes]
    write_fields(tmp_path / "shards", {"train": fields, "test": fields[1:2]})
    write_step(tmp_path / "samples" / "seen.step", plate(seam=2.0))
    write_step(tmp_path / "samples" / "moved.step", plate(hole=(12, 20)))
    fields[0].save(tmp_path / "samples" / "twin.npz")
    sets = (f"--samples={tmp_path}/samples", f"--reference={tmp_path}/shards:test", f"--train={tmp_path}/shards")
    result, _ = run("generation", *sets)
    assert [result[key] for key in MEASURES[3:]] == pytest.approx([100 / 3, 100 / 3, 100, 100, 100])
    assert result["sets"]["train"]["compared"] == 1
    assert len(open_set(f"{tmp_path}/shards:train", "test")) == 3
    assert "empty" in run("generation", sets[0], f"--reference={tmp_path}/shards:validation", status=1)
    assert "no split" in run("generation", sets[0], f"--reference={tmp_path}/shards:val", status=1)


def test_a_run_in_which_every_sample_failed_has_a_result(run, tmp_path, stack):
    (tmp_path / "samples").mkdir()
    (tmp_path / "samples" / "report.jsonl").write_text('{"source": "0", "status": "failed", "reason": "empty"}\n')
    result, _ = run("generation", f"--samples={tmp_path}/samples", f"--reference={stack}")
    assert [result[key] for key in MEASURES] == [None] * 5 + [0] * 3


def test_after_a_crash_each_fact_is_tried_alone(tmp_path):
    np.save(tmp_path / "a.npy", random_clouds(1, 2000, 0)[0])
    question = facts.Question(0, Shape("a", (tmp_path / "a.npy",)), ("cloud", "unknown"), 2000, 0)
    found = survey._salvaged(question, WorkerError("crashed"))
    assert (found["cloud"].shape, found["unknown"]) == ((2000, 3), facts.Failed("crashed"))


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--samples=missing", "missing: does not exist"),
        ("--samples=empty", "holds no shapes"),
        ("--samples=flat.npy", "(N, 2000, 3)"),
        ("--samples=pickled.npy", "numpy.save"),
        ("--samples=damaged", "line 2"),
        ("--reference=nan.npy", "NaN"),
        ("--samples=", "--samples is missing"),
        ("--repeats=0", "at least 1"),
        ("--model=x", "does not apply"),
        ("--out=stack.npy", ".json file"),
        ("--out=stack.npy/a.json", "not a folder"),
    ],
)
def test_bad_input_is_one_clear_error(run, tmp_path, monkeypatch, stack, flag, words):
    monkeypatch.chdir(tmp_path)
    for name in ("empty", "damaged"):
        Path(name).mkdir()
    Path("damaged/report.jsonl").write_text('{"status": "ok"}\n{"sta')
    np.save("flat.npy", np.zeros((4, 2000)))
    np.save("nan.npy", np.full((1, 2000, 3), np.nan))
    np.save("pickled.npy", np.array([{}]), allow_pickle=True)
    assert words in run("generation", f"--samples={stack}", f"--reference={stack}", flag, status=1)


def test_stored_results_print_side_by_side(run, tmp_path):
    generation, reconstruction = FIXTURES / "generation-1.json", FIXTURES / "reconstruction-1.json"
    _, printed = run("table", f"no boxes={generation}", generation, reconstruction)
    rows = {line.split("  ")[0]: line.split() for line in printed.splitlines()}
    assert rows["no boxes"][2:] == rows["generation-1"][1:]
    assert rows["generation-1"][1:4] == ["100.0", "0.00", "0.00"]
    assert rows["paper: true boxes"][3] == "75.8"
    assert {"raw, all", "paper: raw"} <= set(rows)
    assert "paper: BrepGen" in run("table", generation)[1]

    (tmp_path / "new.json").write_text(json.dumps(json.loads(generation.read_text()) | {"version": 99}))
    (tmp_path / "other.json").write_text("[1]")
    assert "upgrade" in run("table", tmp_path / "new.json", status=1)
    (tmp_path / "odd.json").write_text(json.dumps(json.loads(generation.read_text()) | {"version": "one"}))
    for name in ("other.json", "odd.json"):
        assert "not a result" in run("table", tmp_path / name, status=1)

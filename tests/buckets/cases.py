"""Reading, writing and training with a stand-in bucket. `test_buckets.py` runs these."""

import shutil
import time

import numpy as np
import pytest

from brdf_jax.data.shards import ShardReader, on_local_disk
from brdf_jax.runtime import buckets, storage
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.training.loop import Loop
from brdf_jax.training.saving import locks, logs
from brdf_jax.training.saving.exporting import export
from brdf_jax.training.saving.workdir import Workdir
from tests.buckets.stand_in import URL, serving
from tests.training.prisms import write_prisms
from tests.training.runs import MICRO, finish, loopback_flags, losses, start, train_here

WORK = f"{URL}/work"
STAGES = ("vqvae_sdf", "vqvae_udf", "bbox", "ldm")
STEP_SECONDS = 0.03
"""About a step of the paper's `bbox` or `ldm` on an A100, by the estimate in docs/reproducing.md."""
FORBIDDEN, BUSY = 403, 503


@pytest.fixture(scope="module")
def server():
    with serving() as bucket:
        yield bucket


@pytest.fixture(autouse=True)
def bucket(server, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(buckets, "SPARE_BYTES", 0)
    monkeypatch.setattr(locks, "MISSED_BEATS", 0)
    server.reset()
    return server


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_prisms(tmp_path_factory.mktemp("prisms"), parts=6)


def test_a_listing_shows_what_another_host_has_written_since(bucket):
    bucket.objects["work/bbox/checkpoints/00000002/record.json"] = b"{}"
    checkpoints = Workdir(WORK).checkpoints("bbox")
    assert checkpoints.steps() == [2]
    bucket.objects = {f"work/bbox/checkpoints/{step:08d}/record.json": b"{}" for step in (8, 10, 12)}
    assert checkpoints.steps() == [8, 10, 12]


def test_shards_are_copied_once(bucket, data):
    remote = ShardReader(bucket.fill("data", data), "train")
    on_local_disk(remote)
    bucket.requests.clear()
    assert [record.source for record in on_local_disk(remote)] == [f"train/{k}" for k in range(6)]
    assert not [text for _, text in bucket.requests if "alt=media" in text]


def test_with_no_room_a_record_is_one_request(bucket, data, monkeypatch, capsys):
    monkeypatch.setattr(buckets, "SPARE_BYTES", 1e18)
    reader = on_local_disk(ShardReader(bucket.fill("data", data), "train"))
    assert "has no room" in capsys.readouterr().err
    bucket.requests.clear()
    assert reader[4].source == "train/4" and len(bucket.requests) == 1


def test_a_missing_shard_is_named(bucket, data):
    reader = ShardReader(bucket.fill("data", data), "train")
    del bucket.objects["data/brdf-train.tfrecord-00001"]
    with pytest.raises(BrdfError, match="tfrecord-00001: does not exist"):
        on_local_disk(reader)


def test_a_passing_refusal_is_retried_and_a_lasting_one_is_named(bucket):
    bucket.refusal = lambda number, _: {1: 429, 3: BUSY}.get(number)
    storage.write_bytes(f"{URL}/file", b"whole")
    assert storage.read_bytes(f"{URL}/file") == b"whole"
    bucket.refusal = lambda *_: FORBIDDEN
    with pytest.raises(buckets.Unreachable, match=r"gs://bucket/file cannot be reached .*credentials"):
        storage.read_bytes(f"{URL}/file")


def test_a_log_that_cannot_be_uploaded_holds_nothing_up_and_catches_up(bucket, capsys):
    log = logs.Logs(storage.resolve(WORK), 0)
    bucket.requests.clear()
    bucket.refusal = lambda *_: FORBIDDEN
    log.add(1, {"loss": 0.5})
    assert not bucket.requests
    log.upload_soon()
    deadline = time.monotonic() + 60
    while "training goes on" not in capsys.readouterr().err:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    bucket.refusal = lambda *_: None
    log.add(2, {"loss": 0.25})
    log.close()
    assert bucket.lines("work/metrics.jsonl") == [{"step": 1, "loss": 0.5}, {"step": 2, "loss": 0.25}]
    assert any(name.startswith("work/tensorboard/events") for name in bucket.objects)


def losses_in(bucket, stage):
    return [(line["step"], line["loss"]) for line in bucket.lines(f"work/{stage}/metrics.jsonl")]


@pytest.mark.slow
def test_training_is_not_bound_by_requests(bucket, data, monkeypatch):
    """These networks take almost no time, so each step is made as long as a larger one's."""
    spans, add, advance = {}, logs.Logs.add, Loop._advance
    monkeypatch.setattr(Loop, "_advance", lambda *arguments: time.sleep(STEP_SECONDS) or advance(*arguments))
    monkeypatch.setattr(logs.Logs, "add", lambda *line: spans[stage].append(time.time()) or add(*line))
    bucket.delay, remote, steps = 0.02, bucket.fill("data", data), 120
    for stage in STAGES:
        spans[stage] = []
        train_here(stage, remote, WORK, steps=steps, log_every=20, checkpoint_every=steps)
        requests = sum(spans[stage][0] < at < spans[stage][-1] for at, _ in bucket.requests) / (steps - 20)
        print(f"{stage}: {requests:.3f} requests a step")
        assert requests < 0.1
        assert not [text for at, text in bucket.requests if spans[stage][0] < at < spans[stage][-1] and "GET" in text]
    assert set(export(WORK, f"{URL}/model", "ldm", False)) == set(STAGES)
    assert "model/model.json" in bucket.objects


@pytest.mark.slow
def test_one_request_in_twenty_failing_changes_no_loss(bucket, data, tmp_path):
    bucket.refusal, remote = lambda number, _: BUSY if number % 20 == 0 else None, bucket.fill("data", data)
    for stage in STAGES:
        train_here(stage, data, tmp_path / "work", steps=6, decay="constant")
        for steps in (3, 6):
            train_here(stage, remote, WORK, steps=steps, decay="constant")
        assert losses_in(bucket, stage) == losses(tmp_path / "work", stage)
    print(f"{len(bucket.requests) // 20} requests were refused")


@pytest.mark.slow
def test_an_outage_is_not_taken_for_a_damaged_checkpoint(bucket, data):
    train_here("bbox", data, WORK, steps=4, checkpoint_every=2)
    bucket.refusal = lambda _, text: FORBIDDEN if "00000004/weights" in text and "alt=media" in text else None
    with pytest.raises(buckets.Unreachable):
        train_here("bbox", data, WORK, steps=6)
    assert Workdir(WORK).checkpoints("bbox").steps() == [2, 4]


@pytest.mark.slow
def test_two_hosts_resume_a_vqvae_and_go_on_to_ldm(bucket, data, tmp_path):
    """Only the first has a compilation cache that holds anything, as on hosts that share no disk."""
    for stage, steps in (("vqvae_udf", 2), ("vqvae_sdf", 4)):
        train_here(stage, data, tmp_path / "work", steps=steps, checkpoint_every=2)
    shutil.rmtree(tmp_path / "work" / "vqvae_sdf" / "checkpoints" / "00000004")
    bucket.fill("work", tmp_path / "work")
    bucket.delay, remote = 0.02, bucket.fill("data", data)

    def on_two_hosts(steps):
        hosts = []
        for host, flags in enumerate(loopback_flags(2)):
            own = {name: str(tmp_path / f"host-{host}") for name in ("XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR")}
            changes = MICRO["ldm"] | {"steps": steps, "decay": "constant"}
            hosts.append(start("ldm", remote, WORK, changes, *flags, program=("-c", SAYING_WHERE_IT_STARTS), **own))
        starts = [[line for line in finish(host).splitlines() if line.startswith("START")] for host in hosts]
        assert starts[0] == starts[1]
        return [line.split()[1:3] for line in starts[0]]

    assert on_two_hosts(3) == [["vqvae_sdf", "2"], ["ldm", "0"]]
    assert on_two_hosts(6) == [["ldm", "3"]]
    train_here("ldm", data, tmp_path / "work", steps=6, decay="constant")
    np.testing.assert_allclose(losses_in(bucket, "ldm"), losses(tmp_path / "work", "ldm"), rtol=1e-2)


SAYING_WHERE_IT_STARTS = """
from brdf_jax import train
from brdf_jax.generation.stages import digest
from brdf_jax.training import stage

def start(*arguments, original=stage._start):
    found = original(*arguments)
    print("\\nSTART", found.recipe.config.stage, found.progress.step, digest(found.state.params), found.recipe.vaes)
    return found

stage._start = start
train.main()
"""

"""The launch scripts, against stand-ins for the programs that they call."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[2] / "launch"
AWKWARD = "my data; $(touch pwned) 'a\""
RECORDER = f"""#!{sys.executable} -S
import json, os, sys
name = os.path.basename(sys.argv[0])
with open("calls", "a") as file:
    print(json.dumps([name, *sys.argv[1:]]), file=file)
if name == "sbatch":
    open("job", "w").write(sys.stdin.read())
sys.exit(int(os.environ["STATUS"]) if os.environ.get("FAIL_ON") in sys.argv else 0)
"""


@pytest.fixture
def run(tmp_path):
    """Runs a script, and returns its result and the calls that it made."""
    for name in ("gcloud", "sbatch", "srun", "scontrol", "brdf-python"):
        (tmp_path / name).write_text(RECORDER)
        (tmp_path / name).chmod(0o755)

    def run(script, *arguments, **variables):
        (tmp_path / "calls").write_text("")
        environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "BRDF_PYTHON": "brdf-python"}
        command = ["bash", LAUNCH / script, *arguments]
        result = subprocess.run(command, cwd=tmp_path, env=environment | variables, capture_output=True, text=True)
        assert not (tmp_path / "pwned").exists()
        return result, [json.loads(line) for line in (tmp_path / "calls").read_text().splitlines()]

    return run


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["train_all.sh", "paper"], "--config=ldm:paper"),
        (["train_starter.sh", "out"], "--out=out/model"),
        (["reproduce.sh", "paper", "download", "out"], "--boxes=out/data:test"),
        (["slurm.sh", "paper", "data", "work"], "--signal=TERM@300"),
        (["tpu.sh", "create", "name", "zone"], "tpu-vm create name --accelerator-type=v5litepod-8"),
        (["tpu.sh", "install", "name", "zone"], "tpu-vm scp"),
    ],
)
def test_a_dry_run_prints_and_does_nothing(run, tmp_path, arguments, shown):
    result, calls = run(*arguments, DRY_RUN="1")
    assert (result.returncode, calls) == (0, [])
    assert shown in result.stdout
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("script", ["train_all.sh", "reproduce.sh", "slurm.sh"])
def test_an_unknown_size_is_refused(run, script):
    result, calls = run(script, "huge", "data", "work")
    assert (result.returncode, calls) == (2, [])
    assert "choose from paper, small, starter, tiny" in result.stderr


def test_the_stages_run_in_order_and_stop_at_a_failure(run):
    _, calls = run("train_all.sh", "tiny", AWKWARD, "work", "--config.seed=3")
    stages = [f"--config={stage}:tiny" for stage in ("vqvae_sdf", "vqvae_udf", "bbox", "ldm")]
    assert [call[4] for call in calls] == [*stages, "--workdir=work"]
    assert calls[0][5:] == [f"--data={AWKWARD}", "--workdir=work", "--config.seed=3"]
    result, calls = run("train_all.sh", "tiny", FAIL_ON="--config=bbox:tiny", STATUS="1")
    assert (result.returncode, len(calls)) == (1, 3)


def test_the_demo_draws_from_the_starter_unless_it_is_told_to_train(run):
    _, [call] = run("demo.sh", AWKWARD)
    assert call[3:5] == ["sample", "--num=12"]
    assert f"--out={AWKWARD}/solids" in call
    _, calls = run("demo.sh", "--train", "here")
    assert [call[3] for call in calls] == ["build", *["train"] * 4, "export", "sample"]
    assert "--model=here/run/model" in calls[-1]
    assert run("demo.sh", "--trian")[0].returncode == 2
    assert run("demo.sh")[1][-1][-1] != run("demo.sh", "--train")[1][-1][-1]


def test_setup_leaves_an_environment_that_it_did_not_make(run, tmp_path):
    for name in ("launch/setup.sh", "requirements.txt", "pyproject.toml", ".venv/pyvenv.cfg"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text((LAUNCH / "setup.sh").read_text())
    result, _ = run(tmp_path / "launch" / "setup.sh")
    assert result.returncode == 1 and "did not make it" in result.stderr
    assert [path.name for path in (tmp_path / ".venv").iterdir()] == ["pyvenv.cfg"]


def test_the_slurm_job_trains_on_each_gpu_and_requeues_itself_when_stopped(run, tmp_path):
    _, [sbatch] = run("slurm.sh", "paper", AWKWARD, "work", NODES="3", GPUS="4")
    assert {"--nodes=3", "--ntasks-per-node=4", "--gpus-per-node=4", "--requeue"} <= set(sbatch)
    _, calls = run(tmp_path / "job")
    assert [call[0] for call in calls] == ["srun"] * 4 + ["brdf-python"]
    assert {"--distributed", "--config=vqvae_sdf:paper", f"--data={AWKWARD}"} <= set(calls[0])
    _, calls = run(tmp_path / "job", FAIL_ON="--config=bbox:paper", STATUS="143", SLURM_JOB_ID="7")
    assert calls[3:] == [["scontrol", "requeue", "7"]]


def test_every_tpu_host_gets_the_arguments_unchanged(run):
    _, [call] = run("tpu.sh", "train", "name", "zone", "paper", AWKWARD, "work")
    assert call[:7] == ["gcloud", "compute", "tpus", "tpu-vm", "ssh", "name", "--worker=all"]
    assert shlex.split(call[7].removeprefix("--command="))[2:6] == ["paper", AWKWARD, "work", "--distributed"]


def test_reproduction_goes_on_where_it_stopped(run, tmp_path):
    (tmp_path / "download").mkdir()
    result, before = run("reproduce.sh", "tiny", "download", "out", FAIL_ON="--denoiser=ldm_nobbox", STATUS="1")
    assert result.returncode == 1
    result, after = run("reproduce.sh", "tiny", "download", "out")
    assert (result.returncode, after[0]) == (0, before[-1])
    assert sum("--sampler=paper" in call for call in before + after) == 3
    result, calls = run("reproduce.sh", "paper", "download", "out")
    assert (result.returncode, calls) == (2, [])


def test_table_1_alone_trains_no_model_without_boxes(run, tmp_path):
    (tmp_path / "parts.jsonl").touch()
    result, calls = run("reproduce.sh", "starter", "parts.jsonl", "out", TABLES="1")
    assert result.returncode == 0
    assert [call[3] for call in calls] == ["build", *["train"] * 4, "export", "sample", "evaluate", "evaluate"]
    assert "--sampler=fast" in calls[6]


def test_every_tpu_host_is_checked_together(run):
    _, [call] = run("tpu.sh", "check", "name", "zone", f"--data={AWKWARD}")
    assert call[6] == "--worker=all"
    assert shlex.split(call[7].removeprefix("--command="))[1:] == ["check", f"--data={AWKWARD}", "--distributed"]

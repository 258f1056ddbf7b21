"""The real training command at sizes that compile in seconds, in this process or in others."""

import json
import os
import socket
import subprocess
import sys
import time

from brdf_jax.training.plan import Request, train

QUIET = {"picture_every": 0, "validate_every": 0, "log_every": 1}
_VQVAE = {
    "steps": 2,
    "batch_size": 4,
    "crops": 2,
    "model.widths": "4,4,4",
    "model.latent_channels": 2,
    "model.codes": 8,
}
_LATENTS = {"steps": 2, "batch_size": 4, "buckets": 1, "model.widths": "4", "model.embedding": 4, "max_faces": 10}
_ADAMW = {"optimiser": "adamw"}
"""Muon, which `bbox` keeps, has a chain of products to trace and compile for each weight."""
MICRO = {
    "vqvae_sdf": _VQVAE | _ADAMW,
    "vqvae_udf": _VQVAE | _ADAMW,
    "bbox": {"steps": 2, "model.width": 8, "model.hidden": 8, "model.layers": 1, "max_faces": 10, "sample_tokens": 12},
    "ldm": _LATENTS | _ADAMW,
    "ldm_nobbox": _LATENTS | _ADAMW,
}


def train_here(stage, data, workdir, init_from=None, **changes):
    train(Request(stage, "tiny", QUIET | MICRO[stage] | changes, str(data), str(workdir), init_from and str(init_from)))


def start(stage, data, workdir, changes, *flags, program=("-m", "brdf_jax.train"), **environment):
    keys = [f"--config.{key}={value}" for key, value in (QUIET | changes).items()]
    arguments = [f"--config={stage}:tiny", f"--data={data}", f"--workdir={workdir}", *keys, *flags]
    return start_python(*program, *arguments, **environment)


def start_python(*arguments, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(*processes, status=0):
    try:
        outputs = [process.communicate(timeout=900)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [status] * len(processes), "\n".join(outputs)
    return "\n".join(outputs)


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.002)


def loopback_flags(processes):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        shared = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", f"--num_processes={processes}"]
    return [[*shared, f"--process_id={own}"] for own in range(processes)]


def lines(workdir, stage):
    path = workdir / stage / "metrics.jsonl"
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def losses(workdir, stage):
    return [(line["step"], line["loss"]) for line in lines(workdir, stage)]

"""`metrics.jsonl`, TensorBoard events and pictures, in a stage's folder."""

import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from etils import epath
from jaxtyping import UInt8
from PIL import Image
from tensorboardX import SummaryWriter

from brdf_jax.runtime import storage


class Logs:
    def __init__(self, folder: epath.Path, step: int) -> None:
        """Drops what an earlier run logged after `step`, the checkpoint that this one goes on from."""
        self._folder, self._path = folder, folder / "metrics.jsonl"
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        storage.write_bytes(self._path, b"".join(line + b"\n" for line in lines if _is_up_to(line, step)))
        self._board = SummaryWriter(str(folder / "tensorboard"), purge_step=step + 1 if lines else None)

    def add(self, step: int, figures: dict[str, Any]) -> None:
        line = json.dumps({"step": step, "loss": figures["loss"]} | figures).encode() + b"\n"
        if storage.is_remote(self._path):
            storage.write_bytes(self._path, self._path.read_bytes() + line)
        else:
            with Path(self._path).open("ab") as file:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())  # A checkpoint must never be ahead of the log.
        for name, value in figures.items():
            self._board.add_scalar(name, value, step)

    def add_picture(self, step: int, picture: UInt8[np.ndarray, "height width 3"]) -> None:
        encoded = io.BytesIO()
        Image.fromarray(picture).save(encoded, "png")
        storage.write_bytes(self._folder / "pictures" / f"{step:08d}.png", encoded.getvalue())
        self._board.add_image("pictures", picture, step, dataformats="HWC")

    def close(self) -> None:
        self._board.close()


def _is_up_to(line: bytes, step: int) -> bool:
    try:
        return json.loads(line)["step"] <= step
    except (ValueError, KeyError, TypeError):  # A kill cut the line short.
        return False

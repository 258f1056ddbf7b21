"""Runs `cases.py` in a network namespace that has only loopback, so that no client can reach anything else."""

import shutil
import subprocess
import sys
from pathlib import Path

import fsspec
import pytest

UNSHARE = ["unshare", "--map-root-user", "--net"]
WITH_LOOPBACK = """
import fcntl, socket, struct, sys, pytest
SET_FLAGS, UP = 0x8914, 1
fcntl.ioctl(socket.socket(), SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
sys.exit(pytest.main(sys.argv[1:]))
"""


@pytest.mark.parametrize("marks", ["not slow", pytest.param("slow", marks=pytest.mark.slow)], ids=["files", "training"])
def test_against_a_stand_in_bucket(marks):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"], check=False).returncode:
        pytest.skip("needs unshare, and the right to make a network namespace")
    cases = Path(__file__).with_name("cases.py")
    subprocess.run([*UNSHARE, sys.executable, "-c", WITH_LOOPBACK, "-qs", "-m", marks, cases], check=True)


def test_no_other_test_can_make_a_client():
    with pytest.raises(ImportError, match="stand_in"):
        fsspec.get_filesystem_class("gs")

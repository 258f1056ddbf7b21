"""Runs `cases.py` in a network namespace that has only loopback, so that no client can reach anything else."""

from pathlib import Path

import fsspec
import pytest

from tests.buckets.stand_in import NO_NAMESPACE, can_isolate, run_isolated


@pytest.mark.parametrize("marks", ["not slow", pytest.param("slow", marks=pytest.mark.slow)], ids=["files", "training"])
def test_against_a_stand_in_bucket(marks):
    if not can_isolate():
        pytest.skip(NO_NAMESPACE)
    run_isolated("-m", "pytest", "-qs", "-m", marks, Path(__file__).with_name("cases.py"))


def test_no_other_test_can_make_a_client():
    with pytest.raises(ImportError, match="stand_in"):
        fsspec.get_filesystem_class("gs")

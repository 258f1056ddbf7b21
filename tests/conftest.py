import gc
import os
import types
from pathlib import Path

import fsspec
import pytest

from tests import shape_checks

shape_checks.install()

QUICK_COMPILATION = (
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_cpu_parallel_codegen_split_count=1",
)
"""The quick tests spend far longer compiling than running. The last three cut that to a fifth."""


@pytest.fixture(autouse=True)
def check_shapes_afresh():
    shape_checks.calls.clear()


@pytest.fixture(scope="session")
def warm_worker():
    from brdf_jax.runtime.isolation.worker import Worker

    with Worker() as worker:
        yield worker


@pytest.fixture
def warm_pools(warm_worker, monkeypatch):
    """Every pool borrows one real worker that outlives the test, and so loads its libraries once."""

    def borrow():
        warm_worker.call(os.chdir, Path.cwd())
        return types.SimpleNamespace(call=warm_worker.call, close=lambda: None)

    monkeypatch.setattr("brdf_jax.runtime.isolation.pool.Worker", borrow)


@pytest.fixture(scope="session")
def cad_folder():
    """Other people's CAD files, which the repository does not hold; BUILD.md gives the layout."""
    folder = os.environ.get("BRDF_CAD_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set BRDF_CAD_DIR to a folder of real CAD files")
    return Path(folder)


def pytest_collection_finish():
    """Tracing makes many small objects, and each full collection would go through all that has been imported."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_configure(config):
    """Commands under test share compiled programs with each other, and leave the user's cache alone."""
    from brdf_jax.runtime.libraries import leave_out_open3d_extras

    leave_out_open3d_extras()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each of some hundred processes compiles the package anew.
    for protocol in ("gs", "gcs"):  # A stray gs:// path would have gcsfs look for credentials, and call Google.
        fsspec.register_implementation(protocol, "no_bucket.Here", clobber=True, errtxt="use tests/buckets/stand_in.py")
    os.environ["BRDF_STRICT"] = "1"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(config.rootpath / ".pytest_cache" / "xla"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    if config.option.markexpr == "not slow":
        os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILATION))

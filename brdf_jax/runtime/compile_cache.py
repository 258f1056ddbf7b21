"""XLA's persistent compilation cache, so that a second run starts without compiling."""

import os
from pathlib import Path


def user_cache(name: str) -> Path:
    """A folder for what can be made or fetched again."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "brdf-jax" / name


def enable() -> None:
    """Keeps compiled programs in the user's cache folder, unless `JAX_COMPILATION_CACHE_DIR` names another.

    Commands call this; library calls leave JAX's settings to their caller.
    """
    import jax

    if not jax.config.values["jax_compilation_cache_dir"]:
        folder = user_cache("xla")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # A read-only home costs time, nothing else.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)

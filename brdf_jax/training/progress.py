"""What a run says as it goes. Only the first host speaks."""

from tqdm import tqdm

from brdf_jax.runtime import cluster
from brdf_jax.runtime.cli import printable
from brdf_jax.runtime.progress import progress


def say(text: str) -> None:
    if cluster.is_first():
        print(printable(text), flush=True)


def progress_bar(name: str, total: int, unit: str, initial: int = 0) -> tqdm:
    """It shows at once, and stays as a record of the time taken."""
    silent = initial >= total or not cluster.is_first()
    return progress(name, total, unit, initial=initial, disable=silent, delay=0, leave=True)

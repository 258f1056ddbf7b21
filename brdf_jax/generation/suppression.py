"""Non-maximum suppression: from duplicated tokens to one for each face."""

import numpy as np
from jaxtyping import Float, Int

BOX_THRESHOLD = 0.04
LATENT_THRESHOLD = 0.5


def distinct_boxes(boxes: Float[np.ndarray, "tokens 6"], given: int = 0) -> Float[np.ndarray, "faces 6"]:
    """A box is a duplicate if all six coordinates are within 0.04 of an earlier one. The first `given` all stay."""
    boxes = np.sort(boxes.reshape(-1, 2, 3), axis=1).reshape(-1, 6)
    return boxes[_greedy(np.abs(boxes[:, None] - boxes).max(axis=-1), BOX_THRESHOLD, given)]


def distinct_latents(latents: Float[np.ndarray, "slots g g g c"]) -> Float[np.ndarray, "faces g g g c"]:
    """Standardised latents are duplicates if they agree in every cell, by the RMS over channels.

    A mean over cells would merge any two small faces, which are both empty nearly everywhere.
    """
    cells = latents.reshape(len(latents), -1, latents.shape[-1])
    distances = np.sqrt(((cells[:, None] - cells) ** 2).mean(axis=-1)).max(axis=-1)
    return latents[_greedy(distances, LATENT_THRESHOLD, 0)]


def _greedy(distances: Float[np.ndarray, "n n"], threshold: float, given: int) -> Int[np.ndarray, " kept"]:
    kept = list(range(given))
    for index in range(given, len(distances)):
        if not (distances[index, kept] < threshold).any():
            kept.append(index)
    return np.array(kept)

"""Do these faces meet near here? The UDFs answer far more finely than a cell.

No point of a face lies within the ball that its UDF draws round a node. So faces can meet only at a place that none
of their balls covers, and how deep the best place still lies in a ball measures the gap between them. Truncated
values only give smaller balls, so they never hide a contact.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from brdf_jax.fields.field import Field
from brdf_jax.geometry.vectors import dot
from brdf_jax.mct.host import in_chunks
from brdf_jax.mct.labels import FAR
from brdf_jax.mct.stencil import OFFSETS, WIDTH, stencil_at, strides_of
from brdf_jax.mct.table import CORNERS

STEPS = 9
"""Of Gauss-Newton, each at most a cell long. The number is fixed, so that one program serves a whole chunk."""
DAMPING = 3e-4
"""As a share of the system's trace. It holds the place still along an edge, where the balls leave it free."""
CHUNK = 64
"""Questions for one call. Most rounds ask fewer, and the padding costs as much as a question."""
MAX_OFFSET = 1.8
"""In cells from the stencil's centre. Farther out too few balls are known, and any faces would seem to meet."""
RESTARTS = 2
"""How often a search that ends at that limit goes on in a new stencil."""
SOLVER_GAP, NOISE_GAP = 0.002, 4.0
"""In cells, and in multiples of the noise: the gap that faces which do meet may still show."""
MIN_REACH = 1.5
"""In cells: values truncated nearer than this leave room between the balls everywhere. At 0.1, it takes 32³."""

_NODES = OFFSETS.astype(np.float32)
_PAIRS = list(itertools.combinations_with_replacement(range(3), 2))
_MOMENTS = np.stack([np.ones(len(_NODES), np.float32), *_NODES.T, *(_NODES[:, i] * _NODES[:, j] for i, j in _PAIRS)])


def can_measure(field: Field) -> bool:
    reach = MIN_REACH * field.cell
    # The grid's corner is nearly always far from the solid, which saves reading the rest.
    return field.resolution >= WIDTH and bool(field.sdf[0, 0, 0] >= reach or np.abs(field.sdf).max() >= reach)


def tolerance(noise: float) -> float:
    """The least gap, in cells, that is more than the solver's error and the field's."""
    return SOLVER_GAP + NOISE_GAP * noise


def meeting_points(
    field: Field, starts: Float[np.ndarray, "n 3"], udfs: Int[np.ndarray, "n k"]
) -> tuple[Float[np.ndarray, "n 3"], Float[np.ndarray, " n"]]:
    """Near each start, the place nearest to all of its k faces, and how far at least it is from the farthest."""
    places, gaps, strayed = _search(field, starts, udfs)
    for _ in range(RESTARTS):
        again = np.flatnonzero(strayed)
        if len(again):
            places[again], gaps[again], strayed[again] = _search(field, places[again], udfs[again])
    return places, gaps


class Contacts:
    """`meeting_points` with a memory: a round of clean-up changes a few places, and asks about all of them again."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._rows: dict[bytes, int] = {}
        self._answers = np.empty((0, 4))

    def meeting_points(
        self, starts: Float[np.ndarray, "n 3"], udfs: Int[np.ndarray, "n k"]
    ) -> tuple[Float[np.ndarray, "n 3"], Float[np.ndarray, " n"]]:
        questions = np.ascontiguousarray(np.hstack([starts, np.sort(udfs, axis=1)]))
        keys = questions.view(f"V{questions.itemsize * questions.shape[1]}").ravel().tolist()
        rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in keys], np.intp)
        distinct, first = np.unique(rows, return_index=True)
        if len(new := first[distinct >= len(self._answers)]):
            found = np.column_stack(meeting_points(self._field, starts[new], udfs[new]))
            self._answers = np.vstack([self._answers, found])
        return self._answers[rows, :3], self._answers[rows, 3].astype(np.float32)


def _search(field: Field, starts: np.ndarray, udfs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Places and gaps within one stencil, and whether the search ended at the limit of what that stencil can see."""
    centres, nodes = stencil_at(starts, field.resolution)
    radii = _radii(field, udfs[:, 0], nodes)
    for column in udfs.T[1:]:
        np.maximum(radii, _radii(field, column, nodes), out=radii)
    found = in_chunks(_escape, CHUNK, (starts - centres).astype(np.float32), radii, shared=(np.float32(field.cell),))
    moves = found[:, :3]
    return centres + moves, found[:, 3], dot(moves, moves) > (0.99 * MAX_OFFSET) ** 2


def distances(field: Field, points: Float[np.ndarray, "n 3"], udfs: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """A tight lower bound, in cells, on the distance from each point to its face; about zero on the face."""
    centres, nodes = stencil_at(points, field.resolution)
    local = (points - centres).astype(np.float32)
    squares = (local**2).sum(axis=1)[:, None] - 2 * local @ _NODES.T + (_NODES**2).sum(axis=1)
    to_nodes = np.sqrt(np.maximum(squares, 0)) * np.float32(field.cell)
    return (_radii(field, udfs, nodes) - to_nodes).max(axis=1).clip(-FAR, FAR) / field.cell


def nearby(field: Field, points: Float[np.ndarray, "*#n 3"], udfs: Int[np.ndarray, "*#n"]) -> Float[np.ndarray, "*n"]:
    """A rough distance in cells from points to faces, by trilinear interpolation."""
    size = field.resolution
    corners = np.floor(points).clip(0, size - 2)
    ends = np.stack([corners + 1 - points, points - corners], axis=-1)
    x, y, z = (ends[..., axis, CORNERS[:, axis]] for axis in range(3))
    strides = strides_of(size)
    nodes = (corners.astype(np.intp) @ strides + udfs * size**3)[..., None] + CORNERS @ strides
    return (field.udf.ravel().take(nodes) * (x * y * z)).sum(axis=-1) / field.cell


def _radii(field: Field, udfs: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return field.udf.ravel().take(nodes + (udfs * field.resolution**3)[:, None])


@jax.jit
def _escape(starts: Float[Array, "n 3"], radii: Float[Array, "n nodes"], cell: Float[Array, ""]) -> Float[Array, "n 4"]:
    """Gauss-Newton on the depths within the balls. The queries lie along the last axis, which XLA vectorises."""
    radii = radii.T.clip(0, FAR) / cell

    def depths(point: Array) -> tuple[Array, Array]:
        lengths = jnp.sqrt(sum((point[axis] - _NODES[:, axis, None]) ** 2 for axis in range(3)) + 1e-6)
        return jnp.maximum(radii - lengths, 0), lengths

    def step(_: int, point: Array) -> Array:
        depth, length = depths(point)
        # Weighting each ball by its depth heeds the worst ones. Sums over nodes are products with fixed moments.
        m, force = _MOMENTS @ (depth / length**2), _MOMENTS[:4] @ (depth**2 / length)
        entries = {
            (i, j): point[i] * point[j] * m[0] - point[i] * m[1 + j] - point[j] * m[1 + i] + m[4 + k]
            for k, (i, j) in enumerate(_PAIRS)
        }
        scale = 1 / (sum(entries[i, i] for i in range(3)) + 1e-9)
        rows = [
            jnp.stack([entries[min(i, j), max(i, j)] * scale + DAMPING * (i == j) for j in range(3)]) for i in range(3)
        ]
        move = _solve(rows, (point * force[0] - force[1:]) * scale)
        return _shortened(point + jnp.nan_to_num(_shortened(move, 1)), MAX_OFFSET)

    point = jax.lax.fori_loop(0, STEPS, step, starts.T)
    return jnp.concatenate([point, depths(point)[0].max(axis=0, keepdims=True)]).T


def _shortened(vectors: Float[Array, "3 n"], limit: float) -> Float[Array, "3 n"]:
    return vectors / jnp.maximum(jnp.sqrt((vectors**2).sum(axis=0)) / limit, 1)


def _solve(rows: list[Float[Array, "3 n"]], target: Float[Array, "3 n"]) -> Float[Array, "3 n"]:
    """Cramer's rule: `jnp.linalg.solve` calls LAPACK once for each 3×3 system."""
    columns = [jnp.cross(rows[(k + 1) % 3], rows[(k + 2) % 3], axis=0) for k in range(3)]
    return sum(column * target[k] for k, column in enumerate(columns)) / (rows[0] * columns[0]).sum(axis=0)

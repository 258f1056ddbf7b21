"""The inter-branch layers (paper, section 5.4): face to face, face to surface, surface to face.

Attention runs along the faces of one part at one place in the grid. Each layer starts as the identity.
"""

import jax.numpy as jnp
from flax import nnx
from jax import Array
from jaxtyping import Bool, Float

from brdf_jax.configs.schema import UNetConfig
from brdf_jax.models.layers import Builder, Dense, LayerNorm, ResBlock, attend
from brdf_jax.models.packing import Packing

Surfaces = Float[Array, "parts g g g c"]
Faces = Float[Array, "slots g g g c"]


class CrossAttention(nnx.Module):
    """Projections run on the packed slots; only the scores, which are cheap, are laid out by part."""

    def __init__(self, width: int, config: UNetConfig, builder: Builder) -> None:
        self.heads = config.heads
        self.source_norm, self.target_norm = LayerNorm(width), LayerNorm(width)
        self.query = Dense(width, width, builder)
        self.key_value = Dense(width, 2 * width, builder)
        self.out = Dense(width, width, builder, zero=True)
        self.refine = ResBlock(width, width, builder, size=config.exchange_kernel)

    def face_to_face(self, faces: Faces, packing: Packing) -> Faces:
        others = packing.present[:, None] & ~jnp.eye(packing.present.shape[1], dtype=bool)
        attended = self._attend(packing.by_part(self.query(self.source_norm(faces))), faces, packing, others)
        return self.refine(faces + self.out(packing.by_slot(attended)))

    def face_to_surface(self, surfaces: Surfaces, faces: Faces, packing: Packing) -> Surfaces:
        attended = self._attend(
            self.query(self.source_norm(surfaces))[:, None], faces, packing, packing.present[:, None]
        )
        return self.refine(surfaces + self.out(attended[:, 0]))

    def _attend(
        self,
        queries: Float[Array, "parts q g g g c"],
        faces: Faces,
        packing: Packing,
        allowed: Bool[Array, "parts q k"],
    ) -> Float[Array, "parts q g g g c"]:
        def by_place_and_head(x: Array) -> Array:
            return x.reshape(*x.shape[:2], -1, x.shape[-1] // self.heads).swapaxes(1, 2)

        keys, values = jnp.split(packing.by_part(self.key_value(self.target_norm(faces))), 2, axis=-1)
        attended = attend(
            by_place_and_head(queries), by_place_and_head(keys), by_place_and_head(values), allowed[:, None]
        )
        return attended.swapaxes(1, 2).reshape(queries.shape)


class Exchange(nnx.Module):
    def __init__(self, width: int, config: UNetConfig, builder: Builder) -> None:
        self.f2f = CrossAttention(width, config, builder)
        self.f2s = CrossAttention(width, config, builder)
        self.s2f = ResBlock(width, width, builder, size=config.exchange_kernel, context=width)

    def __call__(self, surfaces: Surfaces, faces: Faces, packing: Packing) -> tuple[Surfaces, Faces]:
        faces = self.f2f.face_to_face(faces, packing)
        surfaces = self.f2s.face_to_surface(surfaces, faces, packing)
        return surfaces, self.s2f(faces, context=surfaces[packing.owner])

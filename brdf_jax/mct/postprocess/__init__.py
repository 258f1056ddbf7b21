"""The steps of post-processing. Each moves or removes points; none changes a face, an edge or a vertex."""

from brdf_jax.mct.postprocess.pipeline import postprocess

__all__ = ["postprocess"]

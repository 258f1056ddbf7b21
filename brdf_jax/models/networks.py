"""Each stage's network from its config, and its weights as a plain tree of arrays."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from flax import nnx

from brdf_jax.configs.schema import BoxTraining, LatentTraining, TrainConfig, VqVaeTraining
from brdf_jax.diffusion.schedule import Schedule
from brdf_jax.models.box_transformer import BoxTransformer
from brdf_jax.models.kernels import Numerics
from brdf_jax.models.layers import Builder
from brdf_jax.models.starter.box_axes import AxisTransformer
from brdf_jax.models.starter.cells import CellNetwork
from brdf_jax.models.starter.quadric_network import QuadricNetwork
from brdf_jax.models.unet import MultiBranchUNet
from brdf_jax.models.vqvae import VqVae

Params = dict[str, Any]
"""Arrays by dotted name, such as `encoder.layers.0.kernel`."""
Module = TypeVar("Module", bound=nnx.Module)


class Network(Generic[Module]):
    """A module split once into structure and weights; `bind` merges them again inside a traced function."""

    def __init__(self, make: Callable[[Builder], Module], numerics: Numerics) -> None:
        self._make, self.numerics = make, numerics
        self._graph, state = nnx.split(make(Builder(numerics)))
        self._tree = jax.tree.structure(state)
        self.shapes = {name: value.shape for name, value in _named(state).items()}

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.shapes.values())

    def initial(self, seed: int) -> Params:
        return _named(nnx.state(self._make(Builder(self.numerics, np.random.default_rng(seed)))))

    def bind(self, params: Params) -> Module:
        return nnx.merge(self._graph, jax.tree.unflatten(self._tree, [params[name] for name in self.shapes]))


def _named(state: nnx.State) -> Params:
    leaves = jax.tree.leaves_with_path(state)
    return {".".join(str(key.key) for key in path if hasattr(key, "key")): value for path, value in leaves}


def network_of(config: TrainConfig, numerics: Numerics, channels: tuple[int, int] = (0, 0)) -> Network[Any]:
    """`channels`, the widths of the SDF's and a UDF's latents, matter to the U-Net alone."""
    if isinstance(config, VqVaeTraining):
        return Network(lambda builder: VqVae(config.model, builder), numerics)
    if isinstance(config, BoxTraining) and config.model.backbone == "axes":
        return Network(lambda builder: AxisTransformer(config.model, _levels(config), builder), numerics)
    if isinstance(config, BoxTraining):
        return Network(lambda builder: BoxTransformer(config.model, builder), numerics)
    assert isinstance(config, LatentTraining)
    if config.model.backbone == "cells":
        return Network(lambda builder: CellNetwork(config.model, channels, builder), numerics)
    if config.model.backbone == "quadrics":
        return Network(lambda builder: QuadricNetwork(config.model, channels, _levels(config), builder), numerics)
    return Network(lambda builder: MultiBranchUNet(config.model, channels, config.stage == "ldm", builder), numerics)


def _levels(config: BoxTraining | LatentTraining) -> np.ndarray:
    schedule = Schedule(config.diffusion)
    return np.stack([schedule.signal, schedule.noise])

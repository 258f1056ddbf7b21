"""The hooks through which a notebook shows an object.

The gallery draws solids, so solids cannot import it. `brdf_jax/__init__.py`, which stands above both, joins them.
"""

from collections.abc import Callable
from types import ModuleType
from typing import ClassVar


class Displayable:
    _load_renderer: ClassVar[Callable[[], ModuleType]]
    """Gives a module with `as_html` and `as_png`. It is not called until a notebook asks."""

    def _repr_html_(self) -> str:
        return Displayable._load_renderer().as_html(self)

    def _repr_png_(self) -> bytes:
        return Displayable._load_renderer().as_png(self)

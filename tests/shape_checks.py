"""An import hook that enforces jaxtyping's shapes and dtypes, in the process that runs the tests.

jaxtyping's own hook would double the time of the tests: it wraps every function, nested ones at each call, and checks
every call. This one wraps only what names a shape, and leaves the other annotations to mypy.
"""

import ast
import collections
import dataclasses
import functools
import importlib.machinery
import inspect
import sys
import types
import typing
from collections.abc import Mapping, Sequence

import jaxtyping
import numpy as np

PACKAGES = ("brdf_jax", "data_prep")
CHECKED_CALLS = 20
"""Of each function in each test. A check takes longer than many a helper that is called a million times."""
calls = collections.Counter()


def install():
    sys.meta_path.insert(0, _Finder)


def checked(target):
    """A function or dataclass that raises `TypeCheckError` if an array does not fit its annotation."""
    if inspect.isclass(target):
        if dataclasses.is_dataclass(target) and "__init__" in vars(target):
            target.__init__ = checked(target.__init__)
        return target
    if not any(map(_names_a_shape, target.__annotations__.values())):
        return target
    signature = inspect.signature(target)

    @functools.wraps(target)
    def wrapper(*arguments, **keywords):
        calls[target] += 1
        if calls[target] > CHECKED_CALLS:
            return target(*arguments, **keywords)
        with jaxtyping.jaxtyped("context"):
            for name, value in signature.bind(*arguments, **keywords).arguments.items():
                for item in value if signature.parameters[name].kind == inspect.Parameter.VAR_POSITIONAL else [value]:
                    _check(target, name, item)
            _check(target, "return", result := target(*arguments, **keywords))
        return result

    return wrapper


def _check(function, name, value):
    if _names_a_shape(hint := function.__annotations__.get(name)) and not _fits(value, hint):
        found = f"{value.dtype}{list(value.shape)}" if hasattr(value, "dtype") else type(value).__name__
        raise jaxtyping.TypeCheckError(f"{function.__module__}.{function.__qualname__}: {name} is {found}, not {hint}")


def _is_array(hint):
    return inspect.isclass(hint) and issubclass(hint, jaxtyping.AbstractArray)


def _names_a_shape(hint):
    return _is_array(hint) or any(map(_names_a_shape, typing.get_args(hint)))


def _fits(value, hint):
    """JAX takes NumPy's arrays too. The items of a list or a dict need not agree with each other in size."""
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if _is_array(hint):
        if isinstance(value, np.ndarray | np.generic):  # By its name, as jaxtyping knows `int64` but not `longlong`.
            stand_in = np.broadcast_to(np.zeros((), value.dtype.name), value.shape)
            return isinstance(stand_in, hint.dtype[np.ndarray, hint.dim_str])
        return isinstance(value, hint)
    if origin in (typing.Union, types.UnionType):
        options = [option for option in inner if _names_a_shape(option)]
        may_be_other = len(options) < len(inner) and not getattr(value, "shape", ())
        return may_be_other or any(_fits(value, option) for option in options)
    if origin is tuple and ... not in inner:
        return len(value) == len(inner) and all(map(_fits, value, inner))
    if origin in (tuple, list, Sequence):
        return all(_fits_alone(item, inner[0]) for item in value)
    if origin in (dict, Mapping):
        return all(_fits_alone(item, inner[1]) for item in value.values())
    return True


def _fits_alone(value, hint):
    with jaxtyping.jaxtyped("context"):
        return not _names_a_shape(hint) or _fits(value, hint)


def _decorate(body):
    """Puts `checked` under a function's decorators, such as `jax.jit`, and over a class's, such as `dataclass`."""
    for node in body:
        decorator = ast.copy_location(ast.Name("__checked__", ast.Load()), node)
        if isinstance(node, ast.FunctionDef):
            node.decorator_list.append(decorator)
        elif isinstance(node, ast.ClassDef):
            node.decorator_list.insert(0, decorator)
            _decorate(node.body)


class _Loader(importlib.machinery.SourceFileLoader):
    def get_code(self, fullname):
        tree = ast.parse(self.get_data(self.path), self.path)
        _decorate(tree.body)
        return compile(tree, self.path, "exec", dont_inherit=True)

    def exec_module(self, module):
        module.__checked__ = checked
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name.partition(".")[0] not in PACKAGES:
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path, target)
        if spec is not None and spec.origin is not None:
            spec.loader = _Loader(name, spec.origin)
        return spec

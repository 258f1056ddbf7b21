import inspect
import pkgutil
import re

import pytest

import brdf_jax
from docs.scripts import DOCS, reference

NAMES = [name for names in reference.SECTIONS.values() for name in names]


def test_it_lists_all_that_the_package_exports():
    exported = [f"brdf_jax.{name}" for name in brdf_jax.__all__]
    exported += [f"brdf_jax.csg.{name}" for name in brdf_jax.csg.__all__]
    assert set(exported) <= set(NAMES)


def test_it_follows_the_docstrings():
    stored = (DOCS / "reference.md").read_text(encoding="utf-8")
    assert stored == reference.page(), "run `python -m docs.scripts.reference`"


@pytest.mark.parametrize("name", NAMES)
def test_each_argument_and_result_is_explained(name):
    subject = pkgutil.resolve_name(name)
    for call in reference.methods(subject).values() if inspect.isclass(subject) else [subject]:
        signature, text = inspect.signature(call), call.__doc__
        assert text, call
        assert signature.return_annotation is None or "Returns" in text, call
        if "same arguments as `union`" in text:
            assert signature == inspect.signature(brdf_jax.csg.union)
            continue
        explained = {*re.findall(r"^ +\*?(\w+): ", text, re.MULTILINE), *re.findall(r"`(\w+)`", text), "self"}
        assert set(signature.parameters) <= explained, call

"""Every public function and class explains itself, with an example that runs."""

import dataclasses
import doctest
import inspect
import re
import typing

import lazy_loader
import numpy as np
import pytest
from PIL import Image

import ssfast
from ssfast.media.samples import packaged_photograph


def public(module):
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.ismodule(member):
            yield from public(member)
            continue
        yield member
        if inspect.isclass(member):
            methods = (getattr(member, name) for name in vars(member) if not name.startswith("_"))
            yield from filter(inspect.isroutine, methods)


MEMBERS = list(public(ssfast))
each_member = pytest.mark.parametrize("member", MEMBERS, ids=lambda member: member.__qualname__)


@each_member
def test_the_docstring_is_complete(member):
    text, signature = inspect.getdoc(member), inspect.signature(member, eval_str=True)
    sections = set(re.findall(r"^(\w+)\n-{4,}$", text, re.MULTILINE))
    names = set(signature.parameters) - {"self"}
    headings = " ".join(line for line in text.splitlines() if not line.startswith(" "))
    assert names <= set(re.findall(r"\w+", headings))
    if dataclasses.is_dataclass(member):
        assert "Attributes" in sections
    elif names:
        assert {"Parameters", "Raises"} <= sections
    if not inspect.isclass(member) and signature.return_annotation is not None:
        assert sections & {"Returns", "Yields"}


@each_member
def test_the_example_runs(member, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.open(packaged_photograph()).save("photo.png", compress_level=0)
    names = {"np": np, "ssfast": ssfast}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(member), names, "example", None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@each_member
def test_what_it_returns_is_exported(member):
    returned = inspect.signature(member, eval_str=True).return_annotation
    for kind in (returned, *typing.get_args(returned)):
        if inspect.isclass(kind) and kind.__module__.startswith("ssfast"):
            assert getattr(ssfast, kind.__name__) is kind


@each_member
def test_help_shows_a_signature_that_a_person_can_read(member):
    parameters = inspect.signature(member).parameters.values()
    assert not [str(each) for each in parameters if len(str(each)) > 100 or "numpy." in str(each)]


def test_type_checkers_see_the_same_names():
    from_stub, _, names = lazy_loader.attach_stub("ssfast", ssfast.__file__)
    assert names == ssfast.__all__
    assert [getattr(ssfast, name) for name in names] == list(map(from_stub, names))

"""Public names have full docstrings, whose examples run and print what they show."""

import doctest
import inspect
from importlib import import_module
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import pytest

import localko as lk
from docs.tools import ROOT, reference

MODULES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "localko").rglob("*.py")
    if ">>> " in path.read_text("utf-8")
)

PUBLIC = [f"{module}:{name}" for module, own in reference.public_names().items() for name in own]
# Users get these or meet them, and never call them.
NOT_CALLED = (
    "Calibration",
    "Crosscheck",
    "Error",
    "Result",
    "Sampler",
    "Simulation",
    "Tree",
    "Warning",
)


@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(import_module(name), optionflags=flags, verbose=False)
    plt.close("all")
    assert failed == 0
    if not attempted:
        pytest.skip("its examples are all marked +SKIP")


def lacking(thing, called):
    """The parts of numpydoc that a function's or a class's docstring should have, and has not."""
    parts = pytest.importorskip("numpydoc.docscrape").NumpyDocString(inspect.getdoc(thing) or "")
    lacks = [] if parts["Summary"] else ["a summary"]
    if not called:
        return lacks
    signature = inspect.signature(thing)
    entries = parts["Parameters"] + parts["Attributes"]
    described = {name.strip(" *") for entry in entries for name in entry.name.split(",")}
    if "`local_knockoffs`" in inspect.getdoc(thing) and thing is not lk.local_knockoffs:
        described |= set(inspect.signature(lk.local_knockoffs).parameters)
    lacks += [name for name in signature.parameters if name not in described]
    if inspect.isfunction(thing) and signature.return_annotation not in (None, "None"):
        lacks += [] if parts["Returns"] else ["Returns"]
    return lacks + ([] if parts["Examples"] else ["Examples"])


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_full_numpydoc(name):
    assert lacking(resolve_name(name), called=not name.endswith(NOT_CALLED)) == []

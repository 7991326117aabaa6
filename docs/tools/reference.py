"""The site's API reference: a page for each public name, and one for the command line."""

import inspect
from pkgutil import resolve_name

MODULES = ("localko", "localko.samplers", "localko.statistics", "localko.simulate", "localko.r")
# Users get these from a public function, and never import them.
RETURNED = {
    "localko.regions.tree": ["Tree"],
    "localko.simulate.calibration": ["Calibration"],
    "localko.r.crosscheck": ["run", "Crosscheck"],
}


def public_names() -> dict[str, list[str]]:
    """The functions and classes of each public module."""
    exported = {module: resolve_name(module).__all__ for module in MODULES} | RETURNED
    return {
        module: [name for name in names if callable(resolve_name(f"{module}:{name}"))]
        for module, names in exported.items()
    }


def _titled(title: str, body: str, rule: str = "=") -> str:
    return f"{title}\n{rule * len(title)}\n\n{body}\n"


def _page(module: str, name: str) -> str:
    thing = resolve_name(f"{module}:{name}")
    title = f"{module}.{name}".removeprefix("localko.")
    body = f".. currentmodule:: {module}\n\n"
    if not inspect.isclass(thing):
        return _titled(title, f"{body}.. autofunction:: {name}")
    foreign = [base.__name__ for base in thing.__mro__ if not base.__module__.startswith("localko")]
    options = f"   :members:\n   :inherited-members: {', '.join(foreign)}"
    return _titled(title, f"{body}.. autoclass:: {name}\n{options}")


def pages() -> dict[str, str]:
    """The reStructuredText of each page, by its file's name."""
    written, sections = {}, []
    for module, names in public_names().items():
        written |= {f"{module}.{name}.rst": _page(module, name) for name in names}
        listed = "".join(f"   {name}\n" for name in names)
        table = f".. currentmodule:: {module}\n\n.. autosummary::\n   :nosignatures:\n\n{listed}"
        sections.append(_titled(module, table, "-"))
    contents = ".. toctree::\n   :hidden:\n\n" + "".join(f"   {file}\n" for file in written) + "\n"
    command = ".. argparse::\n   :ref: localko.cli.build_parser\n   :prog: localko\n   :nodefault:"
    return written | {
        "index.rst": _titled("Python reference", contents + "\n".join(sections)),
        "command-line.rst": _titled("Command-line reference", command),
    }

"""Run the vignettes and write each as one HTML page that works offline, with an index.

A vignette is a jupytext script, NUMBER-NAME.py, that opens with its title and a one-paragraph
summary. It runs in an empty temporary folder, and may import from benchmarks/. In its source:

  {{ x:.2f }}            in the text is an f-string field, and may use the phrases of prose.py
  runs = 99  # quick: 9  gives the value that --quick uses
  "data/hiv/..."         makes it need the folder hiv of LOCALKO_DATA (default ../shared/data)
  tags=["hide"]          on a cell hides its code, and tags=["fold"] folds it away
  alt="..."              on a cell describes its figure
"""

from __future__ import annotations

import argparse
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

sys.dont_write_bytecode = True

import jupytext
import pages
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat.v4 import new_code_cell

from localko._runtime.files import write_text
from localko.errors import LocalkoError
from localko.r import install, requirements

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
R_NAME = "6-in-r"
R_SUMMARY = "From a global analysis to a local one in R, keeping your samplers and statistics."
CELL_SECONDS = 1_200

_QUICK = re.compile(r"^(\w+ (?:=|<-) )(.+?) +# quick: (.+)$", re.MULTILINE)
_FIELD = re.compile(r"\{\{(.+?)\}\}", re.DOTALL)
_SETUP = """
%matplotlib inline
%config InlineBackend.figure_formats = ["retina"]
import warnings, matplotlib, pandas, prose
from localko.report.canvas import style
matplotlib.rcParams.update(style() | {"figure.dpi": 96})
pandas.set_option("display.precision", 3, "display.max_colwidth", 200)
# The usual format names the file that was running, which is no business of a reader's.
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\\n"
"""
# Without Python the vignette would end early, with an excuse and no error.
_KNIT = (
    "stopifnot(localko::localko_available()); "
    "rmarkdown::render('page.Rmd', rmarkdown::html_fragment(mathjax = FALSE), quiet = TRUE)"
)


@dataclass(frozen=True)
class Vignette:
    name: str
    title: str
    summary: str
    source: str
    in_r: bool = False

    @property
    def data(self) -> list[str]:
        """The folders of real data that it reads."""
        return sorted(set(re.findall(r'"data/(\w+)', self.source)))


def find_vignettes() -> list[Vignette]:
    source = (install.package_source() / "vignettes" / "localko.Rmd").read_text("utf-8")
    title = re.findall(r'^title: "(.+)"$', source, re.MULTILINE)[0]
    found = [Vignette(R_NAME, f"In R: {title}", R_SUMMARY, source, in_r=True)]
    for path in HERE.glob("[0-9]*.py"):
        source = path.read_text("utf-8")
        title, summary = jupytext.reads(source, "py:percent").cells[0].source.split("\n\n", 1)
        found.append(Vignette(path.stem, title.removeprefix("# "), summary, source))
    return sorted(found, key=lambda vignette: vignette.name)


def data_folder() -> Path:
    return Path(os.environ.get("LOCALKO_DATA", ROOT.parent / "shared" / "data")).resolve()


def obstacle(vignette: Vignette) -> str:
    """What this machine lacks to run it, or "" if nothing."""
    if absent := [name for name in vignette.data if not (data_folder() / name).is_dir()]:
        return f"it needs real data. Set LOCALKO_DATA to the folder that holds {absent[0]}/."
    if not vignette.in_r:
        return ""
    if requirements.find_program("Rscript") is None:
        return "it needs R. Run scripts/setup-r to get it."
    needed = {"reticulate", "knitr", "rmarkdown"}
    if absent := sorted(needed.difference(install.installed_versions(*needed))):
        return f"it needs R's {' and '.join(absent)}. Run scripts/setup-r to mend that."
    if not install.run_r("Rscript", "-e", "cat(rmarkdown::pandoc_available())").endswith("TRUE"):
        return "it needs pandoc. Run scripts/setup-r to get it."
    return ""


def sized(source: str, quick: bool) -> str:
    """The source with its full sizes or its quick ones, so that a page shows what really ran."""
    return _QUICK.sub(r"\1\3" if quick else r"\1\2", source)


def as_code(text: str) -> str:
    """Code that shows a Markdown cell with its fields filled in."""
    parts = [
        'f"""{' + " ".join(part.split()) + '}"""' if position % 2 else repr(part)
        for position, part in enumerate(_FIELD.split(text))
    ]
    return f"display({{'text/markdown': {' + '.join(parts)}}}, raw=True)"


def run_python(source: str, scratch: Path) -> str:
    """The body of a jupytext vignette, as HTML."""
    notebook = jupytext.reads(source, "py:percent")
    notebook.cells = [new_code_cell(_SETUP, metadata={"tags": ["hide"]})] + [
        new_code_cell(as_code(cell.source), metadata={"tags": ["hide"]})
        if cell.cell_type == "markdown"
        else cell
        for cell in notebook.cells[1:]
    ]
    paths = [HERE, ROOT / "benchmarks", os.environ.get("PYTHONPATH")]
    env = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(path) for path in paths if path),
        "PYTHONDONTWRITEBYTECODE": "1",
        "IPYTHONDIR": str(scratch / ".ipython"),
        "TQDM_DISABLE": "1",
    }
    # With no folder to find kernels in, Jupyter falls back on the interpreter that is running.
    kernel = AsyncKernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        connection_file=str(scratch / "kernel.json"),
        transport="ipc" if os.name == "posix" else "tcp",
    )
    client = NotebookClient(notebook, kernel, timeout=CELL_SECONDS, coalesce_streams=True)
    try:
        client.execute(cwd=scratch, env=env, cleanup_kc=True)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        raise LocalkoError(re.sub(r"\x1b\[[\d;]*m", "", str(error))) from error
    return "".join(pages.cell(cell) for cell in notebook.cells)


def run_r(source: str, scratch: Path) -> str:
    """The body of an R Markdown vignette, as HTML."""
    library = install.install(scratch / "library", quick=True).parent
    (scratch / "page.Rmd").write_text(source, "utf-8")
    env = {
        "R_LIBS": os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")])),
        "RETICULATE_PYTHON": sys.executable,
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    install.run_r("Rscript", "-e", _KNIT, cwd=scratch, env=env)
    return (scratch / "page.html").read_text("utf-8")


def render(vignette: Vignette, quick: bool) -> str:
    source = sized(vignette.source, quick)
    with tempfile.TemporaryDirectory(prefix="localko-") as folder:
        scratch = Path(folder).resolve()
        for name in vignette.data:
            (scratch / "data" / name).mkdir(parents=True)
            for file in filter(Path.is_file, (data_folder() / name).iterdir()):
                shutil.copyfile(file, scratch / "data" / name / file.name)
        body = (run_r if vignette.in_r else run_python)(source, scratch)
    reduced = source != sized(vignette.source, quick=False)
    page = pages.page(vignette, body, quick=quick, reduced=reduced)
    for path in (scratch, ROOT, data_folder(), Path(sys.prefix), Path.home()):
        if path.name and re.search(rf"(?<![\w+/]){re.escape(str(path))}\b", page):
            raise LocalkoError(f"The page shows a path of this machine, {path}.")
    return page


def build(vignettes: Sequence[Vignette], chosen: Sequence[Vignette], out: Path, quick: bool) -> int:
    """Render the chosen ones, index every page in ``out``, and return the number of failures."""
    out.mkdir(parents=True, exist_ok=True)
    left_out, failures = {}, 0
    for vignette in chosen:
        # A page from an earlier run must not stand in for one that no longer renders.
        target, start = out / f"{vignette.name}.html", time.perf_counter()
        target.unlink(missing_ok=True)
        try:
            if not (reason := obstacle(vignette)):
                write_text(target, render(vignette, quick))
                print(f"{vignette.name}: {time.perf_counter() - start:.0f} s", flush=True)
            elif vignette.in_r and os.environ.get("CI"):
                raise LocalkoError(f"CI is set, and {reason}")
            else:
                left_out[vignette] = reason
                print(f"{vignette.name} is left out: {reason}", flush=True)
        except LocalkoError as error:
            failures += 1
            left_out[vignette] = "it failed."
            print(f"{vignette.name} FAILED: {error}", file=sys.stderr, flush=True)
    targets = {vignette: out / f"{vignette.name}.html" for vignette in vignettes}
    written = {v: target.read_text("utf-8") for v, target in targets.items() if target.exists()}
    write_text(out / "index.html", pages.index(written, left_out))
    print(f"Wrote {out / 'index.html'}")
    return failures


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="reduced sizes, as in CI")
    parser.add_argument(
        "--only", metavar="NAME", action="append", help="such as 4, hiv or 4-hiv; may be repeated"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, default=ROOT / "build" / "vignettes",
        help="default: build/vignettes",
    )  # fmt: skip
    args = parser.parse_args(arguments)
    vignettes = find_vignettes()
    named = {alias: v for v in vignettes for alias in (v.name, *v.name.split("-", 1))}
    for name in set(args.only or ()).difference(named):
        parser.error(f"no vignette {name!r}; choose from {', '.join(v.name for v in vignettes)}")
    chosen = list(dict.fromkeys(named[name] for name in args.only)) if args.only else vignettes
    try:
        return 1 if build(vignettes, chosen, args.out, args.quick) else 0
    except (LocalkoError, OSError) as error:
        parser.exit(1, f"{parser.prog}: {error}\n")


if __name__ == "__main__":
    sys.exit(main())

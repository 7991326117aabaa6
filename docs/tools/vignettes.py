"""Finding the vignettes, and turning each into a source that Sphinx reads.

A Python vignette is a jupytext script, vignettes/NUMBER-NAME.py, which MyST-NB runs. An R vignette
is r_bridge/vignettes/NAME.Rmd, which knitr runs. CONTRIBUTING.md says how to write one.
"""

import json
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import jupytext
import nbformat

from docs.tools import ROOT, r_scripts

KERNEL = "localko"
# R finds a vignette by its file's name, which therefore carries no number.
_R_NAMES = {"localko": "6-in-r", "trial": "8-a-trial-in-r"}
_QUICK = re.compile(r"^(\w+ (?:=|<-) )(.+?) +# quick: (.+)$", re.MULTILINE)
_FIELD = re.compile(r"\{\{(.+?)\}\}", re.DOTALL)
_REDUCED = """\
```{note}
This page ran at reduced size, so its figures are rough. `make vignettes` runs it in full.
```"""
_SETUP = """
%matplotlib inline
%config InlineBackend.figure_formats = ["retina"]
import os, warnings, matplotlib, pandas, prose
from localko._runtime.kernels import _FirstCompilation
from localko.report.canvas import style
_FirstCompilation.told = True  # A page is the same whether or not this machine has compiled before.
matplotlib.rcParams.update(style() | {"figure.dpi": 96})
pandas.set_option("display.precision", 3, "display.max_colwidth", 200)
# The usual format names the file that was running, which is no business of a reader's.
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\\n"
if os.environ["LOCALKO_DATA"]:
    os.symlink(os.environ["LOCALKO_DATA"], "data")
"""
# Without Python a vignette would end early, with an excuse and no error. Its own style sheet and
# sizes of figures are for R's help, not for the site.
_KNIT = """
stopifnot(localko::localko_available())
name <- commandArgs(TRUE)
knitr::render_markdown()
knitr::knit_engines$set(css = function(options) "")
knitr::opts_hooks$set(dev = function(options) modifyList(options, list(out.width = NULL)))
knitr::opts_chunk$set(error = FALSE, dev = "png", fig.path = paste0(name, "/"))
knitr::knit_hooks$set(plot = function(file, options) {
  sprintf("\\n\\n![%s](%s)\\n\\n", c(options$fig.alt, "")[1], file)
})
knitr::knit(paste0(name, ".Rmd"), quiet = TRUE)
"""


@dataclass(frozen=True)
class Vignette:
    name: str
    title: str
    summary: str
    path: Path

    @property
    def in_r(self) -> bool:
        return self.path.suffix == ".Rmd"

    def source(self, quick: bool) -> str:
        """The text with its full sizes or its quick ones, so that a page shows what really ran."""
        return _QUICK.sub(r"\1\3" if quick else r"\1\2", self.path.read_text("utf-8"))

    def heading(self, quick: bool) -> str:
        reduced = self.source(quick) != self.source(quick=False)
        return "\n\n".join([f"# {self.title}", self.summary, *[_REDUCED] * reduced]) + "\n"

    def obstacle(self) -> str:
        """What this machine lacks to run it, or "" if nothing."""
        for name in re.findall(r'"data/(\w+)', self.source(quick=False)):
            if not (data_folder() and Path(data_folder(), name).is_dir()):
                return f"it needs real data. Set LOCALKO_DATA to the folder that holds {name}/."
        return r_scripts.obstacle("knitr", "survival") if self.in_r else ""


def find_vignettes() -> list[Vignette]:
    found = []
    for path in ROOT.glob("vignettes/[0-9]*.py"):
        title, summary = jupytext.read(path, fmt="py:percent").cells[0].source.split("\n\n", 1)
        found.append(Vignette(path.stem, title.removeprefix("# "), summary, path))
    for path in ROOT.glob("r_bridge/vignettes/*.Rmd"):
        header = dict(re.findall(r'^(\w+): "(.+)"$', path.read_text("utf-8"), re.MULTILINE))
        name = _R_NAMES.get(path.stem, f"{path.stem}-in-r")
        found.append(
            Vignette(name, f"In R: {header['title']}", header.get("description", ""), path)
        )
    return sorted(found, key=lambda vignette: vignette.name)


def data_folder() -> str:
    """The folder of real data, or "" if none is named."""
    named = os.environ.get("LOCALKO_DATA", "")
    return named and str(Path(named).resolve())


def write_kernel(folder: Path) -> None:
    """Make a folder for JUPYTER_PATH whose kernel is this interpreter, whatever the user's is."""
    paths = [ROOT / "vignettes", ROOT / "benchmarks", os.environ.get("PYTHONPATH")]
    env = {
        "PYTHONPATH": os.pathsep.join(str(path) for path in paths if path),
        "IPYTHONDIR": str(folder / "ipython"),
        "LOCALKO_DATA": data_folder(),
        "TQDM_DISABLE": "1",
    }
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": [*command, "--log-level=ERROR"], "display_name": KERNEL, "env": env}
    (folder / "kernels" / KERNEL).mkdir(parents=True)
    (folder / "kernels" / KERNEL / "kernel.json").write_text(json.dumps(spec), "utf-8")


def _evaluated(field: re.Match[str]) -> str:
    """MyST-NB's role that shows an f-string field as text, with no quotes or escapes."""
    expression = " ".join(field[1].split())
    return f'{{eval}}`display({{"text/plain": f"""{{{expression}}}"""}}, raw=True)`'


def as_notebook(vignette: Vignette, quick: bool) -> nbformat.NotebookNode:
    cells = jupytext.reads(vignette.source(quick), "py:percent").cells
    cells[0].source = vignette.heading(quick)
    for cell in cells:
        if cell.cell_type == "markdown":
            cell.source = _FIELD.sub(_evaluated, cell.source)
        elif "alt" in cell.metadata:
            cell.metadata["mystnb"] = {"image": {"alt": cell.metadata["alt"]}}
    cells.insert(1, nbformat.v4.new_code_cell(_SETUP, metadata={"tags": ["remove-input"]}))
    kernel = {"name": KERNEL, "display_name": KERNEL, "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def knit(vignette: Vignette, quick: bool, folder: Path) -> str:
    """Run an R vignette in the folder, which gets its figures, and return it as Markdown."""
    (folder / f"{vignette.name}.Rmd").write_text(vignette.source(quick), "utf-8")
    (folder / "knit.R").write_text(_KNIT, "utf-8")
    r_scripts.run("knit.R", vignette.name, folder=folder)
    _, _, body = (folder / f"{vignette.name}.md").read_text("utf-8").split("---\n", 2)
    return vignette.heading(quick) + body

"""Build the site, which works offline: the manual, the executed vignettes and the API reference."""

import argparse
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat

from docs.tools import ROOT, manual_pages, reference, vignettes
from docs.tools.vignettes import Vignette
from localko.errors import LocalkoError

# The sidebar. A page goes where it is first matched, so a new one needs no entry.
SECTIONS = {
    "Start": "docs/install vignettes/index",
    "Guide": "docs/choosing docs/columns docs/missing-values docs/effects docs/learning-regions "
    "docs/samplers docs/diagnostics docs/formats docs/gen* docs/reports docs/r",
    "Evidence": "docs/method docs/validation docs/performance docs/data",
    "Reference": "docs/api reference/index reference/command-line docs/glossary docs/references",
    "Project": "docs/upgrading CONTRIBUTING docs/*",
}
_LINK = re.compile(r"\[([^\]]*)\]\(([^):#\s]+)(#[^)]*)?\)")


@dataclass(frozen=True)
class Sources:
    """The folder that Sphinx reads, and where in it each page of the repository goes."""

    folder: Path
    places: Mapping[Path, str]

    def write(self, name: str, text: str) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text, "utf-8")

    def relinked(self, text: str, page: Path) -> str:
        """A page's text, with links that were written for the repository leading into the site."""

        def relink(link: re.Match[str]) -> str:
            target = (page.parent / link[2]).resolve()
            if target in self.places:
                return f"[{link[1]}](/{self.places[target]}{link[3] or ''})"
            if not target.exists():
                return link[0]
            if target.suffix != ".png":
                return link[1]
            shutil.copyfile(target, self.folder / target.name)
            return f"[{link[1]}](/{target.name})"

        return _LINK.sub(relink, text)


def toctree(names: Sequence[str], caption: str = "") -> str:
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["", "```{toctree}", *options, "", *names, "```", ""])


def add_manual(sources: Sources) -> None:
    for name, text in reference.pages().items():
        sources.write(f"reference/{name}", text)
    readme, *pages = manual_pages()
    for page in pages:
        # The pages of a folder are listed under the page that has the folder's name.
        below = sorted(f"{page.stem}/{child.stem}" for child in page.with_suffix("").glob("*.md"))
        text = sources.relinked(page.read_text("utf-8"), page) + toctree(below) * bool(below)
        sources.write(sources.places[page], text)
    paths = [*sources.folder.glob("*.*"), *sources.folder.glob("*/*.*")]
    files = sorted(path.relative_to(sources.folder) for path in paths)
    unlisted = [path.with_suffix("").as_posix() for path in files if path.suffix in (".md", ".rst")]
    home = sources.relinked(readme.read_text("utf-8"), readme)
    for caption, patterns in SECTIONS.items():
        matches = (name for glob in patterns.split() for name in unlisted if fnmatch(name, glob))
        listed = list(dict.fromkeys(matches))
        unlisted = [name for name in unlisted if name not in listed]
        home += toctree(listed, caption)
    sources.write("index.md", home)


def add_vignette(sources: Sources, vignette: Vignette, quick: bool) -> None:
    place = sources.places[vignette.path]
    if vignette.in_r:
        with TemporaryDirectory(prefix="localko-") as folder:
            text = vignettes.knit(vignette, quick, Path(folder))
            if (figures := Path(folder, vignette.name)).is_dir():
                shutil.copytree(figures, (sources.folder / place).with_suffix(""))
        sources.write(place, sources.relinked(text, vignette.path))
        return
    notebook = vignettes.as_notebook(vignette, quick)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = sources.relinked(cell.source, vignette.path)
    sources.write(place, nbformat.writes(notebook))


def add_vignettes(sources: Sources, obstacles: Mapping[Vignette, str], quick: bool) -> bool:
    """Add each vignette, or a page that says why it is left out. False if one failed."""
    sound = True
    for vignette, obstacle in obstacles.items():
        try:
            if not obstacle:
                add_vignette(sources, vignette, quick)
                continue
            if vignette.in_r and os.environ.get("CI"):
                raise LocalkoError(f"CI is set, and {obstacle}")
            print(f"{vignette.name} is left out: {obstacle}")
        except LocalkoError as error:
            print(f"{vignette.name} FAILED: {error}", file=sys.stderr)
            sound, obstacle = False, "it failed."
        # A page from an earlier build must not stand in for one that no longer runs.
        excuse = f"{vignette.heading(quick=False)}\n**This vignette is left out:** {obstacle}\n"
        sources.write(sources.places[vignette.path], excuse)
    return sound


def vignette_index(chosen: Sequence[Vignette], earlier: Sequence[Vignette]) -> str:
    """The list of this build's vignettes, and of those that an earlier build left beside them."""
    text = "# Vignettes\n\nEach is a worked analysis, and was run to make its page.\n\n"
    for vignette in sorted([*chosen, *earlier], key=lambda vignette: vignette.name):
        link = f'<a href="{vignette.name}.html">{vignette.title}</a>'
        text += f"**{link}**<br>\n{vignette.summary}\n\n"
    return text + toctree([vignette.name for vignette in chosen])


def run_sphinx(sources: Path, site: Path, scratch: Path) -> bool:
    """Any warning is a failure: a broken link, a faulty docstring or an error in a vignette."""
    vignettes.write_kernel(scratch / "jupyter")
    options = ["--quiet", "--fail-on-warning", "--conf-dir", Path(__file__).parent]
    command = [sys.executable, "-m", "sphinx", *options, "--doctree-dir", scratch / "doctrees"]
    env = os.environ | {"JUPYTER_PATH": str(scratch / "jupyter")}
    return subprocess.run([*command, sources, site], env=env, check=False).returncode == 0


def shows_no_private_path(site: Path) -> bool:
    """A site gets published, and a warning in it may give away a user's folders."""
    folders = [ROOT, Path(vignettes.data_folder()), Path(sys.prefix), Path.home()]
    paths = "|".join(re.escape(str(folder)) for folder in folders if len(folder.parts) > 1)
    clean = True
    for page in site.rglob("*.html"):
        if found := re.search(rf"(?<![\w+/.])({paths})/", page.read_text("utf-8")):
            print(f"{page.stem} FAILED: it shows the path {found[1]}.", file=sys.stderr)
            clean = False
    return clean


def build(chosen: Sequence[Vignette], out: Path, *, manual: bool, quick: bool) -> bool:
    """Write the site to ``out``, and say whether all of it is sound."""
    prefix = "vignettes/" * manual
    obstacles = {vignette: vignette.obstacle() for vignette in chosen}
    places = {
        v.path: f"{prefix}{v.name}.{'md' if v.in_r or obstacles[v] else 'ipynb'}" for v in chosen
    }
    if manual:
        places |= {page: page.relative_to(ROOT).as_posix() for page in manual_pages()}
        places[ROOT / "README.md"] = "index.md"
    others = set(vignettes.find_vignettes()).difference(chosen)
    earlier = [v for v in others if (out / f"{prefix}{v.name}.html").exists()]
    with TemporaryDirectory(prefix="localko-") as folder:
        scratch = Path(folder).resolve()
        sources, site = Sources(scratch / "sources", places), scratch / "site"
        sources.write(f"{prefix}index.md", vignette_index(chosen, earlier))
        checks = [add_vignettes(sources, obstacles, quick)]
        if manual:
            add_manual(sources)
        checks += [run_sphinx(sources.folder, site, scratch), shows_no_private_path(site)]
        shutil.copytree(site, out, dirs_exist_ok=True)
    print(f"Wrote {out / 'index.html'}")
    return all(checks)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m docs.tools.build", description=__doc__)
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--vignettes", action="store_true", help="build the vignettes alone")
    part.add_argument("--no-vignettes", action="store_true", help="build all but the vignettes")
    parser.add_argument("--quick", action="store_true", help="run vignettes at reduced size")
    parser.add_argument(
        "--only", metavar="NAME", action="append", help="a vignette: 4, hiv or 4-hiv; repeatable"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="default: build/docs, or build/vignettes"
    )
    args = parser.parse_args(arguments)
    found = vignettes.find_vignettes()
    named = {alias: v for v in found for alias in (v.name, *v.name.split("-", 1))}
    for name in set(args.only or ()).difference(named):
        parser.error(f"no vignette {name!r}; choose from {', '.join(v.name for v in found)}")
    chosen = [v for v in found if not args.only or v in map(named.get, args.only)]
    out = args.out or ROOT / "build" / ("vignettes" if args.vignettes else "docs")
    try:
        chosen = [] if args.no_vignettes else chosen
        return 0 if build(chosen, out, manual=not args.vignettes, quick=args.quick) else 1
    except OSError as error:
        parser.exit(1, f"{parser.prog}: {error}\n")


if __name__ == "__main__":
    sys.exit(main())

"""The renderer, on small vignettes in a copy of the checkout. CI renders the real ones."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from localko.r import install
from vignettes import prose

jupytext = pytest.importorskip("jupytext")
bs4 = pytest.importorskip("bs4")

VIGNETTES = Path(__file__).parents[1] / "vignettes"
SOURCES = sorted(VIGNETTES.glob("[0-9]*.py"))
HEAD = "# %% [markdown]\n# # A title\n#\n# A summary.\n\n"
SAMPLE = """
# %%
import sys
import warnings

import matplotlib.pyplot as plt
import pandas as pd

runs = 400  # quick: 7
open("left-behind.txt", "w").close()
warnings.warn("Mind <this>. And that.")
print("<script>text</script>")
pd.read_csv("data/small/table.csv").set_index("name")

# %% tags=["hide"]
secret = sys.executable == PYTHON

# %% [markdown]
# ## Result
#
# Half of {{ runs }} is {{ runs / 2:.2f }}, {braces} stay, and the kernel is
# {{ "this one" if secret
# else "another" }}. It said {{ "<b>so</b>" }}.

# %% tags=["fold"] alt="A line"
plt.plot([1, 2])
plt.show()
""".replace("PYTHON", repr(sys.executable))


class Checkout:
    """The renderer with no vignette of its own, a home and a folder of data."""

    def __init__(self, folder):
        self.root, self.home, self.data = (folder / name for name in ("checkout", "home", "data"))
        unwanted = shutil.ignore_patterns("[0-9]*", "__pycache__")
        shutil.copytree(VIGNETTES, self.root / "vignettes", ignore=unwanted)
        self.out = self.root / "build" / "vignettes"
        (self.data / "small").mkdir(parents=True)
        (self.data / "small" / "table.csv").write_text("name,value\nfirst,1\n")
        # A kernel of the user's own, under the usual name, must not be the one that runs.
        kernel = self.home / "kernels" / "python3"
        kernel.mkdir(parents=True)
        (kernel / "kernel.json").write_text('{"argv": ["false"], "display_name": "Other"}')

    def add(self, name, cells):
        (self.root / "vignettes" / f"{name}.py").write_text(HEAD + cells)

    def render(self, *arguments, **env):
        own = {"LOCALKO_DATA": self.data, "JUPYTER_PATH": self.home, "R_HOME": self.home, "CI": ""}
        changes = {name: str(value) for name, value in (own | env).items()}
        return subprocess.run(
            [sys.executable, self.root / "vignettes" / "render.py", *arguments],
            capture_output=True,
            text=True,
            cwd=self.root,
            env=os.environ | changes,
            check=False,
        )

    def page(self, name):
        return bs4.BeautifulSoup((self.out / f"{name}.html").read_text("utf-8"), "html.parser")

    def listed(self):
        return [link["href"] for link in self.page("index").select(".card a")]


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


@pytest.fixture(scope="module")
def rendered(tmp_path_factory):
    checkout = Checkout(tmp_path_factory.mktemp("rendered"))
    checkout.add("1-sample", SAMPLE)
    checkout.before = set(checkout.root.rglob("*"))
    done = checkout.render()
    assert done.returncode == 0, done.stderr
    checkout.said = done.stdout
    return checkout


def words(tag):
    return " ".join(tag.get_text().split())


def test_the_text_is_computed_by_this_interpreter(rendered):
    text = words(rendered.page("1-sample"))
    assert "Half of 400 is 200.00, {braces} stay, and the kernel is this one." in text
    assert "quick" not in text.lower()


def test_code_is_shown_hidden_or_folded(rendered):
    page = rendered.page("1-sample")
    assert "runs = 400" in words(page)
    assert "secret" not in words(page)
    assert "plt.plot" in words(page.select_one("details:not(.warning)"))
    assert [words(heading) for heading in page.select("thead th")] == ["name", "value"]


def test_output_stays_text_and_warnings_are_shown(rendered):
    page = rendered.page("1-sample")
    assert "<script>text</script>" in words(page.select_one("pre.output"))
    assert "It said <b>so</b>." in words(page)
    assert words(page.select_one(".warning summary")) == "UserWarning: Mind <this>."


@pytest.mark.parametrize("name", ["1-sample", "index"])
def test_a_page_fetches_nothing(rendered, name):
    page = rendered.page(name)
    assert not page("script")
    assert not re.search(r"https?:|url\(|@import", str(page))
    assert all(tag["src"].startswith("data:") for tag in page.select("[src]"))
    assert [image["alt"] for image in page("img")] == ["A line"] * (name != "index")
    for link in page.select("a[href]"):
        target = link["href"]
        assert page.find(id=target[1:]) if target[0] == "#" else (rendered.out / target).is_file()


def test_only_the_pages_are_left_in_the_checkout(rendered):
    new = {path.name for path in set(rendered.root.rglob("*")) - rendered.before}
    assert new == {"build", "vignettes", "index.html", "1-sample.html"}


def test_without_r_its_vignette_is_left_out_and_in_ci_that_fails(rendered, checkout):
    assert "6-in-r is left out: it needs R" in rendered.said
    assert rendered.listed() == ["1-sample.html"]
    done = checkout.render(CI="true")
    assert done.returncode == 1
    assert "6-in-r FAILED: CI is set" in done.stderr


def test_quick_runs_and_shows_the_reduced_size(checkout):
    checkout.add("1-sample", SAMPLE)
    checkout.add("2-broken", "# %%\n1 / 0\n")
    checkout.out = checkout.root / "elsewhere"
    done = checkout.render("--quick", "--only", "sample", "--out", "elsewhere")
    assert done.returncode == 0, done.stderr
    text = words(checkout.page("1-sample"))
    assert "runs = 7 open" in text
    assert "Half of 7 is 3.50" in text
    assert "ran at reduced size" in text
    assert "Quick render" in words(checkout.page("index"))


def test_without_its_data_a_vignette_is_left_out_even_in_ci(checkout):
    checkout.add("4-real", '# %%\nopen("data/absent/table.csv")\n')
    checkout.out.mkdir(parents=True)
    (checkout.out / "4-real.html").write_text("from an earlier run")
    done = checkout.render("--only", "4", CI="true")
    assert done.returncode == 0, done.stderr
    assert "4-real is left out: it needs real data. Set LOCALKO_DATA" in done.stdout
    assert "LOCALKO_DATA" in words(checkout.page("index"))
    assert checkout.listed() == []


def test_a_failure_is_named_and_the_others_still_render(checkout):
    checkout.add("1-claim", '# %%\nassert 1 > 2, "an untrue claim"\n')
    checkout.add("2-path", "# %%\nimport os\nprint(os.getcwd())\n")
    checkout.add("3-sound", "# %%\n1 + 1\n")
    done = checkout.render()
    assert done.returncode == 1
    assert re.search("1-claim FAILED.*AssertionError: an untrue claim", done.stderr, re.DOTALL)
    assert "2-path FAILED: The page shows a path of this machine" in done.stderr
    assert checkout.listed() == ["3-sound.html"]


def test_an_unknown_name_is_refused_with_the_choices(checkout):
    done = checkout.render("--only", "nine")
    assert done.returncode == 2
    assert "no vignette 'nine'; choose from 6-in-r" in done.stderr


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_each_vignette_has_a_question_and_caveats_and_fields_that_parse(path):
    cells = jupytext.read(path, fmt="py:percent").cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    sections = re.findall("^## (.+)", text, re.MULTILINE)
    assert sections[0].startswith("The question")
    assert sections[-1] == "Caveats"
    fields = re.findall(r"\{\{(.+?)\}\}", text, re.DOTALL)
    assert len(fields) == text.count("{{") == text.count("}}") > 0
    if "regions=" in path.read_text("utf-8"):
        assert "prose.COMPARISON_CAVEAT" in text


def test_the_seven_vignettes_are_there():
    assert [path.name[0] for path in SOURCES] == list("123457")
    assert (install.package_source() / "vignettes" / "localko.Rmd").is_file()


def test_the_phrase_for_an_error_rate_follows_the_numbers():
    noise = np.tile([-0.1, 0.1], 50)
    assert prose.against(0.19 + noise, 0.2) == "within the target"
    assert prose.against(0.21 + noise, 0.2).startswith("above the target, but")
    assert prose.against(0.25 + noise, 0.2) == "clearly above the target"
    # Four runs estimate their own error badly, so three standard errors are not yet clear.
    assert not prose.exceeds(0.38 + noise[:4], 0.2)
    assert prose.mean([True, False]).split() == ["0.500", "(s.e.", "0.500)"]


def test_lists_and_counts_read_as_english():
    assert [prose.names(items) for items in ([], [1], [1, 2, 3])] == ["none", "1", "1, 2 and 3"]
    assert [prose.count(n, "row") for n in (0, 1, 2000)] == ["0 rows", "1 row", "2,000 rows"]

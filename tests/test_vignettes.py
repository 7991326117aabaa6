"""The site's builder, on small vignettes. CI builds the whole site, and opens it in a browser."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from vignettes import prose

pytest.importorskip("myst_nb")
bs4 = pytest.importorskip("bs4")
jupytext = pytest.importorskip("jupytext")
build = pytest.importorskip("docs.tools.build")
vignettes = pytest.importorskip("docs.tools.vignettes")

REAL = vignettes.find_vignettes()
HEAD = "# %% [markdown]\n# # A title\n#\n# A summary.\n\n"
SAMPLE = """
# %%
import sys
import warnings

import matplotlib.pyplot as plt
import pandas as pd

runs = 400  # quick: 7
open("left-behind.txt", "w").close()
warnings.warn("Mind <this>.")
print("<script>text</script>")
pd.read_csv("data/small/table.csv")

# %% tags=["remove-input"]
secret = sys.executable == PYTHON

# %% [markdown]
# ## Result
#
# Half of {{ runs }} is {{ runs / 2:.2f }}, {braces} stay, and the kernel is
# {{ "this one" if secret
# else "another" }}. It said {{ "<b>so</b>" }}, and $x^2$ is maths.

# %% tags=["hide-input"] alt="A line"
plt.plot([1, 2])
plt.show()
""".replace("PYTHON", repr(sys.executable))


class Checkout:
    """A folder of vignettes to build in place of the real ones, on a machine with no R."""

    def __init__(self, folder, patch):
        self.folder, self.out, self.found = folder, folder / "out", []
        (folder / "data" / "small").mkdir(parents=True)
        (folder / "data" / "small" / "table.csv").write_text("name,value\nfirst,1\n")
        patch.setattr(vignettes, "find_vignettes", lambda: self.found)
        patch.setenv("LOCALKO_DATA", str(folder / "data"))
        patch.setenv("R_HOME", str(folder))
        patch.delenv("CI", raising=False)
        patch.chdir(folder)

    def add(self, file, cells):
        path = self.folder / file
        path.write_text(HEAD + cells)
        self.found.append(vignettes.Vignette(path.stem, "A title", "A summary.", path))

    def build(self, *arguments):
        return build.main(["--vignettes", "--out", "out", *arguments])

    def page(self, name):
        html = (self.out / f"{name}.html").read_text("utf-8")
        return bs4.BeautifulSoup(html, "html.parser").article


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    return Checkout(tmp_path, monkeypatch)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        checkout = Checkout(tmp_path_factory.mktemp("built"), patch)
        checkout.add("1-sample.py", SAMPLE)
        checkout.add("2-broken.py", "# %%\n1 / 0\n")
        checkout.add("4-real.py", '# %%\nopen("data/absent/table.csv")\n')
        checkout.add("6-in-r.Rmd", "")
        checkout.out.mkdir()
        for name in ("2-broken", "4-real"):
            (checkout.out / f"{name}.html").write_text("<article>An earlier build</article>")
        assert checkout.build("--quick", "--only", "sample", "--only", "4", "--only", "6-in-r") == 0
    return checkout


def words(tag):
    return " ".join(tag.get_text().split())


def test_the_text_is_computed_by_this_interpreter_at_the_size_shown(built):
    text = words(built.page("1-sample"))
    assert "Half of 7 is 3.50, {braces} stay, and the kernel is this one." in text
    assert "runs = 7 open" in text
    assert "ran at reduced size" in text
    assert "runs = 400\n" in built.found[0].source(quick=False)
    assert "reduced" not in built.found[0].heading(quick=False)


def test_code_is_shown_hidden_or_folded(built):
    page = built.page("1-sample")
    assert "secret" not in words(page)
    assert "plt.plot" in words(page.details)
    assert [image["alt"] for image in page("img")] == ["A line"]
    assert "first" in words(page.table)


def test_output_stays_text_and_warnings_are_shown(built):
    page = built.page("1-sample")
    assert not page("script") and not page("b")
    assert "It said <b>so</b>," in words(page)
    assert words(page.select_one(".stderr")) == "UserWarning: Mind <this>."


def test_the_site_needs_no_network_even_for_maths(built):
    assert built.page("1-sample").math.msup
    for page in built.out.glob("*.html"):
        assert not re.search(r'src="http|<link[^>]*href="http', page.read_text("utf-8"))


def test_a_vignette_leaves_nothing_behind(built):
    assert not list(built.folder.rglob("left-behind.txt"))


def test_a_vignette_that_cannot_run_here_says_why_in_place_of_an_earlier_page(built):
    assert "Set LOCALKO_DATA to the folder that holds absent/" in words(built.page("4-real"))
    assert "it needs R" in words(built.page("6-in-r"))


def test_the_index_keeps_the_pages_that_were_not_asked_for(built):
    listed = [link["href"] for link in built.page("index").select("p a")]
    assert listed == ["1-sample.html", "2-broken.html", "4-real.html", "6-in-r.html"]


def test_an_untrue_claim_fails_the_build(checkout, capfd):
    checkout.add("1-claim.py", '# %%\nassert 1 > 2, "an untrue claim"\n')
    assert checkout.build() == 1
    said = capfd.readouterr()
    assert "1-claim FAILED" in said.out and "an untrue claim" in said.err


def test_in_ci_a_machine_without_r_is_a_failure_and_one_without_data_is_not(checkout, monkeypatch):
    monkeypatch.setenv("CI", "true")
    checkout.add("4-real.py", '# %%\nopen("data/absent/table.csv")\n')
    checkout.add("6-in-r.Rmd", "")
    sources = build.Sources(checkout.out, {v.path: f"{v.name}.md" for v in checkout.found})
    sound = [build.add_vignettes(sources, {v: v.obstacle()}, quick=True) for v in checkout.found]
    assert sound == [True, False]


def test_a_page_may_not_show_a_path_of_this_machine(tmp_path):
    (tmp_path / "page.html").write_text("Read data/table.csv")
    assert build.shows_no_private_path(tmp_path)
    (tmp_path / "page.html").write_text(f"Read {Path(__file__).resolve()}")
    assert not build.shows_no_private_path(tmp_path)


def test_an_unknown_name_is_refused_with_the_choices(capsys):
    with pytest.raises(SystemExit, match="2"):
        build.main(["--only", "nine"])
    assert "no vignette 'nine'; choose from 1-getting-started" in capsys.readouterr().err


@pytest.mark.parametrize("vignette", [v for v in REAL if not v.in_r], ids=lambda v: v.name)
def test_each_vignette_has_a_question_and_caveats_and_fields_that_parse(vignette):
    cells = jupytext.read(vignette.path, fmt="py:percent").cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    sections = re.findall("^## (.+)", text, re.MULTILINE)
    assert sections[0].startswith("The question")
    assert sections[-1] == "Caveats"
    fields = re.findall(r"\{\{(.+?)\}\}", text, re.DOTALL)
    assert len(fields) == text.count("{{") == text.count("}}") > 0


def test_the_released_vignettes_keep_their_numbers():
    assert [vignette.name[0] for vignette in REAL][:7] == list("1234567")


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

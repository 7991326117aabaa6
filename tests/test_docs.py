"""The manual's examples run, and its links and tables match the code."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import localko as lk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    pattern = r"(?<!<!-- not run -->\n)^```python\n(.*?)^```"
    return re.findall(pattern, page.read_text(), flags=re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path):
    code = "\n".join(examples(page))
    if "lk.r." in code and not os.environ.get("CI"):
        pytest.importorskip("rpy2")
    (tmp_path / "example.py").write_text(code)
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "example.py"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_has_every_name_and_default():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in lk.__all__ if f"lk.{name}" not in reference] == ["__version__"]
    for option, default in lk.local_knockoffs.__kwdefaults__.items():
        assert f"| `{option}` | `{default!r}` |" in reference

"""The manual's examples run and print what it shows, and its links and tables match the code."""

import os
import re
import shlex

import pytest

import localko as lk
from docs.tools import ROOT, examples, manual_pages, r_scripts
from localko.cli import build_parser

PAGES = {page.relative_to(ROOT).as_posix(): page.read_text("utf-8") for page in manual_pages()}
SCRIPTS = [
    (name, language)
    for name, text in PAGES.items()
    for language in examples.RUNNERS
    if examples.examples(text, language)
]
PAGE = """
```python
x = 2
```

<!-- not run -->
```python
1 / 0
```

```python
print(f"The answer is {x * 21}")
```

```text
An old answer
```
"""


@pytest.mark.parametrize(("name", "language"), SCRIPTS)
def test_examples_run_and_print_what_is_shown(name, language):
    if not os.environ.get("CI"):
        if language == "r" and (obstacle := r_scripts.obstacle("survival")):
            pytest.skip(obstacle)
        if any("lk.r." in example["code"] for example in examples.examples(PAGES[name], language)):
            pytest.importorskip("rpy2")
    for example, printed in examples.outputs(PAGES[name], language):
        advice = f"Run python -m docs.tools.examples {name}, as it now prints:\n{printed}"
        assert examples.resembles(example["output"], printed), advice


def test_refreshing_replaces_the_output_and_nothing_else():
    assert examples.refreshed(PAGE, "python") == PAGE.replace("An old answer", "The answer is 42")


def test_an_output_may_differ_in_digits_or_a_borderline_discovery_but_not_in_wording():
    shown = "In 235 rows, at a false discovery rate of 0.1, these are selected: bmi, bp and s5"
    assert examples.resembles(shown, shown.replace("0.1", "0.12").replace(" bp", ""))
    assert not examples.resembles(shown, "In 235 rows nothing is selected")
    assert examples.resembles("['age', 'bmi']", "['age', 'bmi', 'bp']")
    assert not examples.resembles("exact", "approximate")
    assert not examples.resembles("", shown)
    assert not examples.resembles("", "")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[name]):
        file = (ROOT / name).parent / target if target else ROOT / name
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), flags=re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_every_command_that_is_shown_parses():
    text = "\n".join(PAGES.values()).replace("\\\n", " ")
    blocks = "".join(re.findall(r"^```sh\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE))
    commands = re.findall(r"^localko (.+)", blocks, flags=re.MULTILINE)
    commands += re.findall(r"`localko ([a-z]+ [^-`][^`]*--[^`]+)`", text)
    assert len(commands) > 5
    for command in commands:
        build_parser().parse_args(shlex.split(command, comments=True))


def test_every_page_is_listed():
    """By the README or, in a folder, by the page that has the folder's name."""
    for name in PAGES.keys() - {"README.md"}:
        folder, _, file = name.rpartition("/")
        if f"{folder}.md" in PAGES:
            assert f"({folder.removeprefix('docs/')}/{file})" in PAGES[f"{folder}.md"]
        else:
            assert f"({name})" in PAGES["README.md"]


def test_the_overview_has_every_name_and_default():
    overview = PAGES["docs/api.md"]
    assert [name for name in lk.__all__ if f"lk.{name}" not in overview] == ["__version__"]
    for option, default in lk.local_knockoffs.__kwdefaults__.items():
        assert f"| `{option}` | `{default!r}` |" in overview

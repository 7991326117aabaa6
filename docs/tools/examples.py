"""Run the examples of the manual's pages, and write their real output into the pages.

A page's python blocks run in order as one script, in an empty folder, and so do its r blocks. A
text block that directly follows one holds its output. A block with <!-- not run --> on the line
above is left alone.
"""

import argparse
import contextlib
import io
import re
import runpy
import warnings
from difflib import SequenceMatcher
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import pandas as pd

from docs.tools import manual_pages, r_scripts
from localko import LocalkoWarning

_EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)^```(?P<language>python|r)\n(?P<code>(?:(?!```).*\n)*)```$"
    r"(?:\n+```text\n(?P<output>(?:(?!```).*\n)*)```$)?",
    re.MULTILINE,
)
_END = "(end of block)"
_WIDTH = 100
# Another processor may move a borderline discovery, which changes a word or two of a list, or a
# line of a table. A change of wording or layout changes more.
_FREE_WORDS, _FREE_SHARE = 2, 0.2


def examples(text: str, language: str) -> list[re.Match[str]]:
    return [found for found in _EXAMPLE.finditer(text) if found["language"] == language]


def _run_python(blocks: list[str], folder: Path) -> str:
    (folder / "example.py").write_text("".join(f"{b}print({_END!r})\n" for b in blocks), "utf-8")
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        pd.option_context("display.width", _WIDTH, "display.max_columns", 20),
        warnings.catch_warnings(action="ignore", category=LocalkoWarning),
    ):
        runpy.run_path("example.py")
    plt.close("all")
    return printed.getvalue()


def _run_r(blocks: list[str], folder: Path) -> str:
    code = "".join(f"{block}writeLines({_END!r})\n" for block in blocks)
    (folder / "example.R").write_text(f"options(width = {_WIDTH})\n{code}", "utf-8")
    return r_scripts.run("example.R", folder=folder)


RUNNERS = {"python": _run_python, "r": _run_r}


def outputs(text: str, language: str) -> list[tuple[re.Match[str], str]]:
    """Each example that shows an output, with what it prints now."""
    if not (found := examples(text, language)):
        return []
    with TemporaryDirectory(prefix="localko-") as folder:
        printed = RUNNERS[language]([example["code"] for example in found], Path(folder))
    tidy = re.sub(r" +$", "", printed, flags=re.MULTILINE)
    pairs = zip(found, tidy.split(f"{_END}\n")[:-1], strict=True)
    return [(example, now.strip("\n")) for example, now in pairs if example["output"] is not None]


def resembles(shown: str, printed: str) -> bool:
    """Whether a page's output could be the same program's on another machine."""
    old, new = (re.findall(r"[^\W\d]+", text) for text in (shown, printed))
    blocks = SequenceMatcher(None, old, new, autojunk=False).get_matching_blocks()
    shared, most = sum(block.size for block in blocks), max(len(old), len(new))
    allowed = min(shared, max(_FREE_WORDS, _FREE_SHARE * most))
    return bool(shown.strip() and printed.strip()) and most - shared <= allowed


def refreshed(text: str, language: str) -> str:
    for example, now in reversed(outputs(text, language)):
        text = f"{text[: example.start('output')]}{now}\n{text[example.end('output') :]}"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="default: all")
    for page in parser.parse_args().pages or manual_pages():
        before = text = page.read_text("utf-8")
        for language in RUNNERS:
            if any(example["output"] is not None for example in examples(text, language)):
                text = refreshed(text, language)
        if text != before:
            page.write_text(text, "utf-8")
            print(f"Refreshed {page.name}")


if __name__ == "__main__":
    main()

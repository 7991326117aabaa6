"""A vignette's output as HTML, in the look of localko's reports and with nothing to fetch."""

from __future__ import annotations

import base64
import html
import io
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bs4
import jinja2
import mistune
from PIL import Image
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer, SLexer

import localko
from localko.errors import LocalkoError

if TYPE_CHECKING:
    from render import Vignette

_QUICK_MARK = 'id="quick"'
_PIXELS_PER_INCH = 96
_LONG = 14
_markdown = mistune.create_markdown(plugins=["table"])


def cell(executed: Any) -> str:
    """A notebook's code cell and its outputs."""
    tags, code = executed.metadata.get("tags", ()), ""
    if "hide" not in tags:
        code = highlight(executed.source, PythonLexer(), HtmlFormatter())
    if "fold" in tags:
        code = f"<details><summary>Show the code</summary>{code}</details>"
    return code + "".join(_output(each, executed.metadata.get("alt")) for each in executed.outputs)


def _output(output: Any, alt: str | None) -> str:
    if output.get("name") == "stderr":
        return "".join(map(_warning, filter(str.strip, output.text.splitlines())))
    data = output.get("data", {"text/plain": output.get("text")})
    if "text/markdown" in data:
        return str(_markdown(data["text/markdown"]))
    if "image/png" in data:
        if not alt:
            raise LocalkoError('A figure has no description. Give its cell alt="...".')
        return f'<img src="data:image/png;base64,{data["image/png"]}" alt="{html.escape(alt)}">'
    if "text/html" in data:
        return data["text/html"]
    return f'<pre class="output">{html.escape(data["text/plain"].rstrip())}</pre>'


def _warning(line: str) -> str:
    first, _, rest = html.escape(line).partition(". ")
    if not rest:
        return f'<p class="alert warning">{first}</p>'
    return f'<details class="alert warning"><summary>{first}.</summary>{rest}</details>'


def page(vignette: Vignette, body: str, *, quick: bool, reduced: bool) -> str:
    """The whole page around a body from Jupyter or from R Markdown."""
    soup = bs4.BeautifulSoup(body, "html.parser")
    for style in soup("style"):
        style.decompose()
    for code in soup.select("pre.r"):
        coloured = highlight(code.get_text(), SLexer(), HtmlFormatter())
        code.replace_with(bs4.BeautifulSoup(coloured, "html.parser"))
    for table in soup.select("table.dataframe"):
        _tidy(table)
    for table in soup("table"):
        table.wrap(_frame(soup, "Table", "scroll table"))
    for image in soup("img"):
        # On a phone a wide picture scrolls in its frame, since shrinking would make it unreadable.
        width, height = _size(image["src"])
        image.attrs |= {
            "width": width,
            "height": height,
            "style": f"min-width: {0.7 * width:.0f}px",
        }
        image.attrs.setdefault("alt", "The plot that the code above draws")
        if image.parent.name == "p":
            image.parent.unwrap()
        image.wrap(_frame(soup, "Figure", "scroll")).wrap(soup.new_tag("figure"))
    sections = {}
    for heading in soup("h2"):
        heading["id"] = "section-" + re.sub(r"\W+", "-", heading.get_text().lower()).strip("-")
        sections[heading["id"]] = heading.get_text()
    return _fill(
        "vignette.html",
        vignette=vignette,
        body=soup,
        sections=sections,
        quick=quick,
        reduced=reduced,
    )


def index(written: Mapping[Vignette, str], left_out: Mapping[Vignette, str]) -> str:
    """The list of the pages that were written, and why others were not."""
    quick = any(_QUICK_MARK in text for text in written.values())
    return _fill("index.html", vignettes=list(written), left_out=left_out, quick=quick)


def _tidy(table: bs4.Tag) -> None:
    """Let a data frame's long cells wrap, and lift its index's names into the row of headings."""
    del table["border"]
    for entry in table.select("tbody th, tbody td"):
        if len(entry.get_text()) > _LONG:
            entry["class"] = "long"
    *above, last = table.select("thead tr")
    if above and not last("th")[-1].get_text():
        for heading, name in zip(above[-1]("th"), last("th"), strict=False):
            heading.string = name.get_text() or heading.get_text()
        last.decompose()


def _size(address: str) -> list[int]:
    """An embedded picture's width and height in CSS pixels, however sharply it was drawn."""
    picture = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    dpi, _ = picture.info.get("dpi", (_PIXELS_PER_INCH, _PIXELS_PER_INCH))
    return [round(side * _PIXELS_PER_INCH / dpi) for side in picture.size]


def _frame(soup: bs4.BeautifulSoup, label: str, classes: str) -> bs4.Tag:
    attributes = {"class": classes, "role": "region", "aria-label": label, "tabindex": "0"}
    return soup.new_tag("div", attrs=attributes)


def _fill(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context, version=localko.__version__)


@cache
def _environment() -> jinja2.Environment:
    own = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([own, jinja2.PackageLoader("localko.report")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["markdown"] = _markdown
    return environment

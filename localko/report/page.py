"""The shell that every HTML page shares: templates, sortable tables and embedded pictures."""

from __future__ import annotations

import base64
import hashlib
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from localko.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS_PER_INCH = 96
_SHARPNESS = 2
_MOST_PIXELS = 25_000_000


@dataclass(frozen=True)
class Cell:
    """What a table shows, and for a number the exact value that it sorts by."""

    text: str
    key: str | None = None

    @classmethod
    def of(cls, value: object) -> Cell:
        if isinstance(value, bool | np.bool_):
            return cls("yes" if value else "no")
        if isinstance(value, list | tuple):
            return cls(", ".join(map(str, value)))
        if value is None or pd.isna(value) is True:
            return cls("")
        if isinstance(value, Integral):
            return cls(f"{int(value):,}", str(value))
        if isinstance(value, Real):
            number = float(value)
            if math.isinf(number):
                return cls("none", repr(math.copysign(1e308, number)))
            return cls(
                f"{number:,.0f}" if 999 < abs(number) < 1e9 else f"{number:.3g}", repr(number)
            )
        return cls(str(value))


@dataclass(frozen=True)
class Table:
    """What the ``table`` macro takes."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[Cell]]

    @classmethod
    def of(cls, frame: pd.DataFrame, headings: Mapping[str, str] | None = None) -> Table:
        """All columns of ``frame``, or those that ``headings`` renames. The index is left out."""
        if headings is not None:
            frame = frame[[name for name in headings if name in frame]].rename(columns=headings)
        rows = [[Cell.of(value) for value in row] for row in frame.itertuples(index=False)]
        numeric = [any(row[j].key for row in rows) for j in range(frame.shape[1])]
        return cls([str(name) for name in frame.columns], numeric, rows)


@dataclass(frozen=True)
class Picture:
    """What the ``picture`` macro takes: a PNG as a data address, and its size in CSS pixels."""

    source: str
    width: int
    height: int
    alt: str

    @classmethod
    def of(cls, figure: Figure, alt: str) -> Picture:
        png = io.BytesIO()
        affordable = math.sqrt(_MOST_PIXELS / figure.get_size_inches().prod())
        dpi = min(_PIXELS_PER_INCH * _SHARPNESS, affordable)
        figure.savefig(png, format="png", dpi=dpi, facecolor="white")
        width, height = (round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches())
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        return cls(source, width, height, alt)


def render_page(template_name: str, **context: Any) -> str:
    """Fill a template of ``localko/report/templates``. Every value is escaped."""
    return _environment().get_template(template_name).render(context)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("localko.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = resources.files("localko.report").joinpath("templates/sort.js").read_text("utf-8")
    environment.globals.update(
        version=__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return environment

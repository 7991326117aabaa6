"""What the plots share: colours, safe labels, and a figure that grows to fit its text."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import takewhile
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

# Vermilion and blue are of the Okabe-Ito set. No meaning rests on colour alone.
UP, DOWN = "#D55E00", "#0072B2"
INK, SOFT, FAINT, WASH = "#1F2933", "#52606D", "#AAB4BE", "#F1F4F6"

_MARGIN, _GAP = 0.14, 0.22
_SLACK = 1.1  # Hinting makes text a little wider at some resolutions than at others.
_WIDER_ALPHABETS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Arial Unicode MS",
    "Hiragino Sans",
    "Microsoft YaHei",
    "Malgun Gothic",
)


class Plot(Figure):
    """A figure that a notebook shows once, whether or not it is the value of its cell."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # The inline backend shows every figure that is still open when the cell ends.
        if self.canvas.manager is not None and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


@cache
def style() -> dict[Any, Any]:
    """matplotlib's settings for every plot. Names are text, never mathematics or TeX."""
    installed = set(font_manager.get_font_names())
    return {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "font.family": ["DejaVu Sans", *(name for name in _WIDER_ALPHABETS if name in installed)],
        "font.size": 9,
        "text.color": INK,
        "axes.facecolor": "white",
        "axes.edgecolor": FAINT,
        "axes.grid": False,
        "axes.labelcolor": SOFT,
        "axes.labelsize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "legend.fontsize": 9,
        **{f"{axis}tick.color": FAINT for axis in "xy"},
        **{f"{axis}tick.labelcolor": INK for axis in "xy"},
        **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
    }


def shorten(name: object, most: int) -> str:
    """One line of at most ``most`` characters. Long names mostly differ at their ends."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) <= most:
        return text
    tail = most // 2
    return f"{text[: most - tail - 1]}…{text[-tail:]}"


def shorten_all(names: Iterable[object], most: int) -> list[str]:
    """Shorten each name. Those that would then read alike show where they first differ."""
    whole = [str(name) for name in names]
    labels = [shorten(name, most) for name in whole]
    for positions in _repeats(labels):
        letters = zip(*(whole[position] for position in positions), strict=False)
        shared = sum(1 for _ in takewhile(lambda column: len(set(column)) == 1, letters))
        if (start := shared - most // 4) > 1:
            for position in positions:
                labels[position] = shorten("…" + whole[position][start:], most)
    for positions in _repeats(labels):
        for number, position in enumerate(positions, 1):
            suffix = f" ({number})"
            labels[position] = shorten(labels[position], most - len(suffix)) + suffix
    return labels


def _repeats(labels: list[str]) -> list[list[int]]:
    """The positions of each label that occurs more than once."""
    places = defaultdict(list)
    for position, label in enumerate(labels):
        places[label].append(position)
    return [positions for positions in places.values() if len(positions) > 1]


def wrap(label: str, width: int) -> str:
    """A label on lines of at most ``width``. A rule breaks after an ``&`` where it can."""
    rows = [""]
    for part in label.replace(" & ", " &\n").split("\n"):
        if len(rows[-1]) + len(part) < width:
            rows[-1] = f"{rows[-1]} {part}".lstrip()
        else:
            rows += textwrap.wrap(part, width)
    return "\n".join(row for row in rows if row)


def panel(figure: Figure, width: float, height: float) -> Axes:
    """Axes of this many inches, for `arrange` to place."""
    across, down = figure.get_size_inches()
    return figure.add_axes((0, 0, width / across, height / down))


def arrange(
    figure: Figure,
    panels: Sequence[Axes],
    columns: int,
    title: str,
    subtitle: str = "",
    key: Sequence[Artist] = (),
) -> None:
    """Lay panels out under a heading and a key, and size the figure so that no label is cut.

    matplotlib's own layouts shrink the panels instead, down to nothing when names are long.
    """

    def inches(box: Bbox | None) -> Bbox:
        return (box or Bbox.null()).transformed(figure.dpi_scale_trans.inverted())

    inner = [inches(axes.get_window_extent()) for axes in panels]
    outer = [
        Bbox(
            box.get_points()
            + _SLACK * (inches(axes.get_tightbbox()).get_points() - box.get_points())
        )
        for axes, box in zip(panels, inner, strict=True)
    ]
    reach = np.zeros((-(-len(panels) // columns), columns, 4))
    reach.reshape(-1, 4)[: len(panels)] = np.reshape(
        [(-box.x0, box.x1, -box.y0, box.y1) for box in outer], (-1, 4)
    )
    left, right = reach[:, :, :2].max(axis=0, initial=0).T
    below, above = reach[:, :, 2:].max(axis=1).T
    x = _MARGIN + np.cumsum(left + right + _GAP) - right - _GAP
    width = max(x[-1] + right[-1], 4.7)

    letters = int(width * 13.5)
    heading: list[Any] = [figure.text(0, 0, textwrap.fill(title, letters * 2 // 3), va="top")]
    heading[0].set(fontsize=11.5, fontweight="bold")
    if subtitle:
        heading.append(figure.text(0, 0, textwrap.fill(subtitle, letters), color=SOFT, va="top"))
    if key:
        heading.append(_key(figure, key, letters))
    sizes = [inches(artist.get_window_extent()) for artist in heading]
    tops = _MARGIN + np.cumsum([0, *(box.height + 0.09 for box in sizes)])
    y = tops[-1] + 0.1 + np.cumsum(above + below + _GAP) - below - _GAP
    width = max(width, *(_MARGIN + _SLACK * box.width for box in sizes)) + _MARGIN
    height = (y[-1] + below[-1] if panels else tops[-1]) + _MARGIN

    figure.set_size_inches(width, height)
    for artist, top in zip(heading, tops, strict=False):
        corner = (_MARGIN / width, 1 - top / height)
        if hasattr(artist, "set_bbox_to_anchor"):
            # Without this transform the key drifts when a notebook crops the figure.
            artist.set_bbox_to_anchor(corner, figure.transFigure)
        else:
            artist.set_position(corner)
    for i, (axes, box) in enumerate(zip(panels, inner, strict=True)):
        corner = (x[i % columns] / width, 1 - y[i // columns] / height)
        axes.set_position((*corner, box.width / width, box.height / height))


def _key(figure: Figure, handles: Sequence[Artist], letters: int) -> Artist:
    lengths = [len(str(handle.get_label())) + 6 for handle in handles]
    return figure.legend(
        handles=handles,
        loc="upper left",
        ncols=len(handles) if sum(lengths) <= letters else max(letters // max(lengths), 2),
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        handlelength=1.3,
        handletextpad=0.5,
        columnspacing=1.4,
    )

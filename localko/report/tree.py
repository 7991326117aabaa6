"""The plot of a learned tree, from left to right so that long rules have room."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from localko.regions.tree import Node
from localko.report import words
from localko.report.canvas import (
    DOWN,
    FAINT,
    INK,
    SOFT,
    WASH,
    arrange,
    panel,
    shorten,
    shorten_all,
    wrap,
)

if TYPE_CHECKING:
    from localko.records.findings import Findings

_LETTER, _LINE = 0.075, 0.15
_NAMED = 3


def tree(figure: Figure, result: Findings) -> None:
    """Each split as a box, and beside each leaf its rows and signals. Lengths are in inches."""
    learned = result.tree
    assert learned is not None
    steps = dict(learned.walk())
    labels = {
        node: wrap(shorten(path[-1][0].condition(path[-1][1]), 60), 22) if path else "all rows"
        for node, path in steps.items()
    }
    depth = max(map(len, steps.values()))
    starts = [0.0]
    for level in range(depth + 1):
        here = [label for node, label in labels.items() if len(steps[node]) == level]
        longest = max(len(line) for label in here for line in label.split("\n"))
        starts.append(starts[-1] + _LETTER * longest + 0.55)
    pitch = 0.3 + _LINE * max(2, *(label.count("\n") + 1 for label in labels.values()))
    width, height = starts[-1], pitch * len(learned.leaves)
    axes = panel(figure, width, height)
    axes.set(xlim=(-0.1, width - 0.1), ylim=(height - pitch / 2, -pitch / 2))
    axes.set_axis_off()
    leaves = iter(enumerate(result.regions.index))

    def place(node: Node) -> float:
        """Draw a node and all below it, and return its height."""
        level = len(steps[node])
        x, end = starts[level], starts[level + 1] - 0.22
        if node.children:
            yes, no = (place(child) for child in node.children)
            y, child = (yes + no) / 2, starts[level + 1]
            axes.plot([x, end], [y, y], color=FAINT)
            axes.plot([child, end, end, child], [yes, yes, no, no], color=FAINT)
        else:
            position, name = next(leaves)
            y, end = position * pitch, width - 0.22
            axes.plot([x, end], [y, y], color=FAINT, linestyle=":")
            facts, features = _findings(result, name)
            axes.text(end + 0.06, y, facts, va="bottom" if features else "center", color=INK)
            axes.text(end + 0.06, y + 0.03, features, va="top", color=SOFT, fontsize=8.5)
        look = {"fc": WASH, "ec": FAINT} if node.children else {"fc": "#E3F1F9", "ec": DOWN}
        axes.text(x, y, labels[node], va="center", bbox={"boxstyle": "round,pad=0.45", **look})
        return y

    place(learned.root)
    if not depth:
        subtitle = "No split had enough support, so all rows form one region."
    elif learned.masked:
        subtitle = "Learned with features and knockoffs masked, so that every row could be tested."
    else:
        subtitle = "Learned on some rows and tested on the others, which are counted here."
    if depth:
        subtitle += " The splits themselves carry no guarantee."
    arrange(figure, [axes], 1, f"Regions found by the {learned.method} method", subtitle)


def _findings(result: Findings, name: str) -> tuple[str, str]:
    found = result.signals[result.signals["region"] == name]
    names = found["lead"].where(found["confirmed"], found["set"]).drop_duplicates()
    return words.tally(result, name), words.series(shorten_all(names, 22), _NAMED)

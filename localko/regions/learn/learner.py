"""Finding regions from the data: the options, the two guards, and the growth of the tree."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from localko._runtime import seeds
from localko._runtime.limits import MAX_REGIONS
from localko.data.columns import Block
from localko.data.dataset import Dataset
from localko.errors import LocalkoError, check_choice, check_count
from localko.regions.learn.mask import View, masked_view, open_view
from localko.regions.learn.switches import Search
from localko.regions.tree import Node, Split, Step, Tree, rule_of

METHODS = ("scan", "greedy", "saliency")
MAX_DEPTH = int(math.log2(MAX_REGIONS))
GREEDY_SHORTLIST = 20

Splitter = Callable[[View, Search], Split | None]


@dataclass(frozen=True)
class Learn:
    """Ask for regions to be found from the data, as the leaves of a tree.

    Parameters
    ----------
    method
        ``"scan"`` looks for switches that change the effects of other features. It sees only
        unordered pairs of a value and its knockoff, so every row is still used to test.
        ``"greedy"`` is Algorithm 2 of Gimenez and Zou (2019), and ``"saliency"`` the neural
        network of their appendix. These two learn on some rows and test on the others, as does
        the scan when ``draws > 1``.
    depth
        The most splits on the way to a leaf. There are at most ``2 ** depth`` regions.
    candidates
        The features and covariates that may be switches. By default all of them, except for
        greedy, which takes the covariates and the features of a global selection.
    min_leaf
        The fewest of the learner's rows in a leaf. By default 5% of them, and at least 50.
    fraction
        The share of rows that is used to learn, when the rest is kept to test.
    split_values
        Where numeric switches may be cut: values for all of them, or ``{name: values}`` for some.
        By default greedy tries the quartiles, and the other methods a fine grid.
    min_evidence
        Scan only: the Bayes factor for a difference in effects that a split must reach. Each
        candidate after the first adds a thirtieth. 0 splits wherever there are rows enough.
    max_unmasked
        Scan only: the most features to unmask in one node. They are not tested below it.

    Examples
    --------
    >>> Learn(depth=1, candidates=["age", "sex"]).candidates
    ('age', 'sex')
    """

    method: str = "scan"
    depth: int = 2
    candidates: Sequence[str] | None = None
    _: KW_ONLY
    min_leaf: int | None = None
    fraction: float = 0.5
    split_values: Sequence[float] | Mapping[str, Sequence[float]] | None = None
    min_evidence: float = 2.0
    max_unmasked: int = 8

    def __post_init__(self) -> None:
        check_choice("method of learning regions", self.method, METHODS)
        checked = {
            "depth": check_count("depth", self.depth),
            "candidates": _names(self.candidates),
            "min_leaf": None
            if self.min_leaf is None
            else check_count("min_leaf", self.min_leaf, 2),
            "fraction": _number("fraction", self.fraction),
            "split_values": _split_values(self.split_values),
            "min_evidence": _number("min_evidence", self.min_evidence),
            "max_unmasked": check_count("max_unmasked", self.max_unmasked, 0),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.depth > MAX_DEPTH:
            raise LocalkoError(
                f"depth={self.depth} could give more than {MAX_REGIONS:,} regions. "
                f"Use {MAX_DEPTH} or less."
            )
        if not 0 < self.fraction < 1:
            raise LocalkoError(
                f"fraction is the share of rows to learn on, between 0 and 1; got {self.fraction}."
            )
        if self.min_evidence < 0:
            raise LocalkoError(
                f"min_evidence is a Bayes factor, 0 or more; got {self.min_evidence}."
            )

    def to_dict(self) -> dict[str, Any]:
        """The options as JSON-safe data, which ``Learn(**options)`` takes back."""

        def plain(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: list(cuts) for name, cuts in value.items()}
            return list(value) if isinstance(value, tuple) else value

        return {field.name: plain(getattr(self, field.name)) for field in fields(self)}


def learn_masked(spec: Learn, data: Dataset, knockoffs: Block, seed: int) -> Tree:
    """Learn a tree under the mask guard, after which the same rows and knockoffs may be tested.

    In each leaf, the features in ``leaf.held`` must be left untested.

    Parameters
    ----------
    knockoffs
        Shaped like ``data.features``, with level codes for factors.
    """
    if spec.method != "scan":
        raise LocalkoError(
            f"The {spec.method} method needs to see the features, so it cannot work under the "
            "mask. Use method='scan'."
        )
    from localko.regions.learn.scan import scan_split

    view = masked_view(data, knockoffs)
    search = _search(spec, data, view, spec.candidates, seed)
    return Tree(_grow(view, scan_split, search), spec.method, masked=True)


def learn_openly(
    spec: Learn, data: Dataset, seed: int, shortlist: Sequence[str] | None = None
) -> Tree:
    """Learn a tree from the data in plain sight. Its leaves may be tested only on other rows.

    Parameters
    ----------
    shortlist
        For greedy without ``candidates``: the features of a global selection on these rows,
        strongest first. If None or empty, features are ranked by their own main effects.
    """
    view, names = open_view(data), spec.candidates
    splitter: Splitter
    if spec.method == "greedy":
        from localko.regions.learn.greedy import greedy_split as splitter
        from localko.regions.learn.shared_effects import strongest

        if names is None:
            # A knockoff selection among few features is often empty however strong they are.
            if not shortlist:
                shortlist = [view.columns[j].name for j in strongest(view, GREEDY_SHORTLIST)]
            names = [*shortlist[:GREEDY_SHORTLIST], *data.covariates.names]
            names = [name for name in names if name in view.position]
    search = _search(spec, data, view, names, seed)
    if spec.method == "saliency":
        from localko.regions.learn.saliency import saliency_splitter

        splitter = saliency_splitter(view, search)
    elif spec.method == "scan":
        from localko.regions.learn.scan import scan_split as splitter
    return Tree(_grow(view, splitter, search), spec.method)


def _grow(root: View, splitter: Splitter, search: Search) -> Node:
    divided: dict[View, tuple[Split, tuple[View, View]]] = {}
    waiting = [root]
    while waiting:
        view = waiting.pop(0)
        split = splitter(view, search) if search.can_split(view) else None
        if split is not None:
            divided[view] = split, view.divide(split)
            waiting += divided[view][1]

    # What is held is read from the mask's own record once learning is over, not from the learner.
    def describe(view: View, path: tuple[Step, ...]) -> Node:
        if view not in divided:
            return Node(rule_of(path), view.n, view.held())
        split, (yes, no) = divided[view]
        children = describe(yes, (*path, (split, True))), describe(no, (*path, (split, False)))
        return Node(rule_of(path), view.n, view.held(throughout=True), split, children)

    return describe(root, ())


def _search(
    spec: Learn, data: Dataset, view: View, names: Sequence[str] | None, seed: int
) -> Search:
    def position(name: str) -> int:
        data.column(name)
        if name not in view.position:
            raise LocalkoError(
                f"The candidate {name!r} is constant or repeats an earlier column, so it cannot "
                "be a switch. Leave it out, or name the column that it repeats."
            )
        return view.position[name]

    switches = range(len(view.columns)) if names is None else sorted(map(position, names))
    cuts: dict[int, Sequence[float]] = {}
    if isinstance(spec.split_values, Mapping):
        for name, values in spec.split_values.items():
            if data.column(name)[0].levels is not None:
                raise LocalkoError(
                    f"split_values names {name!r}, which has labels and is split by its levels. "
                    "Give split values for numeric columns only."
                )
            cuts[position(name)] = values
    elif spec.split_values is not None:
        cuts = {j: spec.split_values for j in switches if view.columns[j].levels is None}
    return Search(
        switches=np.array(switches, dtype=int),
        cuts=cuts,
        depth=spec.depth,
        min_leaf=spec.min_leaf or max(50, data.n // 20),
        min_evidence=spec.min_evidence,
        max_unmasked=spec.max_unmasked,
        seed=seeds.derive(seed, "learn"),
    )


def _number(what: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise LocalkoError(f"{what} must be a finite number; got {value!r}.")
    return float(value)


def _names(candidates: object) -> tuple[str, ...] | None:
    if candidates is None:
        return None
    many = isinstance(candidates, Iterable) and not isinstance(candidates, str)
    names = list(candidates) if many else [candidates]  # type: ignore[call-overload]
    if not names or not all(isinstance(name, str) for name in names):
        raise LocalkoError(
            "candidates must be one or more column names as text (an array's are 'x0', 'x1', "
            f"...), or None for all columns; got {names[:5]!r}."
        )
    return tuple(dict.fromkeys(map(str, names)))


def _split_values(values: object) -> tuple[float, ...] | dict[str, tuple[float, ...]] | None:
    def cuts(given: object) -> tuple[float, ...]:
        many = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        numbers = tuple(sorted({_number("Each of split_values", value) for value in many}))
        if not numbers:
            raise LocalkoError("split_values is empty. Give one value or more, or None.")
        return numbers

    if isinstance(values, Mapping):
        return {str(name): cuts(given) for name, given in values.items()}
    return None if values is None else cuts(values)

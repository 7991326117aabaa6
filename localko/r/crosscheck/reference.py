"""R's side of the cross-check: asked now through rpy2, or read from its recorded answers."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from localko._runtime import files, seeds
from localko._runtime.arrays import Array
from localko.errors import LocalkoError, check_choice
from localko.r import session

RECORDED = Path(__file__).with_name("recorded.json")


class Reference(Protocol):
    """``source`` is ``"live"`` or ``"recorded"``; ``versions`` are those of R and its packages."""

    source: str
    versions: dict[str, str]

    def ask(self, label: str, question: str, *inputs: Any) -> Array:
        """What the function ``question`` of reference.R returns. ``label`` names the case."""


def _fingerprint(inputs: tuple[Any, ...]) -> float:
    """A number that changes with the numeric inputs, but not with their rounding errors."""
    numbers = [np.ravel(item) for item in inputs if not isinstance(item, str | None)]
    values = np.concatenate(numbers).astype(float)
    return float(np.cos(np.arange(len(values))) @ values)


class Live:
    """R's knockoff package in the embedded R. It keeps its answers, for `save`."""

    source = "live"

    def __init__(self) -> None:
        session.find_function("knockoff::knockoff.filter")
        self._functions = session.define(Path(__file__).with_name("reference.R"))
        found = self._functions["versions"].call(seed=0)
        self.versions = {name: str(version[0]) for name, version in found.items()}
        self._answers: dict[str, Any] = {}

    def ask(self, label: str, question: str, *inputs: Any) -> Array:
        answer = np.asarray(self._functions[question].call(*inputs, seed=seeds.derive(0, label)))
        # JSON has no infinity, which is the threshold when nothing passes.
        written = np.where(np.isposinf(answer), None, answer).tolist()  # type: ignore[call-overload]
        self._answers[label] = {"inputs": _fingerprint(inputs), "answer": written}
        return answer.astype(float)

    def save(self, path: files.PathLike) -> None:
        entries = {"versions": self.versions, **self._answers}
        lines = [
            f"{json.dumps(label)}: {json.dumps(entry, separators=(',', ':'), allow_nan=False)}"
            for label, entry in entries.items()
        ]
        files.write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


class Recorded:
    """The answers that `Live` once saved."""

    source = "recorded"

    def __init__(self) -> None:
        self._answers = json.loads(RECORDED.read_text(encoding="utf-8"))
        self.versions = self._answers.pop("versions")

    def ask(self, label: str, question: str, *inputs: Any) -> Array:
        entry = self._answers.get(label)
        if entry is None or abs(entry["inputs"] - _fingerprint(inputs)) > 1e-6:
            raise LocalkoError(
                f"R's answer to {label!r} is not recorded for these inputs. Record it again with "
                f"`localko crosscheck --record {RECORDED}`."
            )
        answer = np.array(entry["answer"], dtype=float)
        return np.where(np.isnan(answer), np.inf, answer)


def choose(reference: str) -> tuple[Reference, str | None]:
    """The reference, and why it is not live if live was preferred."""
    if check_choice("reference", reference, ("auto", "live", "recorded")) == "recorded":
        return Recorded(), None
    try:
        return Live(), None
    except LocalkoError as error:
        if reference == "live":
            raise
        return Recorded(), str(error)

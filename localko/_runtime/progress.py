"""Progress bars and notices, for work that somebody is waiting for."""

from __future__ import annotations

import contextvars
import sys
from collections.abc import Iterable
from typing import TypeVar

Output = TypeVar("Output")

bars: contextvars.ContextVar[bool | str] = contextvars.ContextVar("bars", default="auto")
"""The ``progress`` argument. Tasks turn it off, so that bars do not nest."""

notices: contextvars.ContextVar[bool] = contextvars.ContextVar("notices", default=False)
"""Whether `announce` prints. Tasks inherit it."""


def is_shown(progress: bool | str) -> bool:
    """Whether this value of ``progress`` shows anything here."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return watched if progress == "auto" else bool(progress)


def announce(message: str) -> bool:
    """Explain a wait on standard error, if notices are on. Returns whether they are."""
    if notices.get():
        print(f"localko: {message}", file=sys.stderr, flush=True)
    return notices.get()


def collect(outputs: Iterable[Output], total: int, label: str | None) -> list[Output]:
    """The outputs as a list, under a progress bar if they have a ``label``."""
    if label is None or not is_shown(bars.get()):
        return list(outputs)
    from tqdm import tqdm

    delay = 2.0 if bars.get() == "auto" else 0.0
    return list(tqdm(outputs, desc=label, total=total, delay=delay, leave=False))

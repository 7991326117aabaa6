"""One line of JSON for each data file: a Python tool's time and selection, by its defaults.

Arguments: tool, n, fdr, files. See peers.py. It runs in the tool's own environment.
"""

import json
import sys
import time
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np


def localko(X: Any, y: Any, fdr: float, seed: int, **options: Any) -> list[int]:
    import localko as lk

    result = lk.local_knockoffs(X, y, fdr=fdr, seed=seed, **options)
    return [int(name[1:]) for name in result.selected["all"]]


def knockpy(X: Any, y: Any, fdr: float, seed: int, **options: Any) -> list[int]:
    from knockpy import KnockoffFilter

    np.random.seed(seed)  # noqa: NPY002  knockpy has no other way to take a seed.
    return np.flatnonzero(KnockoffFilter(**options).forward(X=X, y=y, fdr=fdr)).tolist()


def hidimstat(X: Any, y: Any, fdr: float, seed: int) -> list[int]:
    from hidimstat import ModelXKnockoff

    model = ModelXKnockoff(random_state=seed)
    model.fit_importance(X, y)
    return np.flatnonzero(model.fdr_selection(fdr)).tolist()


TOOLS: dict[str, Any] = {
    "localko": localko,
    "lasso": partial(localko, statistic="lasso"),
    "knockpy": knockpy,
    "knockpy_mlr": partial(knockpy, fstat="mlr"),
    "hidimstat": hidimstat,
}

if __name__ == "__main__":
    name, n, fdr, *files = sys.argv[1:]
    tool = TOOLS[name]
    package = getattr(tool, "func", tool).__name__
    for file in map(Path, files):
        values = np.fromfile(file).reshape(-1, int(n)).T
        X, y = np.ascontiguousarray(values[:, :-1]), values[:, -1].copy()
        start = time.perf_counter()
        selected = tool(X, y, float(fdr), int(file.stem))
        seconds = time.perf_counter() - start
        line = {"version": metadata.version(package), "seconds": seconds, "selected": selected}
        print("\n" + json.dumps(line), flush=True)

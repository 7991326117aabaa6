"""What calling localko from plain R costs, against the same call in Python.

Each is timed as the second of two calls, in turn, in one R process. The Python call runs in the
interpreter that reticulate started, on data that are already there.
"""

import argparse
import io
import sys
import tempfile
from pathlib import Path

import pandas as pd

from localko.r import install

SCRIPT = """
arguments <- commandArgs(TRUE)
library(localko, lib.loc = arguments[1])
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
set.seed(1)
X <- matrix(rnorm(n * p), n)
y <- drop(X[, 1:20] %*% rep(0.05, 20)) + rnorm(n)
d <- data.frame(X, y)
writeBin(c(X, y), "data.bin")

stopifnot(localko_available())
main <- reticulate::py_run_string("
import numpy as np, pandas as pd, localko as lk
def load(n):
    columns = np.fromfile('data.bin').reshape(-1, n)
    X, y = np.ascontiguousarray(columns[:-1].T), columns[-1]
    global data
    data = {'array': (X, y), 'DataFrame': (pd.DataFrame(X).assign(y=y), 'y')}
def fit(kind):
    return lk.local_knockoffs(*data[kind], seed=1, n_jobs=1).table['W'].tolist()
")
main$load(n)
calls <- list(
  array = function() main$fit("array"),
  DataFrame = function() main$fit("DataFrame"),
  matrix = function() local_knockoffs(X, y, seed = 1, n_jobs = 1)$table$W,
  `data frame` = function() local_knockoffs(d, "y", seed = 1, n_jobs = 1)$table$W,
  formula = function() local_knockoffs(y ~ ., data = d, seed = 1, n_jobs = 1)$table$W
)
first <- lapply(calls, function(call) call())
stopifnot(length(unique(first)) == 1)

cat("call,cpu,wall\\n")
for (name in rep(names(calls), as.integer(arguments[4]))) {
  calls[[name]]()
  took <- system.time(calls[[name]]())
  cat(name, ",", took[[1]] + took[[2]], ",", took[[3]], "\\n", sep = "")
}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000)
    parser.add_argument("--columns", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=15)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        install.install(folder)
        Path(folder, "time.R").write_text(SCRIPT)
        sizes = map(str, (args.rows, args.columns, args.repeats))
        python = {"RETICULATE_PYTHON": sys.executable}
        printed = install.run_r("Rscript", "time.R", folder, *sizes, cwd=Path(folder), env=python)
    seconds = pd.read_csv(io.StringIO(printed)).groupby("call", sort=False).median()
    pairs = {"matrix": "array", "data frame": "DataFrame", "formula": "DataFrame"}
    in_r, in_python = seconds.loc[list(pairs)], seconds.loc[list(pairs.values())].to_numpy()
    table = pd.concat(
        {"R (s)": in_r, "Python (s)": 0 * in_r + in_python, "ratio": in_r / in_python}, axis=1
    )
    print(f"{args.rows:,} x {args.columns}, one core, median of {args.repeats}; the same W in all")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()

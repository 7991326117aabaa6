# One line of JSON for each data file: the time and the selection of R's knockoff.filter.
# Arguments: n, fdr, files. See peers.py.
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[1])
for (file in arguments[-(1:2)]) {
  values <- matrix(readBin(file, "double", file.size(file) / 8), nrow = n)
  y <- values[, ncol(values)]
  x <- values[, -ncol(values)]
  set.seed(as.integer(tools::file_path_sans_ext(basename(file))))
  start <- proc.time()[["elapsed"]]
  fit <- knockoff::knockoff.filter(x, y, fdr = as.numeric(arguments[2]))
  cat(sprintf(
    '\n{"version": "knockoff %s", "seconds": %f, "selected": [%s]}\n',
    utils::packageVersion("knockoff"), proc.time()[["elapsed"]] - start,
    paste(fit$selected - 1, collapse = ", ")
  ))
}

# R's ways to hold features and outcomes, brought to the few that cross to Python.

as_features <- function(X, what = "X") {
  if (inherits(X, "localko_genotypes")) {
    return(genotypes_for_python(X))
  }
  if (inherits(X, "Matrix")) {
    X <- as.matrix(X)
  }
  if (!is.data.frame(X) && !is.matrix(X)) {
    refuse(
      what, " must be a data frame, a matrix or genotypes, with one row per sample. ",
      "To keep one column a matrix, use X[, j, drop = FALSE]."
    )
  }
  if (is.data.frame(X)) {
    X <- as.data.frame(X)
  }
  names <- colnames(X)
  blank <- if (is.null(names)) seq_len(ncol(X)) else which(is.na(names) | !nzchar(names))
  if (length(blank) > 0) {
    colnames(X) <- replace(names, blank, paste0("X", blank))
  }
  X
}

names_of <- function(X) {
  if (inherits(X, "localko_object")) X$arguments$variants$id else colnames(X)
}

name_columns <- function(options, X) {
  for (name in intersect(c("covariates", "drop", "keep"), names(options))) {
    options[name] <- list(column_names(options[[name]], X, name))
  }
  options
}

# Columns given by name, by position from 1, or by one TRUE or FALSE each.
column_names <- function(columns, X, option) {
  names <- names_of(X)
  if (is.logical(columns) && length(columns) == length(names)) {
    columns <- seq_along(names)[columns]
  }
  if (is.numeric(columns) && all(columns %in% seq_along(names))) {
    return(names[columns])
  }
  if (!inherits(columns, c("NULL", "character", "factor"))) {
    refuse(option, " takes column names, or positions from 1 to ", length(names), ".")
  }
  if (!is.null(columns)) as.character(columns)
}

# One or two column names, or else a data frame of the outcome's values.
as_outcome <- function(y, X) {
  if (is.character(y) && length(y) <= 2) {
    return(setting(unname(y)))
  }
  outcome_frame(if (inherits(X, "localko_object")) match_ids(y, X$arguments$samples) else y, "y")
}

match_ids <- function(y, samples) {
  if (is.list(y) || !is.null(dim(y)) || is.null(names(y))) {
    return(y)
  }
  if (anyDuplicated(names(y)) > 0 || !any(names(y) %in% samples)) {
    refuse("The names of y must be sample ids, each once. Use unname(y) to match by position.")
  }
  y[match(samples, names(y))]
}

outcome_frame <- function(y, name) {
  if (inherits(y, "Surv")) {
    if (!identical(attr(y, "type"), "right")) {
      refuse("Only right-censored survival is supported. Use Surv(time, event).")
    }
    y <- unclass(y)
  }
  if (is.matrix(y)) {
    y <- stats::setNames(lapply(seq_len(ncol(y)), function(j) y[, j]), colnames(y))
  }
  columns <- if (is.list(y)) as.list(y) else list(y)
  if (!length(columns) %in% 1:2 || length(unique(lengths(columns))) != 1) {
    refuse("y must be one outcome, or a time and an event of the same length.")
  }
  if (is.null(names(columns)) || !all(nzchar(names(columns)))) {
    names(columns) <- if (length(columns) == 1) name else c("time", "event")
  }
  list2DF(columns)
}

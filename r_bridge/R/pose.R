# From the arguments of a call to the problem that is sent to Python, in which every column has a
# name and every vector is in the order of the rows. localko/r/problem.py receives it.

column_options <- c("covariates", "drop", "keep", "categorical")

# The problem of a call to local_knockoffs() or learn_regions(), whose `frame` holds the arguments.
pose <- function(X, y, frame, formals, caller) {
  quoted <- quote_arguments(c(row_roles, "subset"), frame, caller)
  apart <- c("X", "y", "...", "data", "na.action", "weights", names(quoted))
  options <- mget(setdiff(formals, apart), frame)
  names(options)[names(options) == "learner"] <- "regions"
  options$family <- family_name(options$family)
  data <- frame$data
  # Python has the reason why weights are refused, and need not know their values.
  if ("weights" %in% formals) {
    options$weights <- tryCatch(if (!is.null(frame$weights)) TRUE, error = function(error) TRUE)
  }
  if (inherits(y, "formula") && is.null(data)) { # As in d |> local_knockoffs(y ~ .)
    problem <- pose_formula(y, X, options, quoted)
  } else if (inherits(X, "formula")) {
    if (!is.null(y) && !is.null(data)) {
      refuse("With a formula the outcome is on its left side. Leave out y.")
    }
    problem <- pose_formula(X, if (is.null(data)) y else data, options, quoted)
  } else if (is.null(data)) {
    written <- if (!is.null(y)) quote_arguments("y", frame, caller)$y
    problem <- pose_columns(X, y, options, c(quoted, list(y = written)))
  } else {
    refuse("data goes with a formula, as in local_knockoffs(y ~ ., data = d). Or leave it out.")
  }
  problem$options$missing <- missing_from(frame$na.action, options$missing, outcome_of(problem))
  problem
}

pose_columns <- function(X, y, options, quoted) {
  if (is.null(y)) {
    refuse("y is missing. Give the outcome's values, or its column name in X.")
  }
  X <- as_features(X)
  table <- table_of(X)
  rows <- rows_of(X)
  options <- name_columns(options, X)
  if (names_wide_column(y, table)) {
    options$drop <- union(options$drop, y)
    y <- outcome_frame(table[[y]], y, options$family, status_sources(table))
  } else if (!is.character(y) || length(y) > 3) {
    written <- quoted$y$expression
    name <- if (is_condition(written)) column_label(written) else "y"
    y <- outcome_frame(
      match_rows(y, rows, "y"), name, options$family,
      status_sources(table, written, quoted$y$caller)
    )
  }
  roles <- Map(resolve_role, quoted[row_roles], row_roles, MoreArgs = list(table, rows))
  options[row_roles] <- lapply(roles, `[[`, "names")
  list(
    X = X, y = if (is.character(y)) unname(y) else y, options = match_knockoffs(options, rows),
    by_row = lapply(roles, `[[`, "values"),
    subset = subset_positions(unquote(quoted$subset, "subset", table), rows)
  )
}

# Whether `y` is the name of a column that holds a whole Surv object or a cbind().
names_wide_column <- function(y, table) {
  is.character(y) && length(y) == 1 && is.data.frame(table) && NCOL(table[[y]]) > 1
}

outcome_of <- function(problem) {
  y <- problem$y
  if (is.character(y)) {
    table <- table_of(problem$X)
    y <- as.data.frame(table[, intersect(y, colnames(table)), drop = FALSE])
  }
  values <- lapply(y, plain_values, "The outcome")
  if (is.null(problem$subset)) values else lapply(values, `[`, problem$subset)
}

match_knockoffs <- function(options, rows) {
  if (length(dim(options$knockoffs)) == 2) {
    options$knockoffs <- match_rows(options$knockoffs, rows, "knockoffs")
  }
  options
}

# X as genotypes, a plain data frame or a base matrix.
as_features <- function(X, what = "X") {
  if (inherits(X, "cross")) {
    return(as_genotypes(X))
  }
  if (inherits(X, "Matrix")) {
    X <- as.matrix(X)
  }
  if (!is.data.frame(X) && !is.matrix(X) && !inherits(X, "localko_genotypes")) {
    refuse(
      what, " must be a data frame, a matrix or genotypes, with one row per sample. ",
      "To keep one column a matrix, use X[, j, drop = FALSE]."
    )
  }
  if (is.data.frame(X)) {
    X <- as.data.frame(X)
    names(X) <- names_of(X)
  }
  X
}

names_of <- function(X) {
  if (inherits(X, "localko_genotypes")) {
    return(X$variants$id)
  }
  names <- if (is.null(colnames(X))) character(ncol(X)) else colnames(X)
  blank <- which(is.na(names) | !nzchar(names))
  replace(names, blank, paste0("X", blank))
}

# The columns that an argument may name without quotes.
table_of <- function(X) if (inherits(X, "localko_genotypes")) X$phenotypes else X

name_columns <- function(options, X) {
  for (name in intersect(column_options, names(options))) {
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

features_for_python <- function(X) {
  if (inherits(X, "localko_genotypes")) {
    genotypes_for_python(X)
  } else if (is.matrix(X) && !identical(colnames(X), names_of(X))) {
    # Naming the columns of the matrix itself would copy it.
    python_object("Table", list(values = unname(X), columns = names_of(X)))
  } else {
    X
  }
}

# Send the problem to Python, and answer when it calls the R functions among the options.
solve_in_python <- function(operation, problem, labels = list()) {
  functions <- list()
  hand_over <- function(x, label) {
    if (is.function(x)) {
      functions[[length(functions) + 1]] <<- x
      python_object("function", list(
        key = scalar(length(functions)), name = scalar(function_name(label)),
        parameters = parameters_of(x)
      ))
    } else if (is.list(x) && !is.object(x)) {
      written <- is.call(label) && identical(label[[1]], quote(list)) &&
        length(label) == length(x) + 1
      Map(hand_over, x, if (written) as.list(label)[-1] else list(NULL))
    } else {
      x
    }
  }
  if (is.data.frame(problem$X)) {
    problem[c("X", "options")] <- spread_matrices(problem$X, problem$options)
  }
  options <- problem$options
  for (name in intersect(names(labels), names(options))) {
    options[name] <- list(hand_over(options[[name]], labels[[name]]))
  }
  options["regions"] <- list(as_regions(options$regions))
  options$seed <- seed_from_r(options$seed)
  call_python(
    operation,
    X = features_for_python(problem$X), y = setting(problem$y),
    options = setting(options), by_row = Filter(Negate(is.null), problem$by_row),
    subset = problem$subset, functions = functions
  )
}

function_name <- function(label) {
  namespaced <- is.call(label) && identical(label[[1]], quote(`::`))
  if (is.name(label) || namespaced) deparse1(label) else "R function"
}

# Drawn from R's stream, so that set.seed() makes a run repeatable.
seed_from_r <- function(seed) if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed

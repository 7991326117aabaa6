local_knockoffs <- function(X, y, ..., data = NULL, regions = NULL, covariates = NULL,
                            groups = NULL, fdr = 0.1, control = "region", membership = "anchored",
                            knockoffs = "auto", statistic = "lasso", family = "auto", draws = 1,
                            missing = "error", drop = NULL, keep = NULL, resolution = 0.7,
                            seed = NULL, n_jobs = NULL, progress = "auto") {
  known <- setdiff(names(formals()), c("X", "y", "...", "data"))
  check_names(as.list(substitute(list(...)))[-1], c("data", known))
  labels <- list(knockoffs = substitute(knockoffs), statistic = substitute(statistic))
  problem <- pose(X, if (!base::missing(y)) y, data, mget(known))
  as_result(call_with_options("local_knockoffs", problem, labels))
}

learn_regions <- function(X, y, learner = NULL, ..., data = NULL, covariates = NULL,
                          family = "auto", missing = "error", drop = NULL, keep = NULL,
                          seed = NULL, n_jobs = NULL) {
  known <- setdiff(names(formals()), c("X", "y", "learner", "...", "data"))
  check_names(as.list(substitute(list(...)))[-1], c("data", "learner", known))
  problem <- pose(X, if (!base::missing(y)) y, data, c(list(regions = learner), mget(known)))
  structure(call_with_options("learn_regions", problem), class = "localko_tree")
}

calibrate <- function(X, ..., n_effects = NULL, effect = NULL, runs = 50, family = "gaussian",
                      seed = NULL) {
  labels <- as.list(substitute(list(...)))[-1]
  passed <- setdiff(names(formals(local_knockoffs)), c("X", "y", "...", "data"))
  own <- setdiff(names(formals()), c("X", "..."))
  check_names(labels, c(passed, own))
  X <- as_features(X)
  problem <- list(X = X, options = name_columns(c(mget(own), list(...)), X))
  labels <- labels[names(labels) %in% c("knockoffs", "statistic")]
  structure(call_with_options("calibrate", problem, labels), class = "localko_calibration")
}

# Options stand after `...`, as Python's are keyword-only, so a misspelt one lands in `...`.
check_names <- function(dots, known) {
  given <- if (is.null(names(dots))) character(length(dots)) else names(dots)
  for (name in setdiff(given, known)) {
    if (!nzchar(name)) {
      refuse("Options must be named, as in regions = \"sex\".")
    }
    nearest <- known[which.min(utils::adist(name, known, ignore.case = TRUE))]
    refuse("Unknown argument '", name, "'. Did you mean '", nearest, "'?")
  }
}

# X, y and the options, whichever way the data were given, with columns named and not numbered.
pose <- function(X, y, data, options) {
  if (inherits(X, "formula")) {
    if (!is.null(y) && !is.null(data)) {
      refuse("With a formula the outcome is on its left side. Leave out y.")
    }
    data <- as_features(if (is.null(data)) y else data, "data")
    return(pose_formula(X, data, name_columns(options, data)))
  }
  if (!is.null(data)) {
    refuse("data goes with a formula, as in local_knockoffs(y ~ ., data = d). Or leave it out.")
  }
  if (is.null(y)) {
    refuse("y is missing. Give the outcome's values, or its column name in X.")
  }
  if (is.matrix(X) && is.null(colnames(X))) {
    # Naming the columns of the matrix itself would copy it.
    named <- as_features(X[0, , drop = FALSE])
    X <- python_object("Table", list(values = X, columns = colnames(named)))
  } else {
    named <- X <- as_features(X)
  }
  list(X = X, y = as_outcome(y, named), options = name_columns(options, named))
}

# Send the problem to Python, and answer when it calls the R functions among the options.
call_with_options <- function(operation, problem, labels = list()) {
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
  options <- problem$options
  for (name in intersect(names(labels), names(options))) {
    options[name] <- list(hand_over(options[[name]], labels[[name]]))
  }
  options["regions"] <- list(as_regions(options$regions))
  options$seed <- seed_from_r(options$seed)
  call_python(
    operation,
    X = problem$X, y = problem$y, options = setting(options), functions = functions
  )
}

function_name <- function(label) {
  namespaced <- is.call(label) && identical(label[[1]], quote(`::`))
  if (is.name(label) || namespaced) deparse1(label) else "R function"
}

# Drawn from R's stream, so that set.seed() makes a run repeatable.
seed_from_r <- function(seed) if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed

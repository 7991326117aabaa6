# Finding a formula's variables, and computing its terms from them.

# The formula's columns as a data frame, and the environment in which to find anything else.
formula_data <- function(formula, data, options) {
  if (inherits(data, c("localko_genotypes", "cross"))) {
    refuse("Genotypes take no formula. Use local_knockoffs(genotypes, \"outcome\").")
  }
  if (length(formula) != 3) {
    refuse("The formula has no outcome. Write it as outcome ~ features.")
  }
  enclosure <- if (is.environment(data)) data else environment(formula)
  if (is.list(data) && !is.object(data)) {
    enclosure <- list2env(data[nzchar(names(data))], parent = enclosure)
    data <- gather_columns(formula, names(data), enclosure)
  } else if (is.null(data) || is.environment(data)) {
    if ("." %in% all.vars(formula)) {
      refuse("With `.` in the formula, data must be a data frame. Give it, or list the features.")
    }
    texts <- as.character(unlist(options[c("regions", column_options)]))
    words <- c(all.vars(formula), texts, unlist(strsplit(texts, "[^[:alnum:]._]+")))
    data <- gather_columns(formula, words, enclosure)
  }
  data <- as_features(data, "data")
  data <- stats::setNames(as.data.frame(data), names_of(data))
  repeated <- names(data)[duplicated(names(data))]
  if (length(repeated) > 0) {
    refuse("data has two columns named '", repeated[1], "'. Rename one.")
  }
  list(data = data, enclosure = enclosure)
}

# Those of the variables `names` that have a value for each of the outcome's.
gather_columns <- function(formula, names, enclosure) {
  outcome <- formula[[2]]
  outcome <- if (function_of(outcome) == "Surv") surv_arguments(outcome)$columns[[1]] else outcome
  n <- tryCatch(NROW(keeping_random_state(eval(outcome, enclosure))), error = function(error) {
    refuse("data must be given, or the outcome be in reach: ", conditionMessage(error), ".")
  })
  values <- lapply(stats::setNames(nm = setdiff(names, c("", NA))), get0, enclosure)
  as_frame(Filter(function(x) is.atomic(x) && NROW(x) == n, values), n)
}

is_reference <- function(term) is.name(term) || operator_of(term) %in% c("$", "[[", "[")

# The variables that an expression reads, as expressions. d$x is one of its own.
references <- function(term) {
  if (is_reference(term)) {
    list(term)
  } else if (is.call(term)) {
    parts <- Filter(function(part) nzchar(deparse1(part)), as.list(term)[-1])
    unique(unlist(lapply(parts, references)))
  }
}

evaluate_term <- function(term, data, enclosure) {
  if (is.name(term) && as.character(term) %in% names(data)) {
    return(data[[as.character(term)]])
  }
  read <- intersect(variables_of(term), names(data))
  values <- compute_term(term, data, enclosure)
  if (length(read) > 0) {
    values <- without_stale_labels(values, data[read])
  } else if (!is.function(values)) {
    values <- match_rows(values, rows_of(data), term_label(term))
  }
  if (is.function(values) || NROW(values) != nrow(data)) {
    refuse("'", term_label(term), "' must be a column of data, or have one value for each row.")
  }
  values
}

compute_term <- function(term, data, enclosure) {
  columns <- as.list(data)
  read <- intersect(variables_of(term), names(data))
  columns[read] <- lapply(columns[read], without_missing_codes)
  tryCatch(eval(term, columns, enclosure), error = function(error) {
    refuse("Cannot compute '", term_label(term), "' from data: ", conditionMessage(error))
  })
}

# Arithmetic keeps attributes, but the labels of x are not those of x + 1.
without_stale_labels <- function(x, sources) {
  changed <- function(source) {
    identical(value_labels(source), value_labels(x)) &&
      any(unclass(source) != unclass(x), na.rm = TRUE)
  }
  if (!is.null(value_labels(x)) && any(vapply(sources, changed, NA))) as.vector(unclass(x)) else x
}

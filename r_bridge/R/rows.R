# Arguments with one value for each row: finding them in the data, and matching them to its rows.

row_roles <- c("clusters", "strata", "offset", "exposure")

# Arguments that may name columns without quotes, as in glm(). They are kept unevaluated.
quote_arguments <- function(names, frame, caller) {
  lapply(stats::setNames(nm = names), function(name) {
    expression <- do.call(substitute, list(as.name(name), frame))
    list(expression = expression, force = function() frame[[name]], caller = caller)
  })
}

# An argument that reads no column is evaluated where it was written, which may be far from the
# caller if it came through `...`. Any other sees the columns first, and then `enclosure`.
unquote <- function(argument, name, table, enclosure = argument$caller) {
  read <- intersect(variables_of(argument$expression), colnames(table))
  columns <- lapply(stats::setNames(nm = read), function(column) {
    without_missing_codes(if (is.matrix(table)) table[, column] else table[[column]])
  })
  tryCatch(
    if (length(read) > 0) eval(argument$expression, columns, enclosure) else argument$force(),
    error = function(error) refuse("Cannot compute ", name, ": ", conditionMessage(error))
  )
}

# As all.vars(), but the `id` of other$id is no variable.
variables_of <- function(expression) {
  if (!is.call(expression)) {
    return(if (is.name(expression)) as.character(expression) else character())
  }
  parts <- as.list(expression)[-1]
  if (operator_of(expression) %in% c("$", "@")) {
    parts <- parts[1]
  }
  unique(unlist(lapply(parts, variables_of)))
}

# The names of the columns that give a role, or else its values, in the order of the rows.
resolve_role <- function(argument, role, table, rows, enclosure = argument$caller) {
  if (is.name(argument$expression) && term_label(argument$expression) %in% colnames(table)) {
    return(list(names = term_label(argument$expression)))
  }
  value <- unquote(argument, role, table, enclosure)
  if (inherits(value, "formula")) {
    refuse(role, " takes a column or its values, and no formula. Leave out the ~.")
  }
  if (is.null(value) || (is.character(value) && length(value) < rows$n)) {
    return(list(names = unname(value)))
  }
  computed <- any(variables_of(argument$expression) %in% colnames(table))
  list(values = one_per_row(if (computed) value else match_rows(value, rows, role), rows, role))
}

one_per_row <- function(values, rows, role) {
  if (NCOL(values) != 1 || NROW(values) != rows$n) {
    refuse(role, " must name a column, or have one value for each of the ", rows$n, " rows.")
  }
  if (is.data.frame(values)) values[[1]] else `attr<-`(values, "dim", NULL)
}

# How many rows X has, what they are called, and whether those names are sample ids.
rows_of <- function(X) {
  genotypes <- inherits(X, "localko_genotypes")
  list(n = nrow(X), names = if (genotypes) X$samples else rownames(X), are_samples = genotypes)
}

# `values` in the order of X's rows. Where both have names, the names decide.
match_rows <- function(values, rows, what) {
  labels <- row_labels(values)
  if (is.null(labels) || is.null(rows$names)) {
    return(values)
  }
  # A resampled data frame calls a repeated row "a.1", where a vector keeps "a".
  if (identical(make.unique(labels), make.unique(rows$names))) {
    return(values)
  }
  by_name <- if (rows$are_samples && length(dim(values)) < 2) {
    check_sample_ids(labels, rows$names, what)
  } else {
    are_row_names(labels, rows$names, what)
  }
  if (by_name) take_rows(values, match(rows$names, labels)) else values
}

row_labels <- function(values) {
  if (is.data.frame(values)) {
    if (!are_numbered(rownames(values))) rownames(values)
  } else if (length(dim(values)) > 0) {
    rownames(values)
  } else if (!is.list(values)) {
    names(values)
  }
}

are_numbered <- function(names) identical(names, as.character(seq_along(names)))

refuse_names <- function(what, ...) {
  refuse(..., " To match by position, remove the names of ", what, " with unname().")
}

# A genotyped sample may lack a value, which is then missing.
check_sample_ids <- function(labels, samples, what) {
  if (anyDuplicated(labels) > 0 || !any(samples %in% labels)) {
    refuse_names(what, "The names of ", what, " must be sample ids, each once.")
  }
  TRUE
}

# Whether `labels` name the rows of X, one to one. What is ambiguous is refused.
are_row_names <- function(labels, names, what) {
  if (are_numbered(labels) || are_numbered(names)) {
    # R numbers rows afresh in many places, so the same numbers need not mean the same rows.
    if (setequal(labels, names)) {
      refuse_names(
        what, what, " is named by row numbers, in another order than the rows of X. To match them ",
        "by number, index ", what, " by rownames(X)."
      )
    }
    return(FALSE)
  }
  absent <- setdiff(names, labels)
  if (all(names %in% absent)) {
    if (anyDuplicated(labels) == 0) {
      caution("No name in ", what, " is a row name of X, so they were matched by position.")
    }
    return(FALSE)
  }
  repeated <- c(labels[duplicated(labels)], names[duplicated(names)])
  faults <- c(sprintf("'%s' is not in %s.", absent, what), sprintf("'%s' is repeated.", repeated))
  if (length(faults) > 0) {
    refuse_names(what, "The names of ", what, " do not match the row names of X: ", faults[1])
  }
  TRUE
}

take_rows <- function(x, at) {
  if (length(dim(x)) == 2) {
    return(x[at, , drop = FALSE])
  }
  # `[` would strip a class whose package is not loaded, and with it the meaning of the values.
  kept <- attributes(x)[setdiff(names(attributes(x)), c("names", "dim", "dimnames", "tsp"))]
  `attributes<-`(as.vector(unclass(x))[at], kept)
}

# The positions of the rows that `subset` keeps, or NULL for all.
subset_positions <- function(subset, rows) {
  if (is.null(subset)) {
    return(NULL)
  }
  all_rows <- seq_len(rows$n)
  positions <- if (is.logical(subset) && length(subset) == rows$n) {
    which(subset)
  } else if (is.character(subset)) {
    match(subset, rows$names)
  } else if (is.numeric(subset) && any(all(subset %in% all_rows), all(-subset %in% all_rows))) {
    all_rows[subset]
  } else {
    NA
  }
  if (anyNA(positions) || anyDuplicated(positions) > 0) {
    refuse(
      "subset must be TRUE or FALSE for each of the ", rows$n, " rows, or give rows by name or ",
      "position, each once."
    )
  }
  if (length(positions) == 0) {
    refuse("subset keeps no row. Check its condition.")
  }
  unname(positions)
}

# The value of `missing` that an na.action stands for.
missing_from <- function(action, missing, y) {
  if (is.null(action)) {
    return(missing)
  }
  meanings <- c(na.omit = "drop", na.exclude = "drop", na.fail = "error")
  is_action <- function(name) {
    identical(action, name) || identical(action, getExportedValue("stats", name))
  }
  meant <- unname(meanings[vapply(names(meanings), is_action, NA)])
  if (length(meant) == 0) {
    refuse(
      "na.action must be na.omit, na.exclude or na.fail. To keep incomplete rows, leave it out ",
      "and use missing = \"impute\"."
    )
  }
  if (!isTRUE(missing %in% c("error", meant))) {
    refuse("na.action and missing ask for different things. Give one of them.")
  }
  if (meant == "error" && anyNA(y, recursive = TRUE)) {
    refuse("The outcome has missing values, which na.fail forbids. Use na.omit to drop the rows.")
  }
  meant
}

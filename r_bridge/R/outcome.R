# Outcomes and families, as glm() and coxph() take them.

outcome_frame <- function(y, name, family = "auto", sources = list()) {
  if (inherits(y, "Surv")) {
    y <- read_surv(y, sources)
  }
  survival <- inherits(y, "localko_survival") || identical(family, "cox")
  columns <- outcome_columns(y, most = 2 + survival)
  if (length(columns) == 2 && !survival) {
    columns <- read_pair(columns, name, family)
  }
  if (is.null(names(columns)) || !all(nzchar(names(columns)))) {
    names(columns) <- list(name, c("time", "event"), c("entry", "exit", "event"))[[length(columns)]]
  }
  as_frame(columns, length(columns[[1]]))
}

outcome_columns <- function(y, most) {
  is_table <- is.list(y) && !inherits(y, "POSIXlt")
  columns <- if (is.matrix(y)) matrix_columns(y) else if (is_table) unclass(y) else list(y)
  if (!length(columns) %in% seq_len(most) || length(unique(lengths(columns))) != 1) {
    refuse(
      "y must be one outcome, or a time and an event of the same length. For delayed entry, use ",
      "Surv(entry, exit, event)."
    )
  }
  columns[seq_along(columns)]
}

# The left side of a formula.
evaluate_outcome <- function(term, data, enclosure, family) {
  if (function_of(term) == "Surv") {
    return(outcome_frame(evaluate_surv(term, data, enclosure), "y", family))
  }
  y <- evaluate_condition(term, data, enclosure)
  label <- if (is_condition(term)) column_label(term) else term_label(term)
  outcome_frame(y, label, family, status_sources(data))
}

# The variables of each of the outcome's parts. Those of an entry time are no part of it.
outcome_variables <- function(term, data, enclosure) {
  parts <- switch(function_of(term),
    Surv = surv_arguments(term)$columns,
    cbind = as.list(term)[-1],
    list(term)
  )
  variables <- lapply(parts, function(part) {
    by_row <- function(variable) {
      !is.name(variable) || term_label(variable) %in% names(data) ||
        NROW(get0(term_label(variable), enclosure)) == nrow(data)
    }
    vapply(Filter(by_row, references(part)), term_label, "")
  })
  if (is.null(entry_of(term))) variables else lapply(variables[-1], setdiff, variables[[1]])
}

entry_of <- function(term) {
  columns <- if (function_of(term) == "Surv") surv_arguments(term)$columns
  if (length(columns) == 3) columns[[1]]
}

# As evaluate_term(). But a labelled column is compared by its codes with a number, and by its
# labels with text, as in a rule.
evaluate_condition <- function(term, data, enclosure) {
  inner <- unwrapped(term)
  if (operator_of(inner) %in% comparisons && is.name(inner[[2]])) {
    name <- term_label(inner[[2]])
    column <- data[[name]]
    other <- compute_term(inner[[3]], data, enclosure)
    if (is.numeric(other) && length(stored_codes(column)) > 0) {
      data[[name]] <- stored_codes(column)[[1]][column]
    } else if (is.character(other) && is.numeric(value_labels(column))) {
      labels <- value_labels(column)
      codes <- plain_values(column, name)
      data[[name]] <- ifelse(codes %in% labels, names(labels)[match(codes, labels)], codes)
    }
  }
  values <- evaluate_term(term, data, enclosure)
  if (operator_of(inner) == "%in%") { # It is FALSE for NA, which would count as censored.
    values[is.na(evaluate_term(inner[[2]], data, enclosure))] <- NA
  }
  values
}

comparisons <- c("==", "!=", "<", "<=", ">", ">=", "%in%")

is_condition <- function(term) operator_of(unwrapped(term)) %in% c(comparisons, "!", "&", "|")

# Without the calls that leave a column's meaning as it is.
unwrapped <- function(term) {
  wrappers <- c("(", "I", "factor", "as.factor", "as.numeric", "as.integer", "as.logical")
  while (operator_of(term) %in% wrappers && length(term) == 2) {
    term <- term[[2]]
  }
  term
}

# What the user calls a column: `time` for d$time.
column_label <- function(term) {
  term <- unwrapped(term)
  named <- is.call(term) && is_reference(term) && is.character(term[[length(term)]])
  term_label(if (named || operator_of(term) == "$") as.name(term[[length(term)]]) else term)
}

# Two columns are successes and failures to glm(), but a time and an event to glmnet().
read_pair <- function(columns, name, family) {
  values <- lapply(columns, plain_values, "The outcome")
  if (!all(vapply(values, function(x) is.numeric(x) | is.logical(x), NA))) {
    return(columns)
  }
  switch(pair_meaning(stats::na.omit(do.call(cbind, values)), family),
    survival = columns,
    binary = lapply(values[1], replace, is.na(values[[2]]), NA),
    counts = refuse(
      "The outcome ", name, " reads as binomial counts, of successes and failures, which are not ",
      "supported. Give one row for each trial, with a 0/1 outcome, and name the rows that belong ",
      "together in clusters. If the columns are a time and an event, use Surv(time, event)."
    ),
    refuse(
      "The outcome ", name, " has two columns. Analyse one outcome at a time, or for survival ",
      "use Surv(time, event)."
    )
  )
}

pair_meaning <- function(pair, family) {
  counts <- all(pair >= 0 & pair == round(pair))
  trials <- unique(rowSums(pair))
  timed <- all(pair[, 2] %in% 0:1, !all(pair[, 1] %in% 0:1), length(trials) > 1)
  if (counts && identical(trials, 1)) {
    "binary"
  } else if (counts && (!timed || identical(family, "binomial"))) {
    "counts"
  } else if (timed) {
    "survival"
  } else {
    "two outcomes"
  }
}

canonical_links <- c(
  gaussian = "identity", binomial = "logit", poisson = "log", quasipoisson = "log"
)

# The name of a family that was given as to glm(). A quasi-family differs only in its dispersion,
# on which neither the filter nor a robust standard error relies. quasipoisson also takes fractions.
family_name <- function(family) {
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(error) {
      refuse("family must be a name or a family, such as \"binomial\" or binomial().")
    })
  }
  given <- if (inherits(family, "family")) family$family else family
  name <- if (identical(given, "quasibinomial")) "binomial" else given
  if (!inherits(family, "family")) {
    return(name)
  }
  if (!name %in% names(canonical_links)) {
    refuse(
      "The family ", given, " is not supported. Use poisson() for counts, overdispersed or not, ",
      "and gaussian() for measurements, on the log scale if they are skewed."
    )
  }
  if (family$link != canonical_links[[name]]) {
    refuse(
      "The ", family$link, " link is not supported. Use ", name, "(), whose link is the ",
      canonical_links[[name]], ". The control of the FDR does not rely on the link being right."
    )
  }
  name
}

# Outcomes and families, as glm() and coxph() take them.

outcome_frame <- function(y, name, family = "auto") {
  columns <- outcome_columns(y)
  if (length(columns) == 2 && !inherits(y, "Surv") && !identical(family, "cox")) {
    columns <- read_pair(columns, name, family)
  }
  if (is.null(names(columns)) || !all(nzchar(names(columns)))) {
    names(columns) <- if (length(columns) == 1) name else c("time", "event")
  }
  list2DF(columns)
}

outcome_columns <- function(y) {
  if (inherits(y, "Surv") && !identical(attr(y, "type"), "right")) {
    refuse("Only right-censored survival is supported. Use Surv(time, event).")
  }
  columns <- if (is.matrix(y)) matrix_columns(y) else if (is.list(y)) as.list(y) else list(y)
  if (!length(columns) %in% 1:2 || length(unique(lengths(columns))) != 1) {
    refuse("y must be one outcome, or a time and an event of the same length.")
  }
  columns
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

canonical_links <- c(gaussian = "identity", binomial = "logit", poisson = "log")

# The name of a family that was given as to glm(). A quasi-family differs only in its dispersion,
# on which neither the filter nor a robust standard error relies.
family_name <- function(family) {
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(error) {
      refuse("family must be a name or a family, such as \"binomial\" or binomial().")
    })
  }
  given <- if (inherits(family, "family")) family$family else family
  name <- if (is.character(given)) sub("^quasi(binomial|poisson)$", "\\1", given) else given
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

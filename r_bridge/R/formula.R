# A formula lists features. terms() is not used: it builds a table of p by p for `.`, and it lets
# a misspelt `- id` pass in silence.

pose_formula <- function(formula, data, options) {
  if (inherits(data, "localko_object")) {
    refuse("Genotypes take no formula. Use local_knockoffs(genotypes, \"outcome\").")
  }
  if (length(formula) != 3) {
    refuse("The formula has no outcome. Write it as outcome ~ features.")
  }
  data <- as.data.frame(data)
  repeated <- names(data)[duplicated(names(data))]
  if (length(repeated) > 0) {
    refuse("data has two columns named '", repeated[1], "'. Rename one.")
  }
  outcome <- all.vars(formula[[2]])
  terms <- list_terms(formula[[3]], setdiff(names(data), outcome), names(data))
  columns <- lapply(terms, evaluate_term, data, environment(formula))

  # Columns that only an option names are adjusted for, and not tested.
  deciding <- region_columns(options$regions, union(names(data), names(terms)), names(terms))
  if (any(deciding %in% outcome)) {
    refuse(
      "A region cannot depend on the outcome '", intersect(deciding, outcome)[1],
      "': choosing rows by it voids the guarantee. Define regions by features or covariates."
    )
  }
  read <- c(unlist(lapply(terms, all.vars)), options$covariates)
  if (any(read %in% intersect(outcome, names(data)))) {
    refuse("'", intersect(read, outcome)[1], "' is in the outcome, so it cannot also explain it.")
  }
  spare <- setdiff(names(data), c(names(terms), outcome))
  options$covariates <- union(options$covariates, intersect(deciding, spare))
  columns <- c(columns, data[intersect(spare, c(options$covariates, options$drop))])

  y <- evaluate_term(formula[[2]], data, environment(formula))
  list(
    X = structure(columns, row.names = .set_row_names(nrow(data)), class = "data.frame"),
    y = outcome_frame(y, term_label(formula[[2]])),
    options = options
  )
}

term_label <- function(term) if (is.name(term)) as.character(term) else deparse1(term)

operator_of <- function(term) if (is.call(term) && is.name(term[[1]])) term_label(term[[1]]) else ""

# The expressions on the right side, named by their labels.
list_terms <- function(side, dot, columns) {
  # A loop, since a sum of thousands of names is nested too deeply for recursion.
  steps <- list()
  while (operator_of(side) %in% c("+", "-")) {
    steps[[length(steps) + 1]] <- list(operator_of(side), side[[length(side)]])
    side <- if (length(side) == 3) side[[2]] else 1
  }
  terms <- expand_term(side, dot, columns)
  for (step in rev(steps)) {
    more <- expand_term(step[[2]], dot, columns)
    if (step[[1]] == "+") {
      terms[names(more)] <- more
    } else if (all(names(more) %in% c(names(terms), columns))) {
      terms[names(more)] <- NULL
    } else {
      absent <- setdiff(names(more), c(names(terms), columns))[1]
      refuse("The formula removes '", absent, "', which is not in data. Check its spelling.")
    }
  }
  terms
}

expand_term <- function(term, dot, columns) {
  if (identical(term, quote(.))) {
    lapply(stats::setNames(nm = dot), as.name)
  } else if (is.numeric(term) && term %in% 0:1) {
    list()
  } else if (operator_of(term) == "(") {
    list_terms(term[[2]], dot, columns)
  } else if (operator_of(term) %in% c(":", "*", "^", "/", "|", "%in%", "offset", "strata")) {
    refuse(
      "The formula can only list features, so '", term_label(term), "' has no meaning. ",
      "Use regions for effects that differ by subgroup, and I() for arithmetic."
    )
  } else {
    stats::setNames(list(term), term_label(term))
  }
}

evaluate_term <- function(term, data, enclosure) {
  if (is.name(term) && as.character(term) %in% names(data)) {
    return(data[[as.character(term)]])
  }
  values <- tryCatch(eval(term, data, enclosure), error = function(error) {
    refuse("Cannot compute '", term_label(term), "' from data: ", conditionMessage(error))
  })
  if (is.function(values) || NROW(values) != nrow(data)) {
    refuse("'", term_label(term), "' must be a column of data, or have one value for each row.")
  }
  values
}

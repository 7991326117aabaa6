# Survival outcomes. Surv() forgets its columns' names and labels, and makes every censored row of a
# status of 0, 1 and 2 missing. So its arguments are read here, and Python decides what they mean.

# The arguments of a call to Surv(): `columns` in the order entry, exit, event; and `options`.
surv_arguments <- function(call) {
  signature <- function(time, time2, event, type, origin) NULL
  given <- tryCatch(as.list(match.call(signature, call))[-1], error = function(error) list())
  if (is.null(given[["time"]])) {
    refuse("Write '", term_label(call), "' as Surv(time, event) or Surv(entry, exit, event).")
  }
  columns <- given[intersect(c("time", "time2", "event"), names(given))]
  if (length(columns) == 1) {
    columns$event <- bquote(!is.na(.(columns$time)))
  }
  list(columns = unname(columns), options = given[intersect(c("type", "origin"), names(given))])
}

evaluate_surv <- function(call, data, enclosure) {
  given <- surv_arguments(call)
  options <- lapply(given$options, compute_term, data, enclosure)
  types <- c("right", "counting", "mstate")
  if (!is.null(options$type) && is.na(pmatch(options$type[1], types))) {
    refuse_censoring()
  }
  last <- length(given$columns)
  times <- lapply(given$columns[-last], evaluate_term, data, enclosure)
  if (!is.null(options$origin)) {
    times <- lapply(times, function(time) plain_values(time, "The time") - options$origin)
  }
  names(times) <- vapply(given$columns[-last], column_label, "")
  event <- given$columns[[last]]
  as_survival(times, event_column(evaluate_condition(event, data, enclosure), event))
}

# A ready-made Surv object. `sources` are named vectors, one of which may have been its status.
read_surv <- function(y, sources = list()) {
  if (!attr(y, "type") %in% c("right", "counting", "mright", "mcounting")) {
    refuse_censoring()
  }
  columns <- matrix_columns(y)
  times <- columns[-length(columns)]
  status <- unname(columns[[length(columns)]])
  states <- attr(y, "states")
  levels <- attr(y, "inputAttributes")$event$levels
  if (length(states) > 1 || !is.null(levels)) {
    levels <- if (is.null(levels)) c("censored", states) else levels
    return(as_survival(times, list(status = factor(levels[status + 1], levels))))
  }
  source <- Position(function(values) gives_status(values, status), sources)
  if (!is.na(source)) {
    return(as_survival(times, event_column(sources[[source]], attr(sources, "terms")[[source]])))
  }
  if (anyNA(status[!is.na(times[[length(times)]])])) {
    caution(
      "The Surv object has times with no status. If the status was 0, 1 or 2, Surv() made every 0 ",
      "missing, and the result is wrong. Name the event, as in Surv(time, status == 1)."
    )
  }
  as_survival(times, list(status = status))
}

# Where a Surv object's status may have come from: the call that made it, or a column of the table.
status_sources <- function(table, call = NULL, caller = NULL) {
  sources <- if (is.data.frame(table)) as.list(table) else list()
  terms <- lapply(names(sources), as.name)
  if (function_of(call) == "Surv") {
    event <- rev(surv_arguments(call)$columns)[[1]]
    # An argument that came through `...` may not be found here, and then it gives no status.
    values <- keeping_random_state(tryCatch(eval(event, caller), error = function(error) NULL))
    sources <- c(list(values), sources)
    terms <- c(list(event), terms)
  }
  structure(sources, terms = terms)
}

gives_status <- function(values, status) {
  if (!(is.numeric(values) || is.logical(values)) || length(values) != length(status)) {
    return(FALSE)
  }
  codes <- as.double(unclass(values))
  codes <- codes - (max(0, codes, na.rm = TRUE) == 2)
  identical(replace(codes, !codes %in% 0:1, NA), as.double(status))
}

# The event as a list of one column, named so that the result can say what was counted.
event_column <- function(values, term) {
  label <- column_label(term)
  codes <- if (is.null(value_labels(values))) plain_values(values, "The event")
  found <- if (is.numeric(codes) || is.logical(codes)) sort(unique(as.double(codes)))
  if (list(found) %in% list(2, c(1, 2))) { # As Surv() reads them.
    values <- codes == 2
    label <- paste(if (is_reference(unwrapped(term))) quote_name(label) else label, "== 2")
  } else if (length(found) > 0 && all(found %in% 0:1) && !is_reference(unwrapped(term))) {
    values <- codes == 1
    label <- if (is_condition(term)) label else paste(label, "== 1")
  }
  stats::setNames(list(values), label)
}

quote_name <- function(name) deparse(as.name(name), backtick = TRUE)

as_survival <- function(times, event) {
  columns <- c(times, event)
  if (any(vapply(columns, NCOL, 1L) != 1)) {
    refuse("Each argument of Surv() must be one column.")
  }
  structure(columns, class = "localko_survival")
}

refuse_censoring <- function() {
  refuse(
    "Only right-censored survival is supported. Use Surv(time, event), or with delayed entry ",
    "Surv(entry, exit, event)."
  )
}
